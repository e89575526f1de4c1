"""Lots with fewer chargers than vehicles, or with a least power. A binary for each stay and step says who has a plug.

Every trunk case holds the convex hull of that choice, which needs no columns. The published case also has the binaries.

So the other cases may share a charger within a step and pass over `min_kw`, and their cost is a little low. A need
under one step at `min_kw` is missed if the battery has no space for the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from engine.arrays import Array, column
from engine.assets.generator.duties import permitted
from engine.assets.vehicles.equations import reactive_kva
from engine.model.data import Scenario
from engine.model.program import ABSENT, Program, Rows

# A need that is this near to a whole number of steps has no remainder worth a cut.
NO_REMAINDER = 1e-3


@dataclass(frozen=True)
class Plugs:
    """Arrays are by plug: one stay's charging, or its discharging, in one step."""

    program: Program
    scenario: Scenario
    power: Array
    """Its column."""
    step: Array
    stay: Array
    charging: Array
    least_kw: Array
    most_kw: Array

    @staticmethod
    def of(program: Program, scenario: Scenario) -> "Plugs | None":
        stays, case = scenario.data.stays, scenario.case
        if case.outage or not stays.takes_turns.any():
            return None
        at = np.array([program.columns("stay_charge_kw"), program.columns("stay_discharge_kw")])
        way, step, stay = np.nonzero((at != ABSENT) & (program.upper[at] > 0) & stays.takes_turns)
        power, charging = at[way, step, stay], way == 0
        most_kw = program.upper[power]
        least_kw = np.minimum(stays.least_kw[stay] * stays.share[case.span][step, stay] * charging, most_kw)
        return Plugs(program, scenario, power, step, stay, charging, least_kw, most_kw) if len(power) else None

    def __len__(self) -> int:
        return len(self.power)

    @property
    def group(self) -> Array:
        """Its step and lot, as one number."""
        return np.asarray(self.step * len(self.scenario.data.site.lots) + self.scenario.data.stays.hub[self.stay])

    @property
    def chargers(self) -> Array:
        """By group: those that there are, and that the connection can feed at their least power with no load shed."""
        lots = self.scenario.data.site.lots
        least_kw, room_kw = column(lots, "min_kw"), _room_kw(self.scenario)[:, None]
        fed = np.where((least_kw > 0) & self.scenario.on_grid(lots), room_kw / np.maximum(least_kw, 1e-9), np.inf)
        return np.asarray(np.minimum(column(lots, "chargers"), np.floor(fed + 1e-6)).ravel())

    @property
    def cell(self) -> Array:
        """Its step and stay, as one number."""
        return np.asarray(self.step * len(self.scenario.data.stays.hub) + self.stay)

    def energy_prices(self, row_prices: Array) -> Array:
        """By step and stay: the cost of one more kW at its bus."""
        data = self.scenario.data
        buses = data.network.buses_of(data.stays.hubs)[data.stays.hub]
        return np.asarray(row_prices[self.program.rows_of("feeder_active_balance")[:, buses]])

    def hull(self) -> Rows:
        """A vehicle at half its power holds half a charger."""
        return self._within_chargers(self.power, 1 / self.most_kw, self.program.width)

    def rows(self, on: Array, rest: Array, width: int, need_kwh: Array | None = None, least: bool = True) -> Rows:
        """Over two more columns for each plug, both from 0 to 1: the binary `on`, and `rest` for the cuts.

        With `need_kwh`, by stay, the cuts are for those needs. They then guide a search and bound nothing.
        The rows for the `least` power bind only where `on` is whole.
        """
        ones, pairs = np.ones(len(self)), np.c_[self.power, on]
        cuts, implied = self._remainder_cuts(on, rest, width, self._due_kwh() if need_kwh is None else need_kwh)
        both_ways = np.bincount(self.cell)[self.cell] > 1
        one_way = _sums(np.unique(self.cell[both_ways], return_inverse=True)[1], on[both_ways], 1.0, width)
        parts = [
            Rows.of(pairs, np.c_[ones, -self.most_kw], -np.inf, 0, width).take(np.flatnonzero(~implied)),
            Rows.of(pairs, np.c_[ones, -self.least_kw], 0, np.inf, width).take(np.flatnonzero(self.least_kw * least)),
            self._within_chargers(on, ones, width),
            _at_most(one_way, 1.0),
            self._reactive_rows(on, width),
            *cuts,
        ]
        return Rows.stack(parts, width)

    def reactive_room(self) -> tuple[Array, sparse.csr_array]:
        """The program's rows that hold these lots' reactive power; and by those and plug, the kVA that it brings."""
        rows = self.program.rows_of("lot_reactive_room").ravel()
        groups = np.flatnonzero((rows != ABSENT) & np.isin(np.arange(len(rows)), self.group))
        kva = reactive_kva(self.scenario)[self.step, self.stay] * self.charging
        return rows[groups], _sums(self.group, np.arange(len(self)), kva, len(self), len(rows))[groups]

    def _reactive_rows(self, on: Array, width: int) -> Rows:
        """Only a charger with a vehicle on it gives reactive power."""
        rows, kva = self.reactive_room()
        brought = sparse.csr_array((kva.data, on[kva.indices], kva.indptr), shape=(len(rows), width))
        return _at_most(self.program.rows.take(rows).moved(0, width).matrix - brought, 0.0)

    def _within_chargers(self, columns: Array, values: Array, width: int) -> Rows:
        chargers, vehicles = self.chargers, self.group[np.unique(self.cell, return_index=True)[1]]
        crowded = np.flatnonzero(np.bincount(vehicles, minlength=len(chargers)) > chargers)
        return _at_most(_sums(self.group, columns, values, width, len(chargers))[crowded], chargers[crowded])

    def _due_kwh(self) -> Array:
        """By stay: what it must be given, or be short of. After a trip that depends on the stay before."""
        stays = self.scenario.data.stays
        return np.where(stays.linked, 0, stays.planned_kwh - stays.start_kwh)

    def _remainder_cuts(self, on: Array, rest: Array, width: int, need_kwh: Array) -> tuple[list[Rows], Array]:
        """A need of 7.3 steps at full power takes a charger for 8: Gomory's mixed-integer cut, one for each stay.

        `rest` is at most a tent over a step's power, which is 0 at none and at full, and 1 at the need's remainder.
        The tent is subadditive, so over a stay it sums to 1, less what a shortfall or a surplus excuses.
        Also, by plug: whether these rows keep its power within its rating.
        """
        data, count = self.scenario.data, len(need_kwh)
        kw_per_kwh, full = 1 / (data.stays.charge_efficiency * data.hours), np.full(count, 1e-9)
        np.maximum.at(full, self.stay[self.charging], self.most_kw[self.charging])
        need = np.maximum(need_kwh, 0) * kw_per_kwh
        left = need % full
        cut = self.charging & (np.minimum(left, full - left) > NO_REMAINDER * full)[self.stay]
        stay, power, ones = self.stay[cut], self.power[cut], np.ones(cut.sum())
        rising = Rows.of(np.c_[rest[cut], power], np.c_[left[stay], -ones], -np.inf, 0, width)
        slopes = np.c_[ones, (full - left)[stay], -full[stay]]
        falling = Rows.of(np.c_[power, rest[cut], on[cut]], slopes, -np.inf, 0, width)
        own, short = np.unique(stay), self.program.columns("stay_short_kwh").max(axis=0)
        total = _sums(
            np.r_[stay, stay, own],
            np.r_[rest[cut], power, short[own]],
            np.r_[(full - left)[stay], ones, (full * kw_per_kwh)[own] / left[own]],
            width,
            count,
        )
        covered = Rows(total[own], (need + full - left)[own], np.full(len(own), np.inf))
        return [rising, falling, covered], cut & (self.most_kw >= full[self.stay])


def _room_kw(scenario: Scenario) -> Array:
    """By step: the most that could be left for vehicles, with all load served and every source at its rating."""
    data, site, case = scenario.data, scenario.data.site, scenario.case
    limits = [kw for kw in (data.settings.grid.import_limit_kw, data.settings.grid.rating_kva) if kw is not None]
    if not limits or data.settings.lost_load.shed_to_save or site.springs or data.stays.table["v2g"].any():
        return np.full(case.steps, np.inf)
    given_kw = (
        scenario.usable(site.storage) @ column(site.storage, "out_kw")
        + (scenario.usable(site.generators) & permitted(scenario)) @ column(site.generators, "p_max_kw")
        + case.available_kw[case.span].sum(axis=1)
        + scenario.ordinary_kw[:, data.network.buses_of(site.shiftable_loads)]
        @ column(site.shiftable_loads, "down_share")
    )
    return np.asarray((min(limits) + given_kw - scenario.load_kw.sum(axis=1)).clip(0))


def _sums(row: Array, columns: Array, values: Array | float, width: int, height: int | None = None) -> sparse.csr_array:
    shape = (row.max(initial=-1) + 1 if height is None else height, width)
    return sparse.csr_array((np.full(len(row), values, float), (row, columns)), shape=shape)


def _at_most(matrix: sparse.csr_array, upper: Array | float) -> Rows:
    return Rows(sparse.csr_array(matrix), np.full(matrix.shape[0], -np.inf), np.full(matrix.shape[0], upper, float))
