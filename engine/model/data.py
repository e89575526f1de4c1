"""Everything that the equations need, prepared once for a plan."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Array, column
from engine.assets import KINDS
from engine.assets.kind import Device
from engine.forecast.peaks import Peaks
from engine.forecast.schema import Forecast
from engine.model.deferral import later_price_per_kwh
from engine.model.demand import Targets
from engine.model.feeder import Network, Topology
from engine.model.stays import lay_stays
from engine.risk.announced import delivered_kwh, known_down, known_islanded
from engine.risk.cases import Case, forecast_case, loads_by_bus
from engine.risk.outages import SMALL_BUSES
from engine.risk.windows import Risk, assess_risk, steps_in
from engine.site.schema import GRID, Site
from engine.site.state import GeneratorState, State

# Steps, times buses and devices. Each is some eight columns, and a vehicle's step three.
SMALL_SIZE = 1500


@dataclass(frozen=True)
class Start:
    """The equipment at a case's first moment."""

    store_kwh: Array
    fuel_kwh: Array
    """By generator, of the tank in its own row. `site.tanks.at` says which one it draws on."""
    on: Array
    hours: Array
    """For how long each generator has been on, or off."""
    generator_kw: Array
    """NaN where unknown."""
    track_kwh: Array
    peaks_kw: Array | None = None
    """By demand charge, where they are no longer those with which the plan began."""


@dataclass(frozen=True)
class Penalties:
    """The prices of soft limits. Their order decides what gives way first."""

    tie_per_kwh: float
    """Too small to change a decision that matters."""
    store_per_kwh: float
    """A store under its end target, or outside its band for an hour."""
    vehicle_per_kwh: float
    ordinary_per_kwh: float
    """Load shed in the plan itself: its value, or more if some price could outbid that. So too `critical_per_kwh`."""
    ride_through_per_kwh: float
    rest_of_outage_per_kwh: float
    critical_per_kwh: float
    band_per_pu_h: float
    last_per_kwh: float
    """Above all lost load: for what must not happen at all."""


class PlanData:
    def __init__(self, site: Site, forecast: Forecast, state: State) -> None:
        self.site, self.forecast, self.state, self.settings = site, forecast, state, site.settings
        self.hours, self.steps = forecast.step_hours, forecast.steps
        self.network = Network(site)
        self._lay(forecast)
        rules = self.settings.uncertainty
        margin = rules.ev_sigma - rules.ev_delta if self.settings.solver.method == "hsro" else 0.0
        self.ev_margin = margin if rules.ev_delta_past_ratings else max(margin, 0.0)
        threatened = self.risk.in_window[: len(forecast.times)] | self.base.down.get(GRID, False)
        self.stays = lay_stays(site, forecast, state, self.ev_margin, self.base, threatened)

    def _lay(self, forecast: Forecast) -> None:
        site, self.forecast = self.site, forecast
        self.base = forecast_case(site, forecast, self.state)
        self.delivered_kwh = delivered_kwh(site, forecast)
        self.load_kw, self.load_kvar, self.critical_share = loads_by_bus(site, forecast)
        self.kvar_per_kw = np.divide(
            self.load_kvar, self.load_kw, out=np.zeros_like(self.load_kw), where=self.load_kw > 1e-6
        )

    def steps_in(self, hours: float) -> int:
        return steps_in(self.forecast, hours)

    @cached_property
    def is_small(self) -> bool:
        """Whether a case is solved in well under a second. Buses with nothing at them do not count."""
        plugged = (self.stays.share[: self.steps] > 0).sum()
        return bool(self.steps * (self.site.occupied_buses + len(self.site.devices)) + plugged / 3 <= SMALL_SIZE)

    @property
    def affords_binaries(self) -> bool:
        """On a real feeder every node of a search for directions costs as much as a case."""
        # Where selling pays more than buying costs, a dive can miss a quarter of the day's cost.
        pays_both_ways = (self.base.sell_per_kwh.clip(0) > self.base.buy_per_kwh.clip(0))[: self.steps].any()
        return self.is_small and (self.site.occupied_buses <= SMALL_BUSES or bool(pays_both_ways))

    @cached_property
    def later_price_per_kwh(self) -> float:
        net_kw = self.load_kw.sum(axis=1) - self.base.available_kw.sum(axis=1)
        return later_price_per_kwh(self.forecast, self.base, net_kw)

    @cached_property
    def peaks(self) -> Peaks:
        return Peaks(self.site, self.forecast, self.state)

    @cached_property
    def targets(self) -> Targets:
        return Targets.of(self)

    @cached_property
    def risk(self) -> Risk:
        return assess_risk(self.site, self.forecast)

    @cached_property
    def whole(self) -> "PlanData":
        """With the later days, for outages that outlast the look-ahead. No vehicle is counted on in them."""
        whole = copy(self)
        vars(whole).update(size_kw=self.size_kw, ceiling_kw=self.ceiling_kw, penalties=self.penalties)
        whole._lay(self.forecast.whole)
        later = len(whole.forecast.times) - len(self.forecast.times)
        whole.stays = replace(self.stays, share=np.pad(self.stays.share, ((0, later), (0, 0))))
        return whole

    @cached_property
    def size_kw(self) -> float:
        """The site's scale, for tolerances."""
        return max(float(np.abs(self.load_kw).sum(axis=1).max()), self.ceiling_kw / 50, 1.0)

    @cached_property
    def ceiling_kw(self) -> float:
        """More than could ever cross the connection."""
        site = self.site
        devices = sum(kind.most_kw(self) for kind in KINDS if kind.devices(site))
        shunts = np.hypot(column(site.buses, "shunt_kw"), column(site.buses, "shunt_kvar")).sum()
        return float(5 * (np.hypot(self.load_kw, self.load_kvar).sum(axis=1).max() + devices + shunts) + 1)

    @cached_property
    def start(self) -> Start:
        site, state = self.site, self.state
        status = [
            state.generators.get(unit.name, GeneratorState(on=unit.initially_on, hours=unit.initial_hours))
            for unit in site.generators
        ]
        fuel_kwh = [
            kwh if unit.shares_tank_with else state.energy_kwh.get(unit.name, kwh)
            for unit, kwh in zip(site.generators, site.tanks.on_hand_kwh, strict=True)
        ]
        return Start(
            store_kwh=np.array([state.energy_kwh.get(s.name, s.initial_soc * s.capacity_kwh) for s in site.storage]),
            fuel_kwh=np.minimum(fuel_kwh, site.tanks.size_kwh),
            on=column(status, "on"),
            hours=column(status, "hours"),
            generator_kw=column(status, "p_kw", np.nan),
            track_kwh=self.stays.start_kwh[~self.stays.linked],
        )

    @cached_property
    def penalties(self) -> Penalties:
        lost = self.settings.lost_load
        prices = np.abs([self.base.buy_per_kwh, self.base.sell_per_kwh])
        vehicle = max(
            0.9 * lost.ordinary_per_kwh, 3 * (prices.max() + self.settings.incentives.security_per_mwh / 1000)
        )
        ordinary = lost.ordinary_per_kwh if lost.shed_to_save else max(lost.ordinary_per_kwh, 2 * self._dearest_kwh())
        critical = max(lost.critical_per_kwh, 2 * ordinary * (ordinary > lost.ordinary_per_kwh))
        known = self.whole_known_out
        if known.any():
            critical = max(critical, 2 * self._dearest_kwh())
        ride_through, rest = max(critical, 2 * ordinary), critical
        # A kWh that is held may serve every start of the plan at once, and must still give way to what is under way.
        if self.settings.islanding.ride_through_hours or known.any():
            rest = 1.5 * ride_through * self.steps * self.hours
        critical = 2.5 * rest if known[self.steps :].any() else rest
        return Penalties(
            tie_per_kwh=1e-4 * max(prices.mean(), 1e-2 * lost.ordinary_per_kwh),
            store_per_kwh=vehicle / 2,
            vehicle_per_kwh=max(vehicle, 0.9 * ordinary),
            ordinary_per_kwh=ordinary,
            ride_through_per_kwh=ride_through,
            rest_of_outage_per_kwh=rest,
            critical_per_kwh=critical,
            band_per_pu_h=0.8 * lost.ordinary_per_kwh / self._band_relief_pu_per_kw(),
            last_per_kwh=5 * max(critical, vehicle),
        )

    @cached_property
    def whole_known_out(self) -> Array:
        whole = self.forecast.whole
        return known_islanded(self.site, known_down(self.site, whole, self.state), len(whole.times))

    def _dearest_kwh(self) -> float:
        """The most that serving a kWh can cost."""
        grid, units = self.settings.grid, self.site.generators
        bought = np.abs([self.base.buy_per_kwh, self.base.sell_per_kwh])[:, : self.steps].max()
        made = max((unit.cost_per_kwh + unit.running_cost_per_h / unit.p_max_kw for unit in units), default=0)
        bought *= 1 + grid.deviation_factor * grid.trades
        # One kWh can set every peak at once: over a step, or over one interval for a vehicle that is there no longer.
        hours = min(self.hours, self.settings.tariff.interval_minutes / 60) if self.site.lots else self.hours
        bought += sum(max(charge.tiers.rates) for charge in self.peaks.charges) / hours
        # A vehicle's kWh is priced at 1.8 times this, which must also cover a poor charger's losses.
        return float(max(bought, made) * max(1, 0.6 / self.stays.charge_efficiency.min(initial=1)))

    def _band_relief_pu_per_kw(self) -> float:
        """The most that shedding 1 kW lifts the buses at risk, summed: priced below this, a band sheds no load."""
        network, peak = self.network, int(self.load_kw.sum(axis=1).argmax())
        path = network.path.astype(float)
        shared_r, shared_x = (path * network.r) @ path.T, (path * network.x) @ path.T
        drop = 1.3 * (shared_r @ self.load_kw[peak] + shared_x @ self.load_kvar[peak])
        room = self.settings.grid.voltage_pu - drop - column(self.site.buses, "v_min_pu")
        at_risk = (room < 0.01) & path.any(axis=1)
        relief = shared_r + shared_x * self.kvar_per_kw[peak]
        return float(max(relief[at_risk].sum(axis=0).max(), relief.max(), 1e-3 / self.size_kw))


@dataclass(frozen=True)
class Scenario:
    """One case, with what follows from it."""

    data: PlanData
    case: Case
    topology: Topology
    start: Start

    @cached_property
    def load_kw(self) -> Array:
        """By step and bus. Generation that cannot be controlled stops on a dark bus."""
        load = (self.data.load_kw * self.case.load_scale[:, None])[self.case.span]
        return np.where(self.topology.live, load, np.maximum(load, 0))

    @cached_property
    def load_kvar(self) -> Array:
        load = (self.data.load_kvar * self.case.kvar_scale[:, None])[self.case.span]
        return np.where(self.topology.on_grid | (self.topology.live & (self.load_kw <= 0)), load, self._in_step)

    @property
    def _in_step(self) -> Array:
        # Off the grid reactive load follows active load, so that shedding a bus leaves nothing behind.
        return self.load_kw * self.data.kvar_per_kw[self.case.span]

    @cached_property
    def critical_kw(self) -> Array:
        return np.maximum(self.load_kw, 0) * self.data.critical_share

    @cached_property
    def ordinary_kw(self) -> Array:
        return np.maximum(self.load_kw, 0) - self.critical_kw

    @cached_property
    def heat_per_kwh(self) -> Array:
        """By step: cancels what a negative price would pay for losses, so that no plan heats cables or converters.

        It covers the deviation's price too, and a tenth more, so that the least loss still wins.
        """
        case, grid = self.case, self.data.settings.grid
        paid = np.maximum(-np.minimum(case.buy_per_kwh, case.sell_per_kwh), 0)[case.span, None]
        return np.asarray(1.1 * paid * (1 + grid.deviation_factor * grid.trades))

    @property
    def last_step(self) -> Array:
        return (np.arange(self.case.steps) == self.case.steps - 1)[:, None]

    def on_grid(self, devices: tuple[Device, ...]) -> Array:
        """By step and device."""
        return self.topology.on_grid[:, self.data.network.buses_of(devices)]

    def usable(self, devices: tuple[Device, ...]) -> Array:
        """By step and device: in service, on a bus that can be live."""
        return self.case.up(d.name for d in devices) & self.topology.live[:, self.data.network.buses_of(devices)]
