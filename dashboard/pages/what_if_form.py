"""The assumptions that a what-if can change. Nothing outside this list can be set from a page."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import View
from engine import words
from engine.assess.plan import Plan
from engine.errors import InputError, Problem, refuse
from engine.site.schema import Site


@dataclass(frozen=True)
class Knob:
    key: str
    """In site.toml."""
    label: str
    scale: float = 1.0
    """100 for a share that is shown in percent."""
    explain: str = ""


KNOBS = {
    "The day": (
        Knob("adjust.load_scale", "Load (%)", 100),
        Knob("adjust.price_scale", "Prices (%)", 100),
    ),
    "Outages": (
        Knob(
            "islanding.repair_hours",
            "Repair time (h)",
            explain="The median, in any weather. Empty: longer after worse weather.",
        ),
        Knob(
            "islanding.ride_through_hours",
            "Ride-through (h)",
            explain="Hours for which critical load must last at any time.",
        ),
    ),
    "Value of lost load ({currency}/kWh)": (
        Knob("lost_load.critical_per_kwh", "Critical"),
        Knob("lost_load.ordinary_per_kwh", "Ordinary"),
    ),
    "Incentives ({currency}/MWh)": (
        Knob("incentives.flexibility_per_mwh", "Flexibility"),
        Knob("incentives.security_per_mwh", "Security"),
    ),
    "EV uncertainty": (
        Knob(
            "uncertainty.ev_sigma",
            "Level σ",
            explain="Chargers are planned this share weaker, and vehicles as needing this share more.",
        ),
        Knob("uncertainty.ev_delta", "Tolerance δ", explain="The share that gives some of σ back."),
    ),
    "Budgets of the robust method (h)": (
        Knob("robust.load_budget", "Load budget"),
        Knob("robust.price_budget", "Price budget"),
        Knob("robust.renewable_budget", "Renewables budget"),
        Knob("robust.ev_budget", "EV budget"),
    ),
}
WEATHER = {"true": "Follow the weather", "false": "Ignore the weather"}


def knobs(site: Site) -> dict[str, list[Knob]]:
    """By group: those that can change anything on this site. Every group is there, though it may be empty."""
    vehicles, flexible = bool(site.lots), bool(site.lots or site.springs or site.elastic_loads)
    applies = {
        "adjust.price_scale": site.has_grid,
        "islanding.repair_hours": site.has_grid,
        "robust.price_budget": site.has_grid,
        "robust.renewable_budget": bool(site.renewables),
        "incentives.flexibility_per_mwh": flexible,
        "uncertainty.ev_sigma": vehicles,
        "uncertainty.ev_delta": vehicles,
        "robust.ev_budget": vehicles,
    }
    return {title: [knob for knob in group if applies.get(knob.key, True)] for title, group in KNOBS.items()}


def filling(overrides: Mapping[str, Any]) -> dict[str, object]:
    """The query that shows these overrides in the form, as far as it has fields for them."""
    scales = {knob.key: knob.scale for group in KNOBS.values() for knob in group}
    query: dict[str, object] = {key: f"{scales[key] * value:.10g}" for key, value in overrides.items() if key in scales}
    if "islanding.use_weather" in overrides:
        query["weather"] = str(overrides["islanding.use_weather"]).lower()
    if "adjust.devices_out" in overrides:
        query |= {"out": overrides["adjust.devices_out"], "out_given": 1}
    return query


def _setting(plan: Plan, key: str) -> Any:
    return reduce(getattr, key.split("."), plan.site.settings)


def _shown(plan: Plan, knob: Knob) -> str:
    """Empty for a setting that is unset, as the repair time is by default."""
    return "" if (value := _setting(plan, knob.key)) is None else f"{knob.scale * value:.10g}"


def form(view: View) -> Node:
    """Filled from the address where it has a value, else from the plan."""
    plan, query = view.plan, view.query
    settings, has_grid = plan.site.settings, plan.site.has_grid

    def group(title: str, *more: Node) -> Node:
        boxes = [
            forms.amount(knob.label, knob.key, query.get(knob.key, _shown(plan, knob)), explain=knob.explain)
            for knob in knobs(plan.site)[title]
        ]
        return forms.group(title.format(currency=settings.currency), *boxes, *more) if boxes else None

    def shown(*titles: str) -> bool:
        return any(knob.key in query for title in titles for knob in KNOBS[title])

    day, outages, lost_load, incentives, vehicles, budgets = KNOBS
    weather = query.get("weather", str(settings.islanding.use_weather).lower())
    edges = [view.span.start + index * view.span.step for index in range(plan.forecast.steps + 1)]
    times = {"": "–"} | {words.stamp(time): view.clock.day_time(time) for time in edges}
    window = forms.group(
        "An extra window",
        forms.choice("From", "window_start", times, query.get("window_start", "")),
        forms.choice("Until", "window_end", times, query.get("window_end", "")),
        forms.amount("Chance of an outage (%)", "window_chance", query.get("window_chance", "50"), max=99.9, wide=True),
    )
    out = query.getlist("out") if "out_given" in query else settings.adjust.devices_out
    return forms.action_form(
        view,
        "what_if",
        "Run the what-if",
        forms.hidden([("plan", plan.id)]),
        forms.choice("Method", "method", words.METHODS, query.get("method", plan.summary.method)),
        group(day),
        group(outages, forms.choice("Windows", "weather", WEATHER, weather, wide=True) if has_grid else None),
        parts.more("Add a window", window, shown="window_start" in query) if has_grid else None,
        parts.more("Devices out", forms.device_ticks(plan.site, "Out for the whole plan", "out", out), shown=bool(out))
        if plan.site.devices
        else None,
        parts.more("Lost load and incentives", group(lost_load), group(incentives), shown=shown(lost_load, incentives)),
        parts.more("Uncertainty", group(vehicles), group(budgets), shown=shown(vehicles, budgets)),
    )


def read(view: View, plan: Plan, fields: Fields) -> tuple[dict[str, object], dict[str, object]]:
    """What differs from the plan: as overrides of its site, and as the query that fills the form again."""
    settings = plan.site.settings
    overrides: dict[str, object] = {}
    query: dict[str, object] = {}
    for knob in (knob for group in KNOBS.values() for knob in group):
        typed = forms.read_number(fields, knob.key, knob.label)
        if typed is not None and f"{typed:.10g}" != _shown(plan, knob):
            whole = isinstance(_setting(plan, knob.key), int) and typed.is_integer()
            overrides[knob.key], query[knob.key] = int(typed) if whole else typed / knob.scale, f"{typed:.10g}"
    if (method := fields.get("method", plan.summary.method)) != plan.summary.method:
        overrides["solver.method"] = query["method"] = method
    if (weather := fields.get("weather")) and (weather == "true") != settings.islanding.use_weather:
        overrides["islanding.use_weather"], query["weather"] = weather == "true", weather
    if set(out := fields.getlist("out")) != set(settings.adjust.devices_out):
        overrides["adjust.devices_out"] = out
        query |= {"out": out, "out_given": 1}
    if fields.get("window_start") or fields.get("window_end"):
        kept = [window.model_dump() for window in settings.islanding.windows]
        overrides["islanding.windows"] = [*kept, _window(view, fields)]
        query |= {key: fields[key] for key in ("window_start", "window_end", "window_chance")}
    if not overrides:
        raise refuse("Nothing differs from the plan", "Change at least one assumption")
    return overrides, query


def in_its_words(error: InputError) -> InputError:
    """Names the form's fields, where the engine names keys and the flag that sets them."""
    labels = {knob.key: knob.label + " ÷ 100" * (knob.scale == 100) for group in KNOBS.values() for knob in group}
    return InputError(*(Problem(p.cause, p.remedy, place=labels.get(p.place, p.place)) for p in error.problems))


def _window(view: View, fields: Fields) -> dict[str, object]:
    place = "The extra window"
    chance = forms.read_number(fields, "window_chance", place)
    if not (fields.get("window_start") and fields.get("window_end")) or chance is None or not 0 < chance < 100:
        raise refuse("Give its start, its end, and a chance above 0% and below 100%", place=place)
    start, end = (view.clock.read(fields[key], place) for key in ("window_start", "window_end"))
    if end <= start:
        raise refuse("Its end must come after its start", place=place)
    return {"start": start, "end": end, "probability": chance / 100}
