"""Vehicles that leave short, and what in the schedule kept each from its energy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from engine import words
from engine.arrays import Array
from engine.assess.tables import by_step
from engine.assets.vehicles.set_points import IDLE_KW
from engine.model.data import PlanData
from engine.physics.schedule import SHORT_KWH, Schedule
from engine.records import Finding
from engine.site.schema import GRID

# A limit counts as reached this near to it: a rating is kept by a polygon inside it, and losses are approximate.
NEARLY = 0.99
# Each cause, and its remedy.
CAUSES = {
    "stay": ("the stay is too short for the vehicle's charging power", "lengthen the stay"),
    "begun": ("part of the plan's first step was already past", "charge by hand until the next step"),
    "chargers": ("every charger is taken", "add chargers"),
    "lot": ("the lot is at its limit", "raise the lot's limit_kw"),
    "connection": ("the connection is at its limit", "move other load out of those hours"),
    "reserve": ("energy is stored first for an outage", "check the risk on the Security page"),
    "least": ("what it could still take is under the lot's least power", "check min_kw in lots.csv"),
    "out": ("the lot is out of service", "move that work"),
    "island": ("the grid is out, and other load comes first", "charge elsewhere"),
    "money": ("the price or demand charge is more than lost_load.shed_to_save accepts", "turn shed_to_save off"),
    "other": ("the feeder's limits or the outage reserves leave no room", "look at the Network page for those hours"),
    "outage": ("in an outage chargers stop or feed the island", ""),
}


def about_vehicles(data: PlanData, schedule: Schedule, outage: bool = False) -> Iterator[Finding]:
    short = schedule.stays[schedule.stays["short_kwh"] > SHORT_KWH].sort_values("short_kwh", ascending=False)
    if not len(short):
        return
    names, yard = tuple(short["vehicle"].unique()), None if outage else _Yard(data, schedule)
    found = [(row.vehicle, yard.causes(row) if yard else {"outage"}) for row in short.itertuples()]
    whose = {key: own for key in CAUSES if (own := list(dict.fromkeys(name for name, keys in found if key in keys)))}
    reasons = [CAUSES[key][0] + f" ({words.listed(own)})" * (len(own) < len(names)) for key, own in whose.items()]
    by_vehicle = short.groupby("vehicle", sort=False, observed=True)["short_kwh"].sum()
    each = [f"{name} ({words.amount(kwh, 'kWh')})" for name, kwh in by_vehicle.items()]
    consequence = f"{words.amount(short['short_kwh'].sum(), 'kWh')} will be missing: {words.listed(each)}."
    helpers = data.site.storage or data.site.renewables or any(not unit.standby_only for unit in data.site.generators)
    if helpers and "connection" in whose and not short["leaves"].all():
        consequence += " It may be less: after the plan's end no battery, sun, wind or tank is counted on."
    yield Finding(
        code="vehicle_short",
        severity="warning",
        cause=f"{words.count(len(names), 'vehicle')} cannot be charged in time, since {'; and '.join(reasons)}.",
        consequence=consequence,
        action=", or ".join(filter(None, ["Tell the drivers", *(CAUSES[key][1] for key in whose)])) + ".",
        start=short["departure"].min(),
        end=short["departure"].max(),
        subjects=names,
    )


class _Yard:
    """The published powers, by step and stay or by step and lot."""

    def __init__(self, data: PlanData, schedule: Schedule) -> None:
        self.data, self.stays, times = data, data.stays, data.forecast.times[: data.steps]
        self.drawn_kw = -np.nan_to_num(by_step(schedule.vehicles, "stay", range(len(data.stays.hub)), "p_kw", times))
        self.lit = by_step(schedule.devices, "device", [lot.name for lot in data.site.lots], "on", times) > 0
        self.grid_kw, self.grid_kvar, self.connected = (
            by_step(schedule.devices, "device", [GRID], name, times)[:, 0] for name in ("p_kw", "q_kvar", "leads")
        )
        filling = set()
        for table in (schedule.vehicles, schedule.devices):
            before_kwh = table["energy_kwh"] + table["p_kw"] * data.hours
            filling |= set(table["time"][(table["p_kw"] < -IDLE_KW) & (table["reserve_kwh"] > before_kwh.clip(0))])
        self.for_reserve = times.isin(filling)
        """By step: a store or vehicle is charged up to its reserve."""

    def causes(self, row: Any) -> set[str]:
        """Its stay, if it could not be served even alone; and whatever held it back in a step with power to spare."""
        stays, stay, hours = self.stays, row.stay, self.data.hours
        share, rating = stays.share[: self.data.steps, stay], row.charger_kw
        if rating < stays.least_kw[stay]:
            return {"least"}
        later = stays.share[self.data.steps :, stay]
        if later @ self.data.whole_known_out[self.data.steps : len(stays.share)] and self.data.site.has_grid:
            return {"island"}
        reach_kwh = rating * (stays.leaves[stay] - max(stays.arrives[stay], 0)) * hours * stays.charge_efficiency[stay]
        causes = {"stay"} if stays.wanted_kwh[stay] - row.start_kwh > reach_kwh + SHORT_KWH else set()
        spare = np.flatnonzero((share > 0) & (self.drawn_kw[:, stay] < NEARLY * share * stays.planned_kw[stay]))
        unexplained = "money" if self.data.settings.lost_load.shed_to_save else None
        causes |= {cause for step in spare.tolist() if (cause := self._held_back(step, row) or unexplained)}
        if self.for_reserve[spare].any() and causes & {"chargers", "lot", "connection"}:
            causes.add("reserve")
        return causes or {"other"}

    def _held_back(self, step: int, row: Any) -> str | None:
        stays, stay, grid = self.stays, row.stay, self.data.settings.grid
        lot, in_lot = self.data.site.lots[stays.hub[stay]], stays.hub == stays.hub[stay]
        if not self.lit[step, stays.hub[stay]]:
            return "out" if self.connected[step] else "island"
        begun_kw = self.data.state.first_step_stay_kw.get(row.vehicle, np.inf) if step == 0 else np.inf
        if self.connected[step] and self.drawn_kw[step, stay] >= NEARLY * begun_kw * stays.share[step, stay] - IDLE_KW:
            return "begun"
        idle = abs(self.drawn_kw[step, stay]) <= IDLE_KW
        most_in = np.sqrt(max((grid.rating_kva or np.inf) ** 2 - self.grid_kvar[step] ** 2, 0))
        most_in = min(most_in, np.inf if grid.import_limit_kw is None else grid.import_limit_kw)
        vehicles = stays.hub < len(self.data.site.lots)
        others_kw = self.grid_kw[step] - self.drawn_kw[step, vehicles].sum()
        limits: dict[str, tuple[float, float]] = {"lot": (lot.limit_kw or np.inf, self._peak_kw(step, stay, in_lot))}
        if self.connected[step]:
            limits["connection"] = most_in, others_kw + self._peak_kw(step, stay, vehicles)
        if reached := [name for name, (limit, kw) in limits.items() if kw >= NEARLY * limit]:
            return reached[0]
        if idle and (abs(self.drawn_kw[step, in_lot]) > IDLE_KW).sum() >= (lot.chargers or np.inf):
            return "chargers"
        plugged_hours = stays.share[step, stay] * self.data.hours
        space_kw = (row.capacity_kwh - row.final_kwh) / stays.charge_efficiency[stay] / plugged_hours
        if idle and min(space_kw, *(limit - kw for limit, kw in limits.values())) < lot.min_kw:
            return "least"
        return None if self.connected[step] else "island"

    def _peak_kw(self, step: int, stay: int, among: Array) -> float:
        """The most that these draw at once while this stay is there."""
        own, per_kw = self.stays.moments(step, among)
        return float((per_kw @ self.drawn_kw[step, own])[per_kw[:, own == stay][:, 0] > 0].max(initial=0))
