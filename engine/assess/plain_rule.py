"""What sites do without a plan: vehicles charge on arrival, stores keep the site's own surplus, generators stand by.

No optimiser takes part. The set-points are written into a case's columns, so that they are put through the same AC
flow, prices and simulator as a plan's.
"""

import numpy as np

from engine.arrays import Array, column
from engine.assess.appraisal import Appraisal
from engine.assets.generator.duties import on_duty
from engine.assets.storage import band_kwh, kept_share, out_kw
from engine.model.build import Builder, Built
from engine.model.data import PlanData, Scenario
from engine.model.feeder import VOLT
from engine.model.program import ABSENT
from engine.solve.run import Dispatch, Solved

SLACK_KW = 1e-6


def by_plain_rule(builder: Builder, built: Built) -> Appraisal | None:
    """None where the rule has no answer: off the grid, with a kind of asset that it does not know, or where the load
    alone passes the connection's limit."""
    scenario, program = built.scenario, built.program
    if not scenario.topology.on_grid.all() or scenario.data.site.sources or not (points := _set_points(scenario)):
        return None
    x = np.zeros(program.width)
    for name, values in (points | {"voltage2": np.array(VOLT)}).items():
        at = program.columns(name)
        x[at[at != ABSENT]] = np.broadcast_to(values, at.shape)[at != ABSENT]
    solved = Solved(Dispatch(1.0, built, x), np.zeros(program.width), np.zeros(builder.data.steps), np.nan)
    return Appraisal.unaudited(builder, solved)


def reserve_kwh(data: PlanData) -> Array:
    """By store: what the rule keeps back."""
    return np.clip(data.settings.plain_rule.reserve_soc * column(data.site.storage, "capacity_kwh"), *band_kwh(data))


def _set_points(scenario: Scenario) -> dict[str, Array] | None:
    """By the name of the model's variable."""
    data, site, grid = scenario.data, scenario.data.site, scenario.data.settings.grid
    on = on_duty(scenario) & scenario.usable(site.generators)
    duty_kw = on * column(site.generators, "duty_kw")
    free_kw = scenario.case.available_kw[scenario.case.span] * scenario.usable(site.renewables)
    net_kw = scenario.load_kw.sum(axis=1) - free_kw.sum(axis=1) - duty_kw.sum(axis=1)
    station_kw = np.sqrt(np.maximum((grid.rating_kva or np.inf) ** 2 - scenario.load_kvar.sum(axis=1) ** 2, 0))
    most_in, most_out = (
        np.minimum(station_kw, np.inf if kw is None else kw) for kw in (grid.import_limit_kw, grid.export_limit_kw)
    )

    stores, fleet, rows = _Stores(scenario), _Fleet(scenario), []
    for step in range(data.steps):
        room_kw = most_in[step] + stores.can_give_kw(step).sum() - net_kw[step]
        if room_kw < -SLACK_KW:
            return None
        charging_kw = fleet.charge(step, max(room_kw, 0))
        drawn_kw = net_kw[step] + charging_kw.sum()
        store_kw = stores.meet(step, drawn_kw, most_in[step] - drawn_kw)
        spilt_kw = max(store_kw.sum() - drawn_kw - most_out[step], 0)
        used = max(1 - spilt_kw / max(free_kw[step].sum(), SLACK_KW), 0)
        rows.append((charging_kw, fleet.track_kwh.copy(), store_kw, stores.kwh, free_kw[step] * used))
    charging_kw, track_kwh, store_kw, store_kwh, renewable_kw = map(np.array, zip(*rows, strict=True))
    return {
        "on": on,
        "starts": np.diff(np.vstack([scenario.start.on, on]), axis=0).clip(0),
        "generator_kw": duty_kw,
        "renewable_kw": renewable_kw,
        "stay_charge_kw": charging_kw,
        "track_kwh": track_kwh,
        "store_charge_kw": (-store_kw).clip(0),
        "store_discharge_kw": store_kw.clip(0),
        "store_kwh": store_kwh,
    }


class _Stores:
    """They take what the site would export, and give what it would import until they are down to the reserve."""

    def __init__(self, scenario: Scenario) -> None:
        data, stores = scenario.data, scenario.data.site.storage
        self.hours, self.kwh, self._kept = data.hours, scenario.start.store_kwh, kept_share(data)
        self._capacity_kwh, self._taper_hours = column(stores, "capacity_kwh"), column(stores, "taper_hours")
        self._full_kwh, self._reserve_kwh = band_kwh(data)[1], reserve_kwh(data)
        self._into, self._out, _ = np.array([store.losses for store in stores]).reshape(-1, 3).T
        self._in_kw, self._out_kw = scenario.usable(stores) * column(stores, "in_kw"), out_kw(scenario)
        self._from_grid = np.array([getattr(store, "charge_from_grid", True) for store in stores], bool)

    def can_give_kw(self, step: int) -> Array:
        return np.clip((self._kept * self.kwh - self._reserve_kwh) * self._out / self.hours, 0, self._out_kw[step])

    def meet(self, step: int, drawn_kw: float, room_kw: float) -> Array:
        """Each one's output. `drawn_kw` is the site's import without them, and `room_kw` what may be added to it."""
        left_kwh, per_kw = self._kept * self.kwh, self._into * self.hours
        tapered_kw = (self._capacity_kwh - left_kwh) / (self._taper_hours + per_kw)
        can_take_kw = np.minimum((self._full_kwh - left_kwh) / per_kw, tapered_kw).clip(0, self._in_kw[step])
        kw = _shared(drawn_kw, self.can_give_kw(step)) - _shared(-drawn_kw, can_take_kw)
        # The grid makes up what leaks from the reserve, and no more: filling it would be a cost of the plan before.
        leaked_kw = ((np.minimum(self._reserve_kwh, self.kwh) - left_kwh) / per_kw + kw).clip(0, can_take_kw + kw)
        kw = kw - _shared(room_kw + kw.sum(), leaked_kw * (kw <= 0) * self._from_grid)
        self.kwh = left_kwh - np.where(kw > 0, kw / self._out, kw * self._into) * self.hours
        return kw


class _Fleet:
    """First come, first served, at full power, until each has what it wants. Elastic loads start when they may."""

    def __init__(self, scenario: Scenario) -> None:
        self._stays = stays = scenario.data.stays
        self.hours, self.track_kwh = scenario.data.hours, scenario.start.track_kwh.copy()
        self._rated_kw = stays.table["charger_kw"].to_numpy(float)
        works = scenario.usable(stays.hubs)[:, stays.hub] & (self._rated_kw >= stays.least_kw)
        self._most_kw = stays.share[scenario.case.span] * self._rated_kw * works
        self._queue = np.argsort(stays.table["arrival"].to_numpy("datetime64[us]"), kind="stable")
        self._in_hub = stays.in_hub[self._queue]
        self._limit_kw, self._chargers = (
            np.array([getattr(hub, name, None) or np.inf for hub in stays.hubs])[stays.hub[self._queue]]
            for name in ("limit_kw", "chargers")
        )

    def charge(self, step: int, room_kw: float) -> Array:
        """By stay."""
        stays, queue = self._stays, self._queue
        back = stays.linked & (stays.first == step)
        self.track_kwh[stays.track[back]] = (self.track_kwh[stays.track[back]] - stays.trip_kwh[back]).clip(0)
        per_kw = stays.charge_efficiency * self.hours
        kw = ((stays.wanted_kwh - self.track_kwh[stays.track]) / per_kw).clip(0, self._most_kw[step])[queue]
        rated_kw = np.maximum(self._rated_kw[queue], SLACK_KW)
        # A vehicle that is done frees its charger at once, which is kinder than life.
        kw = self._in_turn(self._in_turn(kw / rated_kw, self._chargers) * rated_kw, self._limit_kw)
        by_stay = np.zeros(len(queue))
        by_stay[queue] = (room_kw - kw.cumsum() + kw).clip(0, kw)
        np.add.at(self.track_kwh, stays.track, by_stay * per_kw)
        return by_stay

    def _in_turn(self, wanted: Array, hub_has: Array) -> Array:
        """What those ahead in the same hub leave."""
        ahead = ((wanted[:, None] * self._in_hub).cumsum(axis=0) * self._in_hub).sum(axis=1) - wanted
        return np.asarray((hub_has - ahead).clip(0, wanted))


def _shared(total_kw: float, most_kw: Array) -> Array:
    return np.asarray(most_kw * np.clip(total_kw / max(most_kw.sum(), SLACK_KW), 0, 1))
