"""Whether the approved schedule still fits the site, and what it asks of each device now."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from engine.assess.plan import Plan
from engine.jobs.changes import LIKELIER, span
from engine.jobs.course import Course
from engine.jobs.shortfall import shortfalls
from engine.jobs.track import track
from engine.risk.schema import Window
from engine.site.schema import GRID, Site
from engine.store import Entry, Store
from engine.store.exports.document import TIME_FORMAT, local
from engine.store.measured import islanded
from engine.store.schema import utc

Code = Literal["unapproved", "not_started", "ended", "islanded", "grid_back", "reserve_short", "window", "outages"]


@dataclass(frozen=True)
class Misfit:
    code: Code
    message: str


@dataclass(frozen=True)
class Fit:
    approved: Entry | None
    operating: Entry | None
    in_force: bool
    islanded: bool
    misfits: tuple[Misfit, ...]

    def has(self, *codes: Code) -> bool:
        return any(misfit.code in codes for misfit in self.misfits)

    @property
    def successor(self) -> Entry | None:
        """The newer plan that is to replace the approved one."""
        return self.operating if self.operating and self.approved and self.operating.id != self.approved.id else None


def fit(store: Store, now: datetime, site: Site | None = None) -> Fit:
    """`site` is as it is now. Default: the operating plan's."""
    approved, operating = store.approved(now), store.operating(now)
    island = islanded(store.readings(now), now)[0]
    if approved is None or operating is None:
        return Fit(None, operating, False, island, (Misfit("unapproved", "No plan has been approved."),))
    plan, newest, zone = store.load(approved.id), store.load(operating.id), approved.timezone
    site, in_force, found = site or newest.site, approved.start <= now < approved.end, []
    if now >= approved.end:
        ended = Misfit("ended", f"The approved plan ended {local(approved.end, zone, '%a %H:%M')}.")
        return Fit(approved, operating, False, island, (ended,))
    if not in_force:
        found.append(Misfit("not_started", f"The approved plan starts {local(approved.start, zone, '%a %H:%M')}."))
    planned = track(store, approved.id)
    step = planned.step(now)
    if island and not planned.islanded[step]:
        found.append(Misfit("islanded", "The site is islanded, and the approved plan counts on the grid."))
    if not island and plan.state.islanded and planned.islanded[: step + 1].all():
        found.append(Misfit("grid_back", "The grid is back, and the approved plan is for an island."))
    found += [Misfit("reserve_short", one.text) for one in shortfalls(site, store, approved, now) if one.needed_by]
    for window in unprepared(plan, newest, now):
        found.append(Misfit("window", f"The approved plan is not made for {span(window, zone)}: {window.reason}."))
    if _out(site, now, approved.end) - _out(plan.site, now, approved.end):
        found.append(Misfit("outages", "The approved plan does not know of an outage, or of a device out of service."))
    return Fit(approved, operating, in_force, island, tuple(found))


def unprepared(plan: Plan, newer: Plan, now: datetime) -> list[Window]:
    """The newer plan's windows of which this one does not know all that lies ahead, or not how likely they are."""
    return [
        window
        for window in newer.summary.windows
        if window.end > now
        and window.start < plan.summary.end
        and not any(
            known.start <= max(window.start, now, plan.summary.start)
            and known.end >= min(window.end, plan.summary.end)
            and (known.probability >= window.probability - LIKELIER or window.end > known.end)
            for known in plan.summary.windows
        )
    ]


def _out(site: Site, now: datetime, end: datetime) -> set[object]:
    ahead = (one for one in site.outages if (one.end is None or one.end > now) and (one.start or now) < end)
    return {*((one.what, one.start, one.end) for one in ahead), *site.settings.adjust.devices_out}


def survival_now(store: Store, found: Fit, now: datetime, site: Site | None = None) -> float | None:
    """The hours that critical load lasts from now under the plan in force. None where its figure no longer holds."""
    if found.approved is None or not found.in_force or found.has("islanded", "outages"):
        return None
    plan, planned = store.load(found.approved.id), track(store, found.approved.id)
    site, table = site or plan.site, plan.tables["survival"]
    # The present lies between two rows, and the lower one is safe.
    hours = table["critical_hours"].iloc[max(int((table["time"] <= now).sum()) - 1, 0) :].iloc[:2]
    if hours.empty or hours.isna().any() or shortfalls(site, store, found.approved, now):
        return None
    share, floors = 1.0, {one.name: one.min_soc * one.capacity_kwh for one in site.storage}
    for name, level in Course(site, store, now, now).levels().items():
        floor = floors.get(name, 0.0)
        if name in planned.levels_kwh and (usable := planned.level_kwh(name, now) - floor) > 1e-3:
            share = min(share, max(level.kwh - floor, 0.0) / usable)
    return float(hours.min()) * share


def set_points(store: Store, now: datetime, site: Site) -> dict[str, Any]:
    """What the plan in force asks now. Whatever is withdrawn is null, so that a receiver drops its old value."""
    found = fit(store, now, site)
    blank = dict.fromkeys(("p_kw", "q_kvar", "on", "target_kwh", "target_soc_percent", "reserve_kwh"))
    devices = {name: dict(blank) for name in (*(device.name for device in site.devices), GRID)}
    document: dict[str, Any] = {
        "time": _stamp(now),
        **dict.fromkeys(("plan_id", "valid_until", "survival_hours", "next_window")),
        "fits": not found.misfits,
        "reasons": [vars(misfit) for misfit in found.misfits],
        "islanded": found.islanded,
        "devices": devices,
    }
    # A schedule that draws on a grid which is gone cannot be followed.
    if found.approved is None or found.operating is None or not found.in_force or found.has("islanded"):
        return document
    planned, rows = track(store, found.approved.id), store.load(found.approved.id).tables["devices"]
    step, capacities = planned.step(now), {one.name: one.capacity_kwh for one in site.storage}
    for row in rows[(rows["time"] == planned.time(step)) & rows["device"].isin(devices)].itertuples():
        capacity = capacities.get(row.device)
        percent = 100 * row.energy_kwh / capacity if capacity else None
        values = (row.p_kw, row.q_kvar, bool(row.on), row.energy_kwh, percent, row.reserve_kwh)
        devices[row.device] = dict(zip(blank, map(_number, values), strict=True))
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


def _stamp(time: datetime) -> str:
    return utc(time).strftime(TIME_FORMAT)


def _number(value: Any) -> Any:
    if value is None or isinstance(value, bool):
        return value
    return None if value != value else round(float(value), 3) + 0.0
