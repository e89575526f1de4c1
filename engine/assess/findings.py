"""What needs the operator, in plain words: cause, consequence and what to do."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

from engine import words
from engine.model.data import PlanData
from engine.records import Finding
from engine.risk.schema import Window, foremost
from engine.risk.windows import Risk
from engine.solve.run import Solved

_PREPARED_LATER = "The next plans will prepare for it."


def about_storms(data: PlanData, risk: Risk, solved: Solved) -> Iterator[Finding]:
    if all(case.critical_only for case in solved.branches):
        action = "This plan does not prepare for it. Run a drill to see what an outage would do."
    elif solved.reserve_kwh.any():
        tanks = ", and check the generators' fuel" if data.site.generators else ""
        action = f"Keep the stores at or above their reserves{tanks}."
    else:
        action = "No reserve is worth holding for it. Run a drill to see what an outage would do."
    windows, after = (tuple(_threats(data, group)) for group in (risk.windows, risk.later_windows))
    if windows:
        yield _storm(data, windows, foremost(after, windows), action)
    elif after:
        fuel = "Check the generators' fuel in good time."
        later = _storm(data, foremost(after), (), fuel if data.site.generators else _PREPARED_LATER)
        yield later.model_copy(update={"code": "later_window", "severity": "info"})
    if risk.unknown.any() and not any(finding.code == "weather_missing" for finding in data.forecast.findings):
        yield Finding(
            code="weather_missing",
            severity="warning",
            cause=f"No wind is known for {words.periods(data, data.forecast.times[: data.steps][risk.unknown])}.",
            consequence="The storm risk then is unknown, and no reserve is held for it.",
            action="Give the site a weather source, or check a forecast yourself.",
        )
    if not data.settings.islanding.use_weather and data.site.has_grid:
        yield Finding(
            code="weather_ignored",
            severity="warning",
            cause="The weather and alerts are switched off for this plan.",
            consequence="No storm opens a window, and the unserved energy shown assumes calm weather.",
            action="Set islanding.use_weather to true.",
        )


def _threats(data: PlanData, windows: tuple[Window, ...]) -> Iterator[Window]:
    """Not those in which the grid is known to be off anyway."""
    times = data.forecast.whole.times
    return (one for one in windows if not data.whole_known_out[(times >= one.start) & (times < one.end)].all())


def _storm(data: PlanData, windows: tuple[Window, ...], later: tuple[Window, ...], action: str) -> Finding:
    """One finding for all windows, with the worst figures of any."""
    causes = []
    for reason, alike in groupby(windows, key=lambda window: window.reason):
        spans = [f"from {words.clock(data, one.start)} to {words.clock(data, one.end)}" for one in alike]
        causes.append(f"{reason}, {words.listed(spans, others='more times')}.")
    causes += [f"More follows from {words.clock(data, one.start)} ({words.chance(one.probability)})." for one in later]
    median = max(window.duration_hours for window in windows)
    long = max(window.long_duration_hours or 0 for window in windows)
    lasting = words.duration(median, up=True) + f", and one in ten {words.duration(long, up=True)} or more" * (
        long > median
    )
    chances = [words.chance(window.probability) for window in windows]
    if len(windows) == 1:
        chance, start = f"{'in the first' if later else 'then'} is {chances[0]}", "its start"
    else:
        each = f"{chances[0]} each time" if len(set(chances)) == 1 else words.listed(chances, len(chances))
        chance, start = f"is {each}", "the start of the worst"
    return Finding(
        code="storm_window",
        severity="warning",
        cause=" ".join(causes),
        consequence=f"The chance of losing the grid {chance} (a rough estimate). An outage at {start} would "
        f"last about {lasting}.",
        action=action,
        start=windows[0].start,
        end=windows[-1].end,
    )


def about_assumptions(data: PlanData) -> Iterator[Finding]:
    site, state = data.site, data.state
    stateful = [device.name for device in (*site.storage, *site.generators)]
    known = {*state.energy_kwh, *state.generators}
    from_site = [name for name in stateful if name not in known]
    carried = [name for name in stateful if name in known and (state.origin != "measured" or name in state.assumed)]
    sentences = [
        f"{words.listed(names)} {source}"
        for names, source in ((from_site, "from the site's tables"), (carried, "from the previous plan"))
        if names
    ]
    if data.stays.assumed:
        sentences.append(f"{words.count(len(data.stays.assumed), 'plugged-in vehicle')} as if charged evenly")
    if sentences:
        yield Finding(
            code="state_assumed",
            severity="info",
            cause=f"The starting state is assumed, not measured: {'; '.join(sentences)}.",
            consequence="With less charge or fuel than assumed, survival is shorter than shown.",
            action="Enter the measured state, and plan again.",
            subjects=(*from_site, *carried),
        )
    if data.stays.unplaced:
        yield Finding(
            code="vehicle_unknown",
            severity="warning",
            cause=f"Reported as plugged in, with no expected stay: {words.listed(data.stays.unplaced)}.",
            consequence="Such a vehicle is not in the plan, and gets no charge from it.",
            action="Send its lot, departure, departure_kwh and capacity_kwh with the state.",
            subjects=data.stays.unplaced,
        )


def about_position(data: PlanData, now: datetime) -> Iterator[Finding]:
    """A day's position is fixed at the gate closure of the day before. A day in the past is only being studied."""
    grid, zone, times = data.settings.grid, data.settings.timezone, data.forecast.times[: data.steps]
    if not grid.trades or now >= data.forecast.end:
        return
    local = now.astimezone(ZoneInfo(zone))
    last_closed = local.date() + timedelta(days=local.time() >= grid.gate_closure)
    unfixed = [t for t in times if t.tz_convert(zone).date() <= last_closed and t not in data.state.position_kw]
    if unfixed:
        yield Finding(
            code="position_unknown",
            severity="warning",
            cause=f"The market has closed for {words.periods(data, unfixed)}, and no position is known for that time.",
            consequence="The plan chooses one as if it still could, so deviations may cost more than it shows.",
            action="Report the position that you hold as position_kw with the state, and plan again.",
            start=unfixed[0],
            end=unfixed[-1] + data.forecast.step,
        )


def about_solution(data: PlanData, solved: Solved, lowest_wsi: float) -> Iterator[Finding]:
    if solved.status in ("time_limit", "unproven"):
        currency, method = data.settings.currency, data.settings.solver.method
        dearer = words.dearer(solved.gap_cost or 0, currency, solved.gap, bool(data.peaks.charges), method)
        why = "The solver ran out of time" if solved.status == "time_limit" else "The gap asked for was not proven"
        spent = solved.status == "time_limit" or data.settings.solver.strategy == "whole"
        further = "raise solver.time_limit_seconds" if spent else 'set solver.strategy = "whole"'
        yield Finding(
            code="not_proven",
            severity="warning",
            cause=f"{why}.",
            consequence=f"This is the best audited plan found. It is {dearer}.",
            action=f"It can be used as it is. To look for a cheaper one, {further} and plan again.",
        )
    if solved.searched_locally:
        yield Finding(
            code="local_search",
            severity="info",
            cause="The worst day within the budgets was found by a local search.",
            consequence="A worse day may exist, and the gap does not cover it.",
            action="For a proof on a small site, set robust.search to exact.",
        )
    if lowest_wsi < (floor := data.settings.security.wsi_floor) - 0.002:
        yield Finding(
            code="wsi_floor",
            severity="warning",
            cause=f"The voltage stability index falls to {lowest_wsi:.3f}, under its floor of {floor:g}.",
            consequence="The feeder is closer to voltage collapse than the site allows.",
            action="Add support near the weakest bus, or lower security.wsi_floor.",
        )
