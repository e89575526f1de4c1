"""Batteries, and whatever else is a store behind a converter: a table whose rows extend `Storage` is one."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import model_validator

from engine.arrays import Array, column
from engine.assets.kind import Amount, Device, Efficiency, Kind, Model, Read, Share, Size, facets, need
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
    power_kw: Amount
    rating_kva: Size | None = None
    """The converter's rating. Default: `power_kw`."""
    min_soc: Share = 0.1
    max_soc: Share = 1.0
    initial_soc: Share = 0.5
    """Used where no measured or carried state gives it."""
    end_soc: Share | None = None
    """The soft target at the plan's end. Default: `initial_soc`, within the band."""
    wear_per_kwh: Amount = 0.0
    """Cost per kWh discharged."""
    grid_forming: bool = False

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
    def kva(self) -> float:
        return self.power_kw if self.rating_kva is None else self.rating_kva

    @property
    def losses(self) -> tuple[float, float, float]:
        """Charging efficiency, discharging efficiency, and the kW drawn from the store per kvar."""
        raise NotImplementedError


class Battery(Storage):
    kind, plural = "battery", "Batteries"
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    availability: Share = 0.97
    """The chance that it works when an outage begins. The default is that of NREL's REopt."""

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
        m.store_target_kwh = m.given(m.stores)
        for i, b in enumerate(data.network.buses_of(stores)):
            m.inject(b, m.store_discharge_kw[i] - m.store_charge_kw[i], m.store_give_kvar[i] - m.store_take_kvar[i])

        @m.Constraint(m.stores)
        def store_energy_balance(m: Model, i: int) -> Model:
            """Energy follows power, less the converter's losses on both active and reactive power."""
            into, out, per_kvar = stores[i].losses
            reactive = m.store_give_kvar[i] + m.store_take_kvar[i]
            gain = into * m.store_charge_kw[i] - m.store_discharge_kw[i] / out - per_kvar * reactive
            return m.store_kwh[i] == m.before(m.store_kwh[i]) + gain * data.hours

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
        sheet.bound("store_kwh", np.minimum(floor, start), np.maximum(ceiling, start))
        per_kvar = np.array([store.losses[2] for store in stores])
        for name in POWERS[:2]:
            sheet.bound(name, 0, usable * column(stores, "power_kw"))
        if trunk and (begun := data.state.first_step_charge_kw):
            # Part of the first step is past, and no plan can charge in the past.
            most_kw = usable * column(stores, "power_kw")
            first = (np.arange(scenario.case.start, scenario.case.stop) == 0)[:, None]
            limit_kw = np.where(first, [begun.get(store.name, np.inf) for store in stores], np.inf)
            sheet.bound("store_charge_kw", 0, np.minimum(most_kw, limit_kw))
        for name in POWERS[2:]:
            sheet.bound(name, 0, usable * column(stores, "kva"))
            sheet.price("tie_break", name, (prices.tie_per_kwh + per_kvar * scenario.heat_per_kwh) * data.hours)
        sheet.price("wear", "store_discharge_kw", column(stores, "wear_per_kwh") * data.hours)
        sheet.price("tie_break", "store_discharge_kw", 10 * prices.tie_per_kwh * data.hours)

        outside = trunk & ((start < floor) | (start > ceiling))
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
        return scenario.start.store_kwh - drawn_kw.cumsum(axis=0) * scenario.data.hours


def band_kwh(data: PlanData) -> tuple[Array, Array]:
    capacity = column(data.site.storage, "capacity_kwh")
    return column(data.site.storage, "min_soc") * capacity, column(data.site.storage, "max_soc") * capacity


def rated_kw(data: PlanData) -> Array:
    """By store: the most active power that its converter can pass."""
    return np.minimum(column(data.site.storage, "power_kw"), column(data.site.storage, "kva"))


def end_target_kwh(data: PlanData) -> Array:
    shares = [store.initial_soc if store.end_soc is None else store.end_soc for store in data.site.storage]
    return np.clip(np.array(shares) * column(data.site.storage, "capacity_kwh"), *band_kwh(data))
