"""What-ifs that take one click: the usual questions, and the remedies of findings.

None adds equipment, since a what-if can be adopted as the operating plan. Sizes are tried in a sweep.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

from dashboard.figures import series
from dashboard.pages import drill_form, what_if_form
from dashboard.ui import forms, parts, wording
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View, address
from engine import words
from engine.assess.event import Event
from engine.assess.plan import Plan
from engine.errors import DaybreakError
from engine.records import Finding
from engine.site.fields import table_title
from engine.site.settings import LONGEST_OUTAGE_HOURS

DRILLED = ("critical_at_risk", "critical_may_run_out", "ride_through", "island_limits", "long_break", "storm_window")


@dataclass(frozen=True)
class Question:
    text: str
    """It finishes "What if". A form sends only this, so a page can set nothing that is not listed here."""
    overrides: dict[str, object]


def _usual(plan: Plan) -> Iterator[Question]:
    site, settings = plan.site, plan.site.settings
    rules, out = settings.islanding, settings.adjust.devices_out
    yield Question("the load is 20% higher", {"adjust.load_scale": 1.2 * settings.adjust.load_scale})
    generators = sorted(site.generators, key=lambda unit: -unit.p_max_kw)
    batteries = sorted(site.batteries, key=lambda unit: -unit.capacity_kwh)
    for units in (generators, batteries):
        if name := next((unit.name for unit in units if unit.name not in out), None):
            yield Question(f"{name} is out of service", {"adjust.devices_out": [*out, name]})
    if arrays := [array.name for array in site.pv if array.name not in out]:
        yield Question("the PV gives nothing", {"adjust.devices_out": [*out, *arrays]})
    if not site.has_grid or plan.tables["steps"]["islanded"].all():
        return
    yield Question("prices are 50% higher", {"adjust.price_scale": 1.5 * settings.adjust.price_scale})
    if (rules.repair_hours or 0) < 72:
        yield Question("a repair takes three days", {"islanding.repair_hours": 72})
    if series.survival_class(plan) == "critical" and rules.ride_through_hours < 24:
        yield Question("critical load must always last 24 h", {"islanding.ride_through_hours": 24})
    if plan.summary.windows and rules.use_weather:
        yield Question("we ignore the weather", {"islanding.use_weather": False})
    elif (start := plan.summary.start + timedelta(hours=6)) < plan.summary.end:
        storm = {"start": start, "end": start + timedelta(hours=6), "probability": 0.5, "reason": "A supposed storm"}
        when = words.Clock(plan.summary.timezone).day_time(start)
        windows = [*(window.model_dump() for window in rules.windows), storm]
        yield Question(f"a storm comes {when}, with even odds of an outage", {"islanding.windows": windows})


def _remedy(plan: Plan, finding: Finding) -> Question | None:
    site, settings, code = plan.site, plan.site.settings, finding.code
    rules = settings.islanding
    if code in ("black_start", "long_break") and rules.change_over != "always" and site.can_take_over:
        return Question("we always keep headroom to take over", {"islanding.change_over": "always"})
    if code in ("critical_at_risk", "critical_may_run_out") and plan.summary.windows:
        likely = code == "critical_at_risk"
        lengths = (one.duration_hours if likely else one.long_duration_hours or 0 for one in plan.summary.windows)
        hours = min(math.ceil(max(lengths)), LONGEST_OUTAGE_HOURS)
        if rules.ride_through_hours < hours <= _with_full_stores(plan, finding):
            return Question(f"critical load must always last {hours} h", {"islanding.ride_through_hours": hours})
    if code in ("generator_idling", "generator_on_grid", "tank_used") and "standby_only" in finding.action:
        named = [
            unit.name
            for unit in site.generators
            if not unit.standby_only and {unit.name, unit.shares_tank_with} & {*finding.subjects}
        ]
        if named:
            text = f"{words.listed(named)} {'runs' if len(named) == 1 else 'run'} only in an outage"
            return Question(text, {f"generators.{name}.standby_only": True for name in named})
    if code in ("load_shed", "vehicle_short") and settings.lost_load.shed_to_save:
        return Question("nothing is shed to save money", {"lost_load.shed_to_save": False})
    if code == "weather_ignored":
        return Question("we follow the weather", {"islanding.use_weather": True})
    if code == "not_proven" and plan.summary.status == "time_limit":
        seconds = 4 * settings.solver.time_limit_seconds
        return Question(f"the solver gets {words.duration(seconds / 3600)}", {"solver.time_limit_seconds": seconds})
    return None


def _with_full_stores(plan: Plan, finding: Finding) -> float:
    """Roughly how long critical load could last from a finding's worst start. A ride-through can only fill stores."""
    table = series.survival(plan)
    if not (finding.start and finding.end and len(table)):
        return math.inf
    stored = series.total(series.of_kind(plan.tables["devices"], *series.STORES), "energy_kwh")
    room_kwh = sum(store.max_soc * store.capacity_kwh for store in plan.site.storage) - stored.shift()
    critical_kw = plan.tables["buses"].groupby("time")["critical_kw"].sum().mean()
    hours = table["hours"] + room_kwh.reindex(table.index).fillna(0) / max(critical_kw, 1e-9)
    return float(hours[(hours.index >= finding.start) & (hours.index < finding.end)].min())


def _known(plan: Plan) -> dict[str, Question]:
    found = [*_usual(plan), *(_remedy(plan, finding) for finding in plan.summary.findings)]
    return {question.text: question for question in found if question}


def _button(view: View, question: Question, small: bool = False) -> Node:
    text = f"What if {question.text}?"
    return forms.action_button(view, "ask", text, small=small, plan=view.plan.id, question=question.text)


def usual(view: View) -> Node:
    return parts.doors({}, *(_button(view, question) for question in _usual(view.plan)))


def remedies(view: View, finding: Finding) -> list[Node]:
    """What Daybreak can try for this finding of the plan on screen."""
    tools = [_button(view, question, small=True)] if (question := _remedy(view.plan, finding)) else []
    if finding.code in DRILLED and finding.start and finding.start < view.span.end:
        steps = series.by_step(view.plan)
        start = steps.index[max(int((steps.index <= finding.start).sum()) - 1, 0)]
        ride = view.plan.site.settings.islanding.ride_through_hours * (finding.code == "ride_through")
        # What only may run out does so in the long outage, not the expected one.
        long = max((one.long_duration_hours or 0 for one in view.plan.summary.windows), default=0)
        ride = long if finding.code == "critical_may_run_out" else ride
        hours = min(math.ceil(max(steps.loc[start, "outage_hours"], ride)) or 24, LONGEST_OUTAGE_HOURS)
        href = drill_form.link(view, Event(start=start.to_pydatetime(), hours=hours))
        tools.append(parts.link_button(f"Drill an outage at {view.clock.day_time(start)}", href, small=True))
    return tools + _places(view, finding.action)


def _places(view: View, action: str) -> list[Node]:
    """Where on the Site page an action is done."""
    if view.context.example:
        return []
    tables = wording.tables_named(action) or ["deliveries"] * ("to arrive" in action)
    links = {f"Open {table_title(table)}": address("/site", tab="tables", table=table) for table in tables}
    if wording.names_a_setting(action):
        links["Open Settings"] = address("/site", tab="settings")
    if "Sources and uploads" in wording.advice(action):
        links["Open Sources"] = address("/site", tab="sources")
    return [parts.link_button(text, href, small=True) for text, href in links.items()]


def asked(view: View, plan: Plan) -> str:
    """The question that the address says was put to this plan, if it is one of its own."""
    return text if (text := view.query.get("asked", "")) in _known(plan) else ""


def unsettled(base: Plan, tried: Plan, text: str) -> list[Finding]:
    """The what-if's findings of the kinds that this question was offered as the remedy for."""
    codes = {one.code for one in base.summary.findings if (remedy := _remedy(base, one)) and remedy.text == text}
    return [one for one in tried.summary.findings if one.code in codes]


def ask(view: View, fields: Fields) -> Done:
    plan = view.store.load(fields.get("plan", ""))
    if (question := _known(plan).get(fields.get("question", ""))) is None:
        raise DaybreakError("This plan has no such question. Reload the page.")
    job = view.service.what_if(plan.id, question.overrides, view.owner, view.user.name)
    return Done("", view.to("/what-if", job=job.id, asked=question.text, **what_if_form.filling(question.overrides)))
