"""What the approved plan asks of each device now, and how long critical load would last."""

from datetime import datetime, timedelta
from typing import Any

import pandas as pd

from engine.jobs.course import Course
from engine.jobs.fit import NOT_TO_BE_FOLLOWED, SURVIVAL_STANDS, Fit, fit
from engine.jobs.shortfall import shortfalls
from engine.jobs.slack import BEHIND
from engine.jobs.track import track
from engine.jobs.unshed import beyond_plan_kw
from engine.site.schema import GRID, Site
from engine.store import Entry, Store
from engine.store.exports.document import TIME_FORMAT
from engine.store.schema import utc

_ROUNDING_KWH = 0.01
_METERED_LATELY = timedelta(minutes=30)
_ASKED = ("p_kw", "q_kvar", "on", "target_kwh", "target_soc_percent", "reserve_kwh")


def survival_now(store: Store, found: Fit, now: datetime, site: Site | None = None) -> float | None:
    """The hours that critical load lasts from now under the plan in force. None where its figure no longer holds."""
    if found.approved is None or not found.in_force or any(one.code not in SURVIVAL_STANDS for one in found.misfits):
        return None
    plan = store.load(found.approved.id)
    site, table = site or plan.site, plan.tables["survival"]
    # The present lies between two rows, and the lower one is safe.
    hours = table["critical_hours"].iloc[max(int((table["time"] <= now).sum()) - 1, 0) :].iloc[:2]
    if hours.empty or hours.isna().any() or shortfalls(site, store, found.approved, now):
        return None
    return float(hours.min()) * share_held(site, store, found.approved, now)


def share_held(site: Site, store: Store, entry: Entry, now: datetime) -> float:
    """Of the usable energy that the plan expects now, in the store or tank that lags most, for the load metered."""
    planned, course, share = track(store, entry.id), Course(site, store, now, now), 1.0
    floors = {one.name: one.min_soc * one.capacity_kwh for one in site.storage}
    for name, level in course.levels().items():
        floor = floors.get(name, 0.0)
        if name in planned.levels_kwh and (usable := planned.level_kwh(name, now) - floor) > 1e-3:
            share = min(share, max(level.kwh + _ROUNDING_KWH - floor, 0.0) / usable)
    rows = course.evidence.load
    if len(rows) and len(rows := rows[rows["end"] > now - _METERED_LATELY]):
        expected_kw = sum(planned.load_kw[planned.step(start)] for start in rows["start"])
        if 0 < expected_kw < rows["kw"].sum():
            share *= float(expected_kw / rows["kw"].sum())
    return share


def withdrawn(site: Site, now: datetime, code: str, message: str) -> dict[str, Any]:
    """Whatever is withdrawn is null, so that a receiver drops its old value."""
    return {
        "time": _stamp(now),
        **dict.fromkeys(("plan_id", "valid_until", "survival_hours", "next_window", "islanded")),
        "fits": False,
        "reasons": [{"code": code, "message": message}],
        "devices": {name: dict.fromkeys(_ASKED) for name in (*(device.name for device in site.devices), GRID)},
    }


def set_points(store: Store, now: datetime, site: Site) -> dict[str, Any]:
    found, document = fit(store, now, site), withdrawn(site, now, "", "")
    document |= {"fits": not found.misfits, "reasons": [*map(vars, found.misfits)], "islanded": found.islanded}
    devices = document["devices"]
    if found.approved is None or found.operating is None or not found.in_force or found.has(*NOT_TO_BE_FOLLOWED):
        return document
    planned, rows = track(store, found.approved.id), store.load(found.approved.id).tables["devices"]
    step, stores = planned.step(now), {one.name: one for one in site.storage}
    course = Course(site, store, now, now)
    levels, left_hours = course.levels(), (planned.time(step + 1) - now) / timedelta(hours=1)
    ratings = {one.name: one.powers_kw for one in site.storage}
    ratings |= {one.name: (0.0, one.p_max_kw) for one in site.generators}
    # A plan that does not know of a device's outage has nothing to ask of it.
    unusable = site.out_of_service(now) - store.load(found.approved.id).site.out_of_service(now)
    unusable |= _not_to_be_stopped(course, found.approved)
    rows = rows[(rows["time"] == planned.time(step)) & rows["device"].isin(devices.keys() - unusable)]
    in_doubt = found.has("off_plan", "reserve_short") or course.silent or any(one.stuck for one in levels.values())
    overloaded = beyond_plan_kw(course.evidence, found.approved)[0] > _spare_kw(course, rows)
    if overloaded or (in_doubt and course.islanded_at(now)):
        # To stop a generator now could take the whole island down.
        rows = rows[(rows["kind"] != "generator") | rows["on"].astype(bool)]
    for row in rows.itertuples():
        p_kw, target_kwh, reserve_kwh, percent = row.p_kw, row.energy_kwh, row.reserve_kwh, None
        if found.has("site_edited") and row.device in ratings:
            p_kw = min(max(p_kw, -ratings[row.device][0]), ratings[row.device][1])
        if (unit := stores.get(row.device)) and row.device in levels:
            # A store that lags its plan is asked for nothing that it cannot reach.
            kwh = levels[row.device].kwh
            charge_kw = max(-p_kw, 0.0) if found.islanded or found.has("reserve_short") else unit.powers_kw[0]
            most_kwh = min(kwh + charge_kw * unit.losses[0] * left_hours + _ROUNDING_KWH, unit.capacity_kwh)
            target_kwh, reserve_kwh = min(target_kwh, most_kwh), min(reserve_kwh, most_kwh)
            p_kw = p_kw if kwh > unit.min_soc * unit.capacity_kwh else min(p_kw, 0.0)
            percent = 100 * target_kwh / unit.capacity_kwh
        elif row.device in levels and found.has("reserve_short"):
            target_kwh, reserve_kwh = (min(kwh, levels[row.device].kwh) for kwh in (target_kwh, reserve_kwh))
        values = (p_kw, row.q_kvar, bool(row.on), target_kwh, percent, reserve_kwh)
        devices[row.device] = dict(zip(_ASKED, map(_number, values), strict=True))
    hours = survival_now(store, found, now, site)
    ahead = (window for window in store.load(found.operating.id).summary.windows if window.end > now)
    if window := next(ahead, None):
        times = {"start": _stamp(window.start), "end": _stamp(window.end)}
        document["next_window"] = times | {"probability": _number(window.probability), "reason": window.reason}
    return document | {
        "plan_id": found.approved.id,
        "valid_until": _stamp(planned.time(step + 1)),
        "survival_hours": None if hours is None else int(hours * 100 + 1e-6) / 100,
    }


def _not_to_be_stopped(course: Course, entry: Entry) -> set[str]:
    """Generators that may be carrying an island, and that this plan has off only because it does not know that."""
    site, now = course.site, course.now
    if course.islanded_at(now):
        without = set(course.store.load(entry.id).site.settings.adjust.devices_out)
        return (without & {unit.name for unit in site.generators}) - site.out_of_service(now)
    grid_seen = [utc(one.time) for one in course.readings if "islanded" in one.model_fields_set]
    began = {unit.name: course.evidence.unasked(unit.name, timedelta()) for unit in site.generators}
    return {name for name, time in began.items() if time and not any(seen > time for seen in grid_seen)}


def _spare_kw(course: Course, rows: pd.DataFrame) -> float:
    """What stores and running generators could give beyond these set-points. An empty store can only stop charging."""
    site, levels = course.site, course.levels()
    most_kw = {unit.name: unit.p_max_kw for unit in site.generators if unit.name not in course.evidence.stopped}
    for one in site.storage:
        holds = one.name in levels and levels[one.name].kwh > (one.min_soc + BEHIND) * one.capacity_kwh
        most_kw[one.name] = one.powers_kw[1] * holds
    giving = (row for row in rows.itertuples() if row.device in most_kw and (row.on or row.kind != "generator"))
    return sum(max(most_kw[row.device] - row.p_kw, 0.0) for row in giving)


def _stamp(time: datetime) -> str:
    return utc(time).strftime(TIME_FORMAT)


def _number(value: Any) -> Any:
    if value is None or isinstance(value, bool):
        return value
    return None if value != value else round(float(value), 3) + 0.0
