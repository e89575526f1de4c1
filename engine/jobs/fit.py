"""Whether the approved schedule still fits the site, and whether a plan's figures may still be quoted."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from engine.assess.plan import Plan
from engine.errors import DaybreakError
from engine.jobs.departures import departures
from engine.jobs.edits import edits
from engine.jobs.fuel import described, still_to_come
from engine.jobs.grid import outages_at, unconfirmed_end
from engine.jobs.shortfall import shortfalls
from engine.jobs.track import track
from engine.risk.schema import Window
from engine.site.schema import Site
from engine.store import Entry, Store
from engine.store.exports.document import local
from engine.store.measured import islanded
from engine.store.news import LIKELIER, span

Code = Literal[
    "unapproved",
    "not_started",
    "ended",
    "islanded",
    "grid_back",
    "grid_unseen",
    "reserve_short",
    "off_plan",
    "deliveries",
    "window",
    "outages",
    "site_edited",
]
SURVIVAL_STANDS: tuple[Code, ...] = ("window", "grid_back")
"""The plan is no longer the right one, but what it holds would last as long as it says."""
NOT_TO_BE_FOLLOWED: tuple[Code, ...] = ("islanded", "grid_back")
"""The plan draws on a grid that is gone, or spends stores and fuel beside one that is back."""
UNSEEN = "The link does not hear whether the grid is there. If it has gone, survival is shorter than plans show."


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
    island = _is_island(store, now, site)
    if approved is None or operating is None:
        return Fit(None, operating, False, island, (Misfit("unapproved", "No plan has been approved."),))
    zone, in_force, found = approved.timezone, approved.start <= now < approved.end, []
    if now >= approved.end:
        ended = Misfit("ended", f"The approved plan ended {local(approved.end, zone, '%a %H:%M')}.")
        return Fit(approved, operating, False, island, (ended,))
    if not in_force:
        found.append(Misfit("not_started", f"The approved plan starts {local(approved.start, zone, '%a %H:%M')}."))
    found += _misfits(store, approved, operating, now, site)
    if not island and grid_unseen(site or store.load(operating.id).site, store):
        found.append(Misfit("grid_unseen", UNSEEN))
    return Fit(approved, operating, in_force, island, tuple(found))


def grid_unseen(site: Site, store: Store) -> bool:
    """The link is to tell of an island, and its contact is stale or its broker has been lost."""
    link, status = site.settings.mqtt, store.status()
    if not (link.host and any(one.quantity == "islanded" for one in link.inputs)):
        return False
    cut_off = bool(status.link_failure) and any(end is None for _, end in status.link_gaps)
    return cut_off or "islanded" in dict(status.link_silent)


def overtaken(store: Store, entry: Entry, now: datetime, site: Site | None = None, verdict: bool = True) -> str:
    """Why this plan's survival, or its `verdict`, must not be quoted any more. Empty while it may be.

    Only the operating plan and the approved one speak of the present. The others are history.
    """
    if not entry.covers(now):
        return ""
    operating, approved = store.operating(now), store.approved(now)
    if operating is None or entry.id not in (operating.id, approved and approved.id):
        return ""
    try:
        found = _misfits(store, entry, operating, now, site, quoting=True)
    except DaybreakError:
        return "The plan cannot be checked against the site."
    return " ".join([one.message for one in found if verdict or one.code not in SURVIVAL_STANDS][:2])


def _is_island(store: Store, now: datetime, site: Site | None) -> bool:
    return islanded(store.readings(now), now)[0] or bool(site and not site.has_grid)


def _misfits(
    store: Store, entry: Entry, operating: Entry, now: datetime, site: Site | None, quoting: bool = False
) -> list[Misfit]:
    """A lack that never cuts into the reserve leaves the schedule fit to follow, but not its survival for `quoting`."""
    plan, newest, zone = store.load(entry.id), store.load(operating.id), entry.timezone
    readings, island, listed, own = (
        store.readings(now),
        _is_island(store, now, site),
        site is not None,
        site or plan.site,
    )
    site, planned, it = site or newest.site, track(store, entry.id), "this plan" if quoting else "the approved plan"
    departed = departures(own, store, now)
    found = [Misfit("off_plan", f"{one.cause} {one.consequence}") for one in departed if one.unanswerable]
    if listed and (edited := edits(site, store, entry)):
        found.append(Misfit("site_edited", f"The site has been edited since {it} was made: {' '.join(edited[:3])}"))
    step = planned.step(now)
    if island and not planned.islanded[step]:
        found.append(Misfit("islanded", f"The site is islanded, and {it} counts on the grid."))
    elif not planned.islanded[step] and outages_at(site, readings, now):
        found.append(Misfit("islanded", f"The grid is announced to be off now, and {it} counts on it."))
    elif not planned.islanded[step] and unconfirmed_end(site, store, now):
        found.append(Misfit("islanded", "Nobody has confirmed that the grid is back, and the plan counts on it."))
    if not island and plan.state.islanded and planned.islanded[: step + 1].all():
        found.append(Misfit("grid_back", f"The grid is back, and {it} is for an island."))
    lacking = shortfalls(site, store, entry, now)
    found += [Misfit("reserve_short", one.text) for one in lacking if one.needed_by or quoting]
    found += [Misfit("off_plan", one.cause) for one in departed if not (one.unanswerable or one.known_to(plan))]
    # Without the site's own table, the newest plan lacks what is already in its starting fuel.
    for one in (plan.site if listed else still_to_come(plan.site, newest.forecast)).refills:
        ordered, counted = (
            sum(due.fuel_kwh for due in known.refills if due.generator == one.generator and now <= due.time <= one.time)
            for known in (site, plan.site)
        )
        if one.time >= now and ordered < counted:
            found.append(
                Misfit("deliveries", f"{it.capitalize()} counts on {described(one, site)}, which has changed.")
            )
    for window in unprepared(plan, newest, now):
        if operating.approval and now < operating.start <= window.start:
            continue  # the plan for it is approved, and takes over in time
        found.append(Misfit("window", f"{it.capitalize()} is not made for {span(window, zone)}: {window.reason}."))
    if _out(site, now, entry.end) - _out(plan.site, now, entry.end):
        found.append(Misfit("outages", f"{it.capitalize()} does not know of an outage, or of a device out of service."))
    return found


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
