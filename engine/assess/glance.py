"""A plan at a glance: a headline of two short sentences, and what the verdict adds to it.

It is worked out from the stored plan, so that a plan of any release has one.
"""

import re
from datetime import datetime, timedelta

from engine import words
from engine.assess.plan import IslandOutlook, Plan
from engine.physics.schedule import SHED_KW
from engine.risk.schema import calm_words

# By a finding's code: what is said in place of a survival time, the gravest first.
_INSTEAD = {
    "no_grid_forming": "An outage could leave the whole site dark.",
    "critical_at_risk": "Critical load would not outlast an outage.",
    "ride_through": "Critical load falls short of its ride-through.",
    "island_limits": "An island would break its limits.",
    "critical_may_run_out": "Critical load may not outlast an outage.",
}


def glance(plan: Plan) -> tuple[str, str]:
    sentences = re.split(r"(?<=\.) ", plan.summary.verdict)
    if any(finding.code == "survival_withheld" for finding in plan.summary.findings):
        # Even its word on the weather may be out of date. The verdict then ends by saying so.
        said = sentences[-1:]
    else:
        said = [sentence for sentence in (_situation(plan), _outcome(plan)) if sentence] or sentences[:1]
    return " ".join(said), " ".join(sentence for sentence in sentences if sentence not in said)


def _when(plan: Plan, time: datetime) -> str:
    """A weekday alone could be taken for the wrong week."""
    clock = words.Clock(plan.summary.timezone)
    near = time - plan.summary.start < timedelta(days=5)
    return clock.day_time(time) if near else f"{clock.date(time)} {clock.time(time)}"


def _situation(plan: Plan) -> str:
    summary, island = plan.summary, plan.summary.island
    if not plan.site.has_grid:
        return ""
    known = [*summary.announced, *(island.work if island else ())]
    if first := min(known, key=lambda outage: outage.start or summary.start, default=None):
        if first.start is None or first.start <= summary.start:
            return f"Line {first.line} is out." if first.line else "The site is islanded."
        what = f"Line {first.line} goes out" if first.line else "The grid goes off"
        before = [window for window in summary.windows if window.start < first.start]
        return f"{what} {_when(plan, first.start)}{', and may fail sooner' * bool(before and not first.line)}."
    if plan.tables["steps"]["islanded"].any():
        return "The site is off the grid for part or all of this plan."
    if summary.windows:
        return f"The grid may fail from {_when(plan, max(summary.windows[0].start, summary.start))}."
    if summary.storm_risk == "unknown":
        return "The storm risk is unknown."
    if summary.later_windows:
        start = summary.later_windows[0].start
        raised = any(day.raised and day.end <= start for day in summary.outlook)
        return f"{'The grid may fail from' if raised else 'Calm until'} {_when(plan, start)}."
    return f"{calm_words(summary.outlook)}."


def _outcome(plan: Plan) -> str:
    summary, codes = plan.summary, {finding.code for finding in plan.summary.findings}
    if (plan.tables["buses"]["critical_shed_kw"] > SHED_KW).any():
        return "The plan cannot serve all critical load."
    if not any(bus.critical_kw for bus in plan.site.buses):
        return "The plan sheds load." if codes & {"load_shed", "dark_buses"} else ""
    island = summary.island
    if island and (island.under_way or island.planned_until or island.critical_until or island.chance < 0.5):
        return _in_island(plan, island)
    if instead := next((text for code, text in _INSTEAD.items() if code in codes), None):
        return instead
    if island:
        return _in_island(plan, island)
    if (worst := summary.survival) and worst.hours < worst.hours_after_break:
        return f"Critical load could be off for {words.duration(worst.break_seconds / 3600, up=True)}."
    if (hours := summary.indices.critical_survival_hours) is None:
        return ""
    if hours == 0:
        return "An outage could cut critical load at once."
    if worst and worst.hours_90 == 0:
        return "Critical load could be interrupted."
    # The figure on the forecast must not stand alone where errors and failures take much of it away.
    sure = f", but count on {words.lasting(worst.hours_90)}" if worst and worst.hours_90 < 0.9 * hours else ""
    return f"Critical load can last {words.lasting(hours, bool(worst and worst.at_least and not sure))}{sure}."


def _in_island(plan: Plan, island: IslandOutlook) -> str:
    if lost := min(filter(None, (island.planned_until, island.critical_until)), default=None):
        return f"Critical load {'lasts' if lost == island.planned_until else 'can last'} until {_when(plan, lost)}."
    if min(island.chance, 1 if island.planned_chance is None else island.planned_chance) < 0.5:
        return f"Critical load is unlikely to last until {_when(plan, island.followed_until)}."
    if island.to_the_end and not any(outage.end_estimated for outage in plan.summary.announced):
        return "Critical load can last through it."
    return f"Critical load can last at least until {_when(plan, island.followed_until)}."
