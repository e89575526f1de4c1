"""The notices that are due. They follow from the store, so one that could not be delivered is simply due again."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from typing import get_args
from zoneinfo import ZoneInfo

import pandas as pd

from engine.assess.plan import Plan
from engine.errors import DaybreakError
from engine.forecast.report import age_text
from engine.jobs.changes import blindness, threats
from engine.jobs.concerns import concerns
from engine.jobs.delivery import Courier, Notice, Sender, addresses, send_by_apprise
from engine.jobs.fit import UNSEEN, grid_unseen, overtaken
from engine.jobs.set_points import share_held
from engine.jobs.shortfall import SHORT
from engine.jobs.starting import JUST_BEGUN
from engine.jobs.unshed import WHO
from engine.site.operations import NoticeKind
from engine.site.schema import Site
from engine.site.settings import Settings
from engine.store import Entry, Store
from engine.store.exports.document import approval_words, local, status_words
from engine.store.exports.outdated import verdict_instead, withheld
from engine.store.news import LIKELIER, span
from engine.store.schema import utc

log = logging.getLogger("daybreak.notices")
FAMILIES: dict[NoticeKind, tuple[NoticeKind, ...]] = {
    "critical_at_risk": ("islanded", "reserve_short", "approval_needed"),
    "window_opened": ("outage_announced",),
    "run_failed": ("site_broken", "watch_blind", "approval_ending", "link_down", "reading_questioned", "clock_wrong"),
}
"""Whoever has asked for one of these kinds wants its relatives too."""
_DAY = timedelta(days=1)
_MARKS_HOURS = (3, 12, 24, 48)
"""Until critical load is lost. Falling below each is news."""


def due_notices(settings: Settings, store: Store, now: datetime, site: Site | None = None) -> list[Notice]:
    """The most urgent first."""
    wanted = {kind for asked in settings.notices.send for kind in (asked, *FAMILIES.get(asked, ()), "self_approved")}
    entry = store.operating(now, settings.name)
    entry = entry if entry and entry.covers(now) else None
    why = cache(lambda: overtaken(store, entry, now, site, verdict=False) if entry else "")
    sources: list[Callable[[], Iterable[Notice]]] = [
        lambda: _run_failed(settings, store, now),
        lambda: _concerns(site, store, now),
        lambda: _self_approved(store, now),
        lambda: _plan_ready(store, entry, now, why(), site) if entry else (),
        lambda: _unquoted(_announced(store.load(entry.id), now, why()), why()) if entry else (),
        lambda: _unquoted(_running_down(store, entry, now, site), why()) if entry else (),
        lambda: _unquoted(_deliveries_needed(store.load(entry.id)), why()) if entry else (),
        lambda: _windows(store.load(entry.id)) if entry else (),
        lambda: (
            _unquoted(
                _at_risk(store.load(entry.id), _followed_instead(store, entry, now, site), not entry.approval), why()
            )
            if entry
            else ()
        ),
    ]
    found: list[Notice] = []
    for source in sources:
        try:
            found += source()
        except DaybreakError as error:
            log.error("%s", error)
        except Exception:  # one notice's fault must not silence the others
            log.exception("A notice could not be written")
    found = [one for one in found if one.kind in wanted and (one.hours is None or one.hours[1] > now)]
    return sorted(_together(found), key=lambda notice: get_args(NoticeKind).index(notice.kind))


def _together(notices: list[Notice]) -> Iterator[Notice]:
    """Risks to critical load in the same hours get the same words, which the courier sends only once."""
    spans = [(one, one.hours) for one in notices if one.kind == "critical_at_risk" and one.hours]
    for one in notices:
        if one.kind == "critical_at_risk" and one.hours:
            near = (other.body for other, (start, end) in spans if start < one.hours[1] and one.hours[0] < end)
            one = replace(one, body="\n".join(dict.fromkeys(near)))
        yield one


def _unquoted(notices: Iterable[Notice], why: str) -> Iterator[Notice]:
    """Bad news from a plan that the facts have overtaken is still sent, but without its figures."""
    for one in notices:
        body = f"{why} Critical load was at risk even before that, and the plan's figures no longer hold."
        yield replace(one, body=body) if why and one.kind == "critical_at_risk" else one


def _run_failed(settings: Settings, store: Store, now: datetime) -> Iterator[Notice]:
    zone, status = settings.timezone, store.status()
    if status.failure and status.failed_at:
        entry, day = store.operating(now, settings.name), status.failed_at.astimezone(ZoneInfo(zone)).date()
        left = f"The last good plan, {entry.id}, ends {local(entry.end, zone)}." if entry else "There is no plan."
        body = f"{status.failure}\n{left} Daybreak keeps trying."
        yield Notice("run_failed", f"{day} {status.last_success}", "the run failed", body)


def _concerns(site: Site | None, store: Store, now: datetime) -> Iterator[Notice]:
    for one in concerns(site, store, now):
        if one.key is not None:
            title = one.title[0].lower() + one.title[1:]
            yield Notice(one.kind, one.key, title, one.text, one.hours, one.harm_at, one.size)


def _self_approved(store: Store, now: datetime) -> Iterator[Notice]:
    for entry in store.entries()[::-1]:
        if (act := entry.approval) and act.who == WHO and abs(now - act.time) < timedelta(days=1):
            yield Notice("self_approved", entry.id, "a plan approved itself", f"{act.detail} Plan {entry.id}.")


def _plan_ready(store: Store, entry: Entry, now: datetime, why: str, site: Site | None) -> Iterator[Notice]:
    plan = withheld(store.load(entry.id), why)
    summary, lines = plan.summary, [UNSEEN] * (not plan.state.islanded and grid_unseen(site or plan.site, store))
    old = [note for note in summary.sources if note.kind in ("weather", "alerts") and note.as_of]
    if blind := blindness(plan.forecast, ("weather", "alerts")):
        ages = [f"{note.kind} {age_text(pd.Timestamp(now) - note.as_of)} old" for note in old if note.status == "stale"]
        lines.append(f"Made from {' and '.join(ages) or 'missing data'}: a storm could be missed.")
    lines += [summary.verdict, *summary.changes, f"Plan {plan.id}. {approval_words(entry)}."]
    lines += [] if summary.status == "optimal" else [f"Status {status_words(entry, summary)}."]
    lines += [blind] if blind else []
    # A plan that only catches up with one which still waits for approval is no news.
    while entry.parent and (said := store.load(entry.id).summary.changes) and said[0].startswith(SHORT):
        if not store.is_whole(entry.parent) or (parent := store.entry(entry.parent)).approval:
            break
        entry = parent
    yield Notice("plan_ready", entry.id, "a plan is ready", "\n".join(dict.fromkeys(lines)))


def _nearness(lost: datetime | None, now: datetime) -> tuple[float, float]:
    """The marks that have been passed, as a notice's size."""
    return sum(lost is not None and lost - now < timedelta(hours=mark) for mark in _MARKS_HOURS), 0.5


def _announced(plan: Plan, now: datetime, why: str) -> Iterator[Notice]:
    """One for each outage, and another when it moves. An estimated end moves by itself, and is no news."""
    summary, zone = plan.summary, plan.summary.timezone
    verdict = verdict_instead(why) if why else summary.verdict
    known = [one for one in summary.announced if not one.end_estimated]
    for one in known:
        title = "an outage is announced" if one.start and one.start > summary.start else "the grid is off"
        start = local(one.start, zone, "%a %H:%M") if one.start else "Now"
        end = local(one.end, zone, "%a %H:%M") if one.end else "further notice"
        which = f"{start} until {end}{f': {one.reason}' * bool(one.reason)}. " * (len(known) > 1)
        hours = (one.start or summary.start, one.end or max(summary.end, (one.start or summary.end) + _DAY))
        yield Notice("outage_announced", f"{one.start} {one.end} {one.reason}", title, which + verdict, hours)
    for finding in summary.findings:
        if finding.code in ("announced_outage", "islanded_now", "fuel_low") and finding.severity == "critical":
            body, since = f"{finding.cause} {finding.consequence} {finding.action}", finding.start or summary.start
            hours = (since, finding.end or max(summary.end, since + _DAY))
            island, title = summary.island, "critical load is at risk"
            lost = (island.planned_until or island.critical_until) if island else None
            yield Notice("critical_at_risk", finding.code, title, body, hours, lost, _nearness(lost, now))


def _running_down(store: Store, entry: Entry, now: datetime, site: Site | None) -> Iterator[Notice]:
    """An island may outlast the end that was assumed for it, and fuel takes time to come."""
    plan = store.load(entry.id)
    summary, table = plan.summary, plan.tables["survival"]
    guess = next((one.end for one in summary.announced if one.end_estimated), None)
    if guess is None or table.empty or summary.island is None or not summary.island.enough:
        return
    # The other load that has been served since the plan's start is spent. Of the rows around now, the worse counts.
    rows = table.iloc[max(int((table["time"] <= now).sum()) - 1, 0) :]
    rows = rows.iloc[: 1 + (now > max(rows["time"].iloc[0], entry.created) + JUST_BEGUN)]
    exact = rows[~rows["critical_at_least"].astype(bool) & rows["critical_hours"].notna()]
    if exact.empty:
        return
    share = share_held(site or plan.site, store, entry, max(now, entry.start))
    lost = (exact["time"] + pd.to_timedelta(exact["critical_hours"] * share, unit="h")).min().floor("s").to_pydatetime()
    if (size := _nearness(lost, now))[0]:
        by, until, back = (
            local(time, summary.timezone, "%a %H:%M") for time in (max(rows["time"].iloc[-1], now), lost, guess)
        )
        body = (
            f"The island has no known end. Even with all other load shed by {by}, critical load lasts only until "
            f"{until}. The plan is made as if the grid were back by {back}. "
            "Shed load, order fuel, or report when the grid is expected."
        )
        title = "critical load is at risk"
        yield Notice("critical_at_risk", "running down", title, body, (summary.start, guess), lost, size)


def _deliveries_needed(plan: Plan) -> Iterator[Notice]:
    """One for each delivery, however many plans count on it."""
    for one in plan.summary.findings:
        if one.code == "delivery_needed":
            key, body = (
                f"{one.code} {one.subjects} {utc(one.start or plan.summary.start)}",
                f"{one.cause} {one.consequence} {one.action}",
            )
            yield Notice("critical_at_risk", key, "critical load depends on a delivery", body)


def _windows(plan: Plan) -> Iterator[Notice]:
    """A new kind of warning is news even inside a window that has been announced."""
    zone, alerts = plan.summary.timezone, threats(plan.site, plan.forecast)
    for window in plan.summary.windows:
        chance = f"{span(window, zone)}: {window.probability:.0%} chance of losing the grid. {window.reason}."
        title, size = "a window has opened", (window.probability, LIKELIER)
        inside = alerts[(alerts["start"] < window.end) & (alerts["end"] > window.start)].drop_duplicates("event")
        for alert in inside.itertuples():
            body = f"{alert.event}, {local(alert.start, zone, '%a %H:%M')} to {local(alert.end, zone, '%a %H:%M')}."
            hours = (alert.start, alert.end)
            yield Notice("window_opened", alert.event, title, f"{body} {chance}", hours, alert.start, size)
        if inside.empty:
            yield Notice("window_opened", "", title, chance, (window.start, window.end), window.start, size)


def _followed_instead(store: Store, operating: Entry, now: datetime, site: Site | None) -> Plan | None:
    """The approved plan while this one waits, as long as its survival holds."""
    approved = store.approved(now)
    if operating.approval or not (approved and approved.covers(now)):
        return None
    return None if overtaken(store, approved, now, site, verdict=False) else store.load(approved.id)


def _at_risk(plan: Plan, followed: Plan | None = None, waits: bool = False) -> Iterable[Notice]:
    """Critical load that the schedule sheds, or that would not outlast an outage that starts in a window.

    While `plan` `waits` for approval, its windows meet the survival of the plan that is `followed`.
    """
    zone, title = plan.summary.timezone, "critical load is at risk"
    shed = plan.tables["buses"].groupby("time")["critical_shed_kw"].sum()
    if len(shed := shed[shed > 0.01]):
        kwh = float(shed.sum() * plan.forecast.step_hours)
        first, last = shed.index[0], shed.index[-1] + plan.forecast.step
        body = (
            f"The plan cannot serve {kwh:,.1f} kWh of critical load between "
            f"{local(first, zone, '%a %H:%M')} and {local(last, zone, '%a %H:%M')}."
        )
        yield Notice("critical_at_risk", "shed", title, body, (first, last), first, (kwh, 1.0))
    if plan.summary.indices.critical_survival_hours is None:
        return
    cases = [("If", plan)] if followed is None else [("As approved: if", followed), ("With the new plan: if", plan)]
    for window in plan.summary.windows:
        lines, lacks = [], 0.0
        for lead, one in cases:
            hours = one.tables["survival"].merge(plan.tables["steps"][["time", "outage_hours"]], on="time")
            exact = ~hours["critical_at_least"].astype(bool)
            short = hours[(hours["critical_hours"] < hours["outage_hours"] - 1e-6) & exact]
            gap = hours["time"].diff().min() if len(hours) > 1 else plan.forecast.step
            # The window's end stands for its last minute, by which a plan may have emptied a store.
            inside = short[(short["time"] > window.start - gap) & (short["time"] <= window.end)]
            if len(inside):
                worst = inside.loc[inside["critical_hours"].idxmin()]
                lacks = max(lacks, float(worst["outage_hours"] - worst["critical_hours"]))
                lasts = int(worst["critical_hours"] * 10 + 1e-6) / 10
                lines.append(
                    f"{lead} the grid fails at {local(worst['time'], zone, '%a %H:%M')}, critical load lasts "
                    f"{lasts:g} h of an outage of {worst['outage_hours']:.3g} h."
                )
        if lines:
            if waits and followed is None:
                lines.insert(0, "Until the new plan is approved, survival may be shorter than this.")
            body = " ".join([*lines, f"{window.reason}."])
            yield Notice(
                "critical_at_risk", "window", title, body, (window.start, window.end), window.start, (lacks, 1.0)
            )


class Notifier:
    """Sends each notice once to each address. Call it while holding the loop's lock."""

    def __init__(self, store: Store, send: Sender = send_by_apprise) -> None:
        self._store, self._courier = store, Courier(store, send)

    def deliver(
        self, settings: Settings, now: datetime, site: Site | None = None, only: Collection[NoticeKind] | None = None
    ) -> None:
        notices = due_notices(settings, self._store, now, site) if addresses() else []
        self._courier.deliver([one for one in notices if not only or one.kind in only], settings, now, not only)
