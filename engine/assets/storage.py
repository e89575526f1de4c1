"""Batteries, and whatever else is a store behind a converter: a table whose rows extend `Storage` is one."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from engine.arrays import Array, column
from engine.assets.kind import Amount, Device, Efficiency, Kind, Model, Name, Read, Share, Size, facets, need
from engine.words import number

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario
    from engine.model.program import Sheet
    from engine.site.schema import Site

SIDES = facets(3)
POWERS = ("store_charge_kw", "store_discharge_kw", "store_give_kvar", "store_take_kvar")


class Storage(Device):
    """What batteries and springs share."""

    capacity_kwh: Amount
    """Its energy when full."""
    power_kw: Amount
    """The most that it charges or discharges."""
    rating_kva: Size | None = None
    """The converter's rating. Default: `power_kw`."""
    min_soc: Share = 0.1
    """It is never discharged below this share of its capacity."""
    max_soc: Share = 1.0
    initial_soc: Share = 0.5
    """Used where no measured or carried state gives it."""
    end_soc: Share | None = None
    """The soft target at the plan's end. Default: `initial_soc`, within the band."""
    wear_per_kwh: Amount = 0.0
    """Cost per kWh discharged."""
    grid_forming: bool = False
    """Whether it can power the site by itself, with the grid gone."""

    @model_validator(mode="after")
    def _band(self) -> Self:
        need(self.min_soc <= self.max_soc, "min_soc is above max_soc")
        return self

    @property
    def nameplate(self) -> str:
        return (
            f"{number(self.power_kw, 'kW')}, {number(self.capacity_kwh, 'kWh')}{', grid-forming' * self.grid_forming}"
        )

    @property
    def powers_kw(self) -> tuple[float, float]:
        """The most that it charges, and discharges."""
        return self.power_kw, self.power_kw

    @property
    def kva(self) -> float:
        return max(self.powers_kw) if self.rating_kva is None else self.rating_kva

    @property
    def in_kw(self) -> float:
        return min(self.powers_kw[0], self.kva)

    @property
    def out_kw(self) -> float:
        return min(self.powers_kw[1], self.kva)

    @property
    def leak_per_h(self) -> float:
        """The rate at which its energy decays."""
        return 0.0

    @property
    def taper_hours(self) -> float:
        """It charges at no more than the room that is left, over this time. 0: it has no taper."""
        return 0.0

    @property
    def losses(self) -> tuple[float, float, float]:
        """Charging efficiency, discharging efficiency, and the kW drawn from the store per kvar."""
        raise NotImplementedError


class Battery(Storage):
    kind, plural = "battery", "Batteries"
    charge_efficiency: Efficiency = 0.95
    """Energy stored over energy drawn."""
    discharge_efficiency: Efficiency = 0.95
    """Energy delivered over energy taken from the store."""
    availability: Share = 0.97
    """The chance that it works when an outage begins. The default is that of NREL's REopt."""
    charge_power_kw: Amount | None = None
    """Default: `power_kw`. So too the next."""
    discharge_power_kw: Amount | None = None
    self_discharge_per_day: float = Field(0.0, ge=0, le=0.5)
    """The share of its energy that it loses in a day."""
    taper_soc: Share = 1.0
    """From here its charging power falls in a straight line, to nothing when it is full."""
    charge_from_grid: bool = True
    """If not, it takes no more than the site's PV, wind and generators give at that time."""
    may_export: bool = True
    """If not, it gives no more than the site itself takes."""
    shares_inverter_with: Name | None = None
    """The PV array whose `rating_kva` holds for both together."""

    @property
    def powers_kw(self) -> tuple[float, float]:
        into, out = self.charge_power_kw, self.discharge_power_kw
        return self.power_kw if into is None else into, self.power_kw if out is None else out

    @property
    def leak_per_h(self) -> float:
        return float(-np.log1p(-self.self_discharge_per_day) / 24)

    @property
    def taper_hours(self) -> float:
        return (1 - self.taper_soc) * self.capacity_kwh / self.in_kw if self.in_kw else 0.0

    @property
    def nameplate(self) -> str:
        (into, out), traits = (
            self.powers_kw,
            {
                "grid-forming": self.grid_forming,
                "no charging from the grid": not self.charge_from_grid,
                "no export": not self.may_export,
                f"on the inverter of {self.shares_inverter_with}": self.shares_inverter_with,
            },
        )
        power = number(out, "kW") + f" out and {number(into, 'kW')} in" * (into != out)
        return ", ".join([power, number(self.capacity_kwh, "kWh"), *(trait for trait, has in traits.items() if has)])

    @property
    def losses(self) -> tuple[float, float, float]:
        return self.charge_efficiency, self.discharge_efficiency, 0.0


class Stores(Kind):
    tables: ClassVar = {"batteries": Battery}
    output, level, in_island = "store_discharge_kw", "store_kwh", "store"
    cash_terms = ("wear",)

    def devices(self, site: Site) -> tuple[Storage, ...]:
        return site.storage

    def equations(self, m: Model, data: PlanData) -> None:
        stores = data.site.storage
        m.stores = m.indices(len(stores))
        m.decisions(
            m.stores, *POWERS, "store_kwh", "store_short_kwh", "store_spare_kwh", "store_under_kwh", "store_over_kwh"
        )
        m.either("store_charge_kw", "store_discharge_kw")
        m.either("store_give_kvar", "store_take_kvar", [store.losses[2] > 0 for store in stores])
        m.store_target_kwh, m.store_full_kwh, kept = m.given(m.stores), m.given(m.stores), kept_share(data).tolist()
        for i, b in enumerate(data.network.buses_of(stores)):
            m.inject(b, m.store_discharge_kw[i] - m.store_charge_kw[i], m.store_give_kvar[i] - m.store_take_kvar[i])

        @m.Constraint(m.stores)
        def store_energy_balance(m: Model, i: int) -> Model:
            """Energy follows power, less the converter's losses on both active and reactive power, and what leaks."""
            into, out, per_kvar = stores[i].losses
            reactive = m.store_give_kvar[i] + m.store_take_kvar[i]
            gain = into * m.store_charge_kw[i] - m.store_discharge_kw[i] / out - per_kvar * reactive
            return m.store_kwh[i] == kept[i] * m.before(m.store_kwh[i]) + gain * data.hours

        @m.Constraint(m.stores)
        def store_taper(m: Model, i: int) -> Model:
            """Near full it takes less. The power must still be possible as the step ends."""
            hours = stores[i].taper_hours
            return hours * m.store_charge_kw[i] + m.store_kwh[i] <= m.store_full_kwh[i] if hours else m.SKIP

        @m.Constraint(m.stores, range(len(SIDES)))
        def store_rating(m: Model, i: int, side: int) -> Model:
            """The converter keeps its rating."""
            a, b = SIDES[side]
            active = m.store_charge_kw[i] + m.store_discharge_kw[i]
            return a * active + b * (m.store_give_kvar[i] + m.store_take_kvar[i]) <= stores[i].kva

        @m.Constraint(m.stores)
        def store_recovery(m: Model, i: int) -> Model:
            """A store that starts outside its band pays until it is back."""
            store = stores[i]
            excused = m.store_kwh[i] + m.store_under_kwh[i] - m.store_over_kwh[i]
            return (store.min_soc * store.capacity_kwh, excused, store.max_soc * store.capacity_kwh)

        @m.Constraint(m.stores)
        def store_end_target(m: Model, i: int) -> Model:
            """The plan leaves something for the next, or pays; what it leaves beyond that has a worth."""
            return m.store_kwh[i] + m.store_short_kwh[i] - m.store_spare_kwh[i] >= m.store_target_kwh[i]

    def fill(self, sheet: Sheet, scenario: Scenario) -> None:
        data, trunk, start = scenario.data, not scenario.case.outage, scenario.start.store_kwh
        stores, usable, prices = data.site.storage, scenario.usable(data.site.storage), data.penalties
        floor, ceiling = band_kwh(data)
        sheet.start("store_kwh", start)
        sheet.bound("store_kwh", lowest_kwh(scenario), np.maximum(ceiling, start))
        sheet.give("store_full_kwh", np.maximum(column(stores, "capacity_kwh"), start))
        per_kvar = np.array([store.losses[2] for store in stores])
        most_kw = usable * np.array([store.powers_kw[0] for store in stores])
        sheet.bound("store_charge_kw", 0, most_kw)
        sheet.bound("store_discharge_kw", 0, usable * np.array([store.powers_kw[1] for store in stores]))
        if trunk and (begun := data.state.first_step_charge_kw):
            # Part of the first step is past, and no plan can charge in the past.
            first = (np.arange(scenario.case.start, scenario.case.stop) == 0)[:, None]
            limit_kw = np.where(first, [begun.get(store.name, np.inf) for store in stores], np.inf)
            sheet.bound("store_charge_kw", 0, np.minimum(most_kw, limit_kw))
        for name in POWERS[2:]:
            sheet.bound(name, 0, usable * column(stores, "kva"))
            sheet.price("tie_break", name, (prices.tie_per_kwh + per_kvar * scenario.heat_per_kwh) * data.hours)
        sheet.price("wear", "store_discharge_kw", column(stores, "wear_per_kwh") * data.hours)
        sheet.price("tie_break", "store_discharge_kw", 10 * prices.tie_per_kwh * data.hours)

        outside = trunk & ((start < floor) | (start > ceiling) | (kept_share(data) < 1))
        sheet.only(outside, "store_under_kwh", "store_over_kwh", "store_recovery")
        for name in ("store_under_kwh", "store_over_kwh"):
            sheet.price("targets", name, usable * prices.store_per_kwh * data.hours)
        sheet.only(scenario.last_step & trunk, "store_short_kwh", "store_spare_kwh", "store_end_target")
        sheet.give("store_target_kwh", end_target_kwh(data))
        sheet.price("targets", "store_short_kwh", usable.any(axis=0) * prices.store_per_kwh)
        if trunk:
            later = data.later_price_per_kwh
            # Just under its worth, so that at equal prices nothing is bought to be kept.
            worth = np.array([store.losses[1] * max(0.99 * later - store.wear_per_kwh, 0) for store in stores])
            sheet.price(
                "carried", "store_spare_kwh", -np.minimum(worth, 0.9 * prices.store_per_kwh) * usable.any(axis=0)
            )
            # Among equally cheap plans the readier wins: each hour of stored energy has a small worth.
            lacking = prices.tie_per_kwh * data.hours / 4
            sheet.price("tie_break", "store_kwh", -lacking)
            sheet.constants["tie_break"] = float(lacking * start.sum() * scenario.case.steps)

    def most_kw(self, data: PlanData) -> float:
        return sum(store.kva for store in data.site.storage)

    def power(self, scenario: Scenario, read: Read) -> tuple[Array, Array]:
        return read("store_discharge_kw") - read("store_charge_kw"), read("store_give_kvar") - read("store_take_kvar")

    def energy_kwh(self, scenario: Scenario, read: Read, p_kw: Array, q_kvar: Array) -> Array:
        into, out, per_kvar = np.array([store.losses for store in scenario.data.site.storage]).reshape(-1, 3).T
        drawn_kw = np.where(p_kw > 0, p_kw / out, p_kw * into) + per_kvar * np.abs(q_kvar)
        return levels_kwh(scenario.data, scenario.start.store_kwh, drawn_kw * scenario.data.hours)


def band_kwh(data: PlanData) -> tuple[Array, Array]:
    capacity = column(data.site.storage, "capacity_kwh")
    return column(data.site.storage, "min_soc") * capacity, column(data.site.storage, "max_soc") * capacity


def kept_share(data: PlanData) -> Array:
    """By store: of its energy, after a step at rest."""
    return np.exp(-column(data.site.storage, "leak_per_h") * data.hours)


def levels_kwh(data: PlanData, start_kwh: Array, drawn_kwh: Array) -> Array:
    """By step and store, as each step ends."""
    kept = kept_share(data) ** np.arange(1, len(drawn_kwh) + 1)[:, None]
    return np.asarray(kept * (start_kwh - (drawn_kwh / kept).cumsum(axis=0)))


def lowest_kwh(scenario: Scenario) -> Array:
    """By step and store. One that nothing can charge leaks below its floor, and a branch may find it there."""
    case = scenario.case
    steps = np.arange(case.start, case.stop)[:, None] + case.held_steps
    floor = np.minimum(band_kwh(scenario.data)[0], scenario.start.store_kwh)
    return np.asarray(floor * kept_share(scenario.data) ** steps)


def out_kw(scenario: Scenario, pv_kw: Array | None = None) -> Array:
    """By step and store: the most that it can give, beside PV on its inverter. Default: all PV that is available."""
    site, case = scenario.data.site, scenario.case
    pv_kw = case.available_kw[case.span] if pv_kw is None else pv_kw
    most = scenario.usable(site.storage) * column(site.storage, "out_kw")
    for i, array in site.shared_inverters.items():
        most[:, i] = np.clip(site.pv[array].kva - pv_kw[:, array], 0, most[:, i])
    return np.asarray(most)


def end_target_kwh(data: PlanData) -> Array:
    shares = [store.initial_soc if store.end_soc is None else store.end_soc for store in data.site.storage]
    return np.clip(np.array(shares) * column(data.site.storage, "capacity_kwh"), *band_kwh(data))
