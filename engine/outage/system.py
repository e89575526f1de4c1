"""A site, its forecast and what is known of its outages, as the simulator's arrays."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from engine.arrays import Array, column, runs
from engine.assets import KINDS
from engine.assets.generator import Generator
from engine.forecast.schema import Forecast
from engine.outage.fleet import Fleet
from engine.risk.announced import cut_off, delivered_kwh, known_islanded
from engine.risk.cases import forecast_case, loads_by_bus
from engine.risk.rates import HOURS_PER_YEAR
from engine.risk.repairs import protected_chance
from engine.risk.windows import Risk, steps_in
from engine.site.schema import GRID, Site
from engine.site.state import State

# Where no end is in sight, critical load is always provided for at least this far ahead.
OPEN_ENDED_HOURS = 24
# The chance of a certain failure is taken as this short of 1, so that its logarithm is finite.
_NEVER = 1e-300


def numbers(rows: Sequence[Any], name: str, missing: float = np.inf) -> Array:
    """One field of a table, as a column that broadcasts over runs."""
    return column(rows, name, missing)[:, None]


@dataclass(frozen=True)
class Course:
    """Where the plan has the equipment, by step and item. Energies are by step boundary."""

    store_kwh: Array
    fuel_kwh: Array
    on: Array
    hours: Array
    """For how long each generator has been on, or off."""
    generator_kw: Array


class Units:
    """Generators, as columns. The connection is the last of them: it needs no fuel and no start."""

    def __init__(self, units: Sequence[Generator], idle_kw: Array) -> None:
        self.most_kw, self.least_kw = numbers(units, "p_max_kw"), numbers(units, "island_min_kw")
        self.least_kvar, self.most_kvar = np.array([unit.q_range_kvar for unit in units]).reshape(-1, 2).T[..., None]
        self.idle_kw, self.ramp_kw_per_h = idle_kw, numbers(units, "ramp_kw_per_h")
        self.up_hours, self.down_hours = numbers(units, "min_up_hours"), numbers(units, "min_down_hours")
        self.delay_hours = numbers(units, "start_delay_minutes") / 60
        self.forming = numbers(units, "grid_forming")
        # Hazards: a unit fails when their sum passes an exponential draw.
        self.resting_hazard = -np.log(np.maximum(numbers(units, "availability"), _NEVER))
        self.start_hazard = -np.log(np.maximum(1 - numbers(units, "start_failure_share"), _NEVER))
        stated = numbers(units, "outages_per_year") / HOURS_PER_YEAR
        self.hazard_per_h = np.maximum(1 / numbers(units, "mean_hours_to_failure"), stated)


class Stores:
    """Batteries and springs, as columns."""

    def __init__(self, site: Site, which: Array | slice = slice(None)) -> None:
        stores = [site.storage[i] for i in np.arange(len(site.storage))[which]]
        capacity, self.kva = numbers(stores, "capacity_kwh"), numbers(stores, "kva")
        self.floor_kwh, self.full_kwh = capacity * numbers(stores, "min_soc"), capacity * numbers(stores, "max_soc")
        inverters = {i: site.pv[array].kva for i, array in site.shared_inverters.items()}
        self.inverter_kva = np.array([inverters.get(i, np.inf) for i in range(len(site.storage))])[which, None]
        self.out_kw, self.in_kw = (np.minimum(numbers(stores, way), self.inverter_kva) for way in ("out_kw", "in_kw"))
        self.capacity_kwh, self.taper_hours = capacity, numbers(stores, "taper_hours")
        self.leak_per_h = numbers(stores, "leak_per_h")
        self.from_grid = np.array([getattr(store, "charge_from_grid", True) for store in stores], bool)[:, None]
        self.into, self.out, self.per_kvar = np.array([store.losses for store in stores]).reshape(-1, 3).T[..., None]
        self.forming = numbers(stores, "grid_forming") * (self.kva > 0)
        self.availability = np.array([getattr(store, "availability", 1.0) for store in stores])[:, None]
        self.usable_kwh = (self.full_kwh - self.floor_kwh) * self.out

    def drain_kw(self, kw: Array, kvar: Array) -> Array:
        return np.asarray(np.where(kw > 0, kw / self.out, kw * self.into) + self.per_kvar * np.abs(kvar))

    def charged(self, kwh: Array, gain_kw: Array, hours: Array | float) -> Array:
        """By store and run: after so long at this gain, as far as the taper allows, and less what leaks."""
        if self.taper_hours.any():
            most_kw = np.maximum(self.capacity_kwh - kwh, 0) / (self.taper_hours / self.into + hours + 1e-9)
            gain_kw = np.minimum(gain_kw, most_kw)
        return np.asarray(kwh * (np.exp(-self.leak_per_h * hours) if self.leak_per_h.any() else 1) + gain_kw * hours)

    def charged_by_step(self, start_kwh: Array, gain_kw: Array, hours: float) -> Array:
        """By step boundary and store."""
        levels = [start_kwh[:, None]]
        for kw in gain_kw[..., None]:
            levels.append(np.minimum(self.charged(levels[-1], kw, hours), np.maximum(self.full_kwh, levels[-1])))
        return np.array(levels)[..., 0]


class System:
    """Arrays are by step of the forecast with its later days, and by bus or device."""

    def __init__(
        self,
        site: Site,
        forecast: Forecast,
        state: State,
        risk: Risk,
        course: Course,
        fleet: Fleet,
        load_scale: float = 1.0,
        closed_ties: Collection[str] = (),
        all_critical: bool = False,
        through_work: bool = False,
        more_kw: Array | float = 0.0,
    ) -> None:
        """`through_work` takes work that islands critical load as an outage of the grid for the buses behind it.

        `more_kw` is ordinary load beside the buses' own, by step and bus.
        """
        self.site, self.forecast, self.risk, self.course, self.fleet = site, forecast.whole, risk, course, fleet
        self.rules, self.closed_ties = site.settings.islanding, frozenset(closed_ties)
        self.hours, self.steps, self.length = forecast.step_hours, forecast.steps, len(self.forecast.times)
        self.protected_chance = protected_chance(site.settings.lost_load)
        self.bus_index = {bus.bus: i for i, bus in enumerate(site.buses)}
        case = forecast_case(site, self.forecast, state)
        self._down = case.down
        load_kw, load_kvar, critical_share = loads_by_bus(site, self.forecast)
        if through_work:
            islanded = known_islanded(site, case.down, self.length)
            followed = cut_off(site, case.down, self.length) | ~islanded[:, None]
            self._down, load_kw, load_kvar = case.down | {GRID: islanded}, load_kw * followed, load_kvar * followed
        self.known_out = ~self.up([GRID])[:, 0]
        self.load_kw, self.load_kvar = load_kw * load_scale, load_kvar * load_scale
        self.critical_kw = np.maximum(self.load_kw, 0) * critical_share
        self.load_kw = self.load_kw + more_kw
        if all_critical:
            self.critical_kw = np.maximum(self.load_kw, 0)
        self.ordinary_kw = np.maximum(self.load_kw, 0) - self.critical_kw
        # Generation that is entered as a negative load can only be tripped, which is curtailment too.
        feeding = np.flatnonzero((self.load_kw < 0).any(axis=0))
        self.free_devices = (*site.renewables, *site.sources)
        offered = [kind.island_kw(site, self.forecast) for kind in KINDS if kind.in_island == "source"]
        available = np.hstack([case.available_kw, *offered]) * self.up([device.name for device in self.free_devices])
        self.free_kw = np.hstack([available, np.maximum(-self.load_kw[:, feeding], 0)])
        self.free_bus = np.r_[self.buses_of(self.free_devices), feeding]
        self.free_limit_kw = np.r_[
            [pv.kva for pv in site.pv],
            [turbine.rated_kw for turbine in site.wind],
            np.full(len(site.sources) + len(feeding), np.inf),
        ][:, None]

        self.generators = (*site.generators, self._connection())
        tanks = site.tanks
        self.units, self.stores = Units(self.generators, np.r_[tanks.idle_kw, 0][:, None]), Stores(site)
        self.limited = np.r_[np.isfinite(course.fuel_kwh[0]), False]
        """By generator: whether a tank stands in its row. `tank_at` is the row of the one that it draws on."""
        self.tank_at, self.tank_kwh = np.r_[tanks.at, len(tanks.at)], np.r_[tanks.size_kwh, np.inf][:, None]
        self.delivered_kwh = np.pad(delivered_kwh(site, self.forecast), ((0, 0), (0, 1)))
        """By step and tank. Below zero: what was burnt on the grid since the last, which stops at `floor_kwh`."""
        self.floor_kwh = np.r_[tanks.floor_kwh, 0][:, None]
        self.known_end, self.protected_until = self._known_ends()
        self.intake_kw = self._intake_kw()
        """By step and store: the most that it may take while there is a grid."""
        self.recharge_kw = self._recharge_kw()
        """By step and store: what the grid can put into it beside the load."""
        self.layouts: dict[bytes, Any] = {}
        """The islands that have been worked out, by what is out of service."""

    def buses_of(self, devices: Sequence[Any]) -> Array:
        return np.array([self.bus_index[device.bus] for device in devices], int)

    def up(self, names: Sequence[str], lost: Collection[str] = ()) -> Array:
        """By step and name: in service, but for what is known to be out and what is `lost`."""
        up = np.ones((self.length, len(names)), bool)
        for at, name in enumerate(names):
            up[:, at] = name not in lost and ~self._down.get(name, np.False_)
        return up

    def steps_in(self, hours: float) -> int:
        return steps_in(self.forecast, hours)

    def refilled(self, fuel_kwh: Array, delivered_kwh: Array) -> Array:
        """By generator and run. Only the search for what to order tries more than a tank holds, and it keeps that."""
        filled = np.minimum(fuel_kwh + delivered_kwh, np.where(fuel_kwh > self.tank_kwh, np.inf, self.tank_kwh))
        return np.asarray(np.maximum(filled, np.minimum(fuel_kwh, self.floor_kwh)))

    @cached_property
    def later_store_kwh(self) -> Array:
        """By step from the plan's end on, and store: charged while there is a grid."""
        return self.stores.charged_by_step(
            self.course.store_kwh[self.steps], self.recharge_kw[self.steps :], self.hours
        )

    def _intake_kw(self) -> Array:
        site, own_only = self.site, ~self.stores.from_grid[:, 0]
        intake_kw = self.up([store.name for store in site.storage]) * self.stores.in_kw[:, 0]
        if own_only.any():
            made_kw = self.free_kw.sum(axis=1) / (intake_kw[:, own_only].sum(axis=1) + 1e-9)
            intake_kw[:, own_only] *= np.minimum(made_kw, 1)[:, None]
        return np.asarray(intake_kw)

    def _connection(self) -> Generator:
        grid, site = self.site.settings.grid, self.site
        ample = 10 * (np.hypot(self.load_kw, self.load_kvar).sum(axis=1).max() + sum(s.kva for s in site.storage) + 1)
        most = min(limit for limit in (grid.import_limit_kw, grid.rating_kva, ample) if limit is not None)
        return Generator.model_construct(
            name=GRID,
            bus=site.grid_bus,
            p_max_kw=most,
            cost_per_kwh=0.0,
            q_min_kvar=-ample,
            q_max_kvar=ample,
            availability=1.0,
            start_failure_share=0.0,
            mean_hours_to_failure=np.inf,
        )

    def _recharge_kw(self) -> Array:
        site, grid, rated_kw = self.site, self.site.settings.grid, self.intake_kw
        lines, at_bus = [line for line in site.lines if not line.normally_open], self.buses_of(site.storage)
        start, end = ([self.bus_index[getattr(line, side)] for line in lines] for side in ("from_bus", "to_bus"))
        graph = sparse.csr_array((np.ones(len(lines)), (start, end)), shape=(len(site.buses),) * 2)
        order, parent = breadth_first_order(graph, self.bus_index[site.grid_bus], directed=False)
        beyond = np.eye(len(site.buses), dtype=bool)
        for bus in order[:0:-1]:
            beyond[parent[bus]] |= beyond[bus]
        # The connection and each line: the buses that it feeds, and by step what it can carry.
        station = min(limit for limit in (grid.import_limit_kw, grid.rating_kva, np.inf) if limit is not None)
        feeds = [(beyond[order[0]], np.where(self.known_out, 0, station))]
        for line, up, a, b in zip(lines, self.up([line.line for line in lines]).T, start, end, strict=True):
            feeds.append((beyond[b if parent[b] == a else a], np.where(up, line.rating_kva or np.inf, 0)))
        share, load_kva = np.ones(rated_kw.shape), np.hypot(self.load_kw.clip(0), self.load_kvar)
        for buses, most_kw in feeds:
            if (fed := buses[at_bus]).any() and np.isfinite(most_kw).any():
                room = np.maximum(most_kw - load_kva[:, buses].sum(axis=1), 0) / (rated_kw[:, fed].sum(axis=1) + 1e-9)
                share[:, fed] = np.minimum(share[:, fed], room[:, None])
        return np.asarray(rated_kw * share * self.stores.into[:, 0])

    def _known_ends(self) -> tuple[Array, Array]:
        """By step of a known outage: the step of its end, and the step up to which critical load is provided for."""
        end, until = np.zeros(self.length), np.zeros(self.length)
        for first, last in runs(self.known_out):
            end[first:last] = until[first:last] = last
            if last == self.length:
                steps = np.arange(first, last)
                # To the last delivery, since the next may be too small.
                delivery = np.flatnonzero(self.delivered_kwh.any(axis=1)).max(initial=0)
                ahead = self.steps_in(max(self.rules.ride_through_hours, OPEN_ENDED_HOURS))
                until[first:] = np.maximum(delivery, steps + ahead)
        return end, until
