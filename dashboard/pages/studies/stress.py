"""The stress test of one plan."""

import pandas as pd

from dashboard.figures import studies as figures
from dashboard.pages.studies import common
from dashboard.reports import studies as told
from dashboard.reports.studies import OF_DAYS, STRESSED
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View
from engine import words
from engine.errors import InputError, refuse
from engine.jobs.studies import stress_plans
from engine.store.schema import Study
from engine.studies.stress.report import StressSummary

KIND = "stress"
# A page's study shares the server with the morning run. More days than this are for the command line.
MOST_DAYS = 10_000
EXPLAIN = {
    "total_cost": "Cash, the value of lost load, and refilling the stores and vehicles that an outage drew on.",
    "unserved_kwh": "Load that is shed, as a mean over all days, with or without an outage.",
    "critical_unserved_kwh": "The part of it that is marked critical.",
    "v_min_pu": "Each day's lowest voltage at any live bus, from an AC flow, as a mean over the days.",
    "voltage_deviation_pu": "The mean distance from 1.0 pu over live buses and hours, from an AC flow of each day.",
    "loading": "Each day's most loaded line, as a share of its rating, from an AC flow, as a mean over the days.",
}


def render(view: View) -> Node:
    if view.entry is None:
        return common.no_plan()
    plan_id = view.entry.id
    form = forms.action_form(view, "stress", "Run the stress test", sample_fields(view, plan_id, "stress"))
    note = "The plan's commitment, reserves and charging are kept, and met with days that it has not seen."
    advice = "Run one to see what this plan may cost, and how often load is shed."
    study = common.chosen(view, KIND, advice, lambda study: plans_of(study) == [plan_id])
    return parts.columns(
        parts.stack(
            parts.card("Stress test", common.plan_picker(view, "stress"), form, note=note),
            common.earlier(view, KIND, lambda study: described(study) if len(plans_of(study)) == 1 else None),
        ),
        parts.stack(_result(view, study) if isinstance(study, Study) else study),
        split="narrow-first",
    )


def sample_fields(view: View, plan_id: str, tab: str) -> Node:
    return [
        forms.hidden([("plan", plan_id), ("tab", tab)]),
        forms.fields(
            forms.amount("Days", "days", view.query.get("days", "1000"), step=1),
            forms.amount(
                "Seed", "seed", view.query.get("seed", "0"), step=1, explain="The same seed gives the same days."
            ),
        ),
    ]


def plans_of(study: Study) -> list[str]:
    summary = common.summary_of(study, StressSummary)
    return [result.plan for result in summary.plans] if summary else []


def described(study: Study) -> str:
    summary = StressSummary.model_validate(study.summary)
    return f"{words.listed(told.plan_names(summary), 3)}: {summary.days:,} days, seed {summary.seed}"


def opening(view: View, summary: StressSummary, kicker: str, tone: parts.Tone) -> Node:
    heading, age = told.stress_heading(summary), words.age(summary.created, view.now)
    return [
        parts.verdict(kicker, told.stress_verdict(summary), tone),
        common.about(view, summary.plans[0].plan, heading, age),
    ]


def _result(view: View, study: Study) -> Node:
    if (summary := common.summary_of(study, StressSummary)) is None:
        return common.unreadable()
    result, currency, days = summary.plans[0], summary.currency, study.tables["days"]
    days = days[days["plan"] == result.plan]

    def tile(name: str, *notes: str) -> Node:
        if name not in result.means:
            return None
        quantity, mean = STRESSED[name], result.means[name]
        value, interval = quantity.words(mean.mean, currency), f"95% interval: {quantity.interval(mean, currency)}"
        return parts.tile(quantity.label, value, interval, *notes, explain=EXPLAIN[name])

    critical = result.shares["critical_unserved_kwh"]
    return [
        opening(view, summary, "Stress test · simulated", "warning" if critical.mean else "normal"),
        parts.tiles(
            tile("total_cost", f"Cash as planned {words.money(result.planned_cash_cost, currency)}"),
            tile("unserved_kwh", f"EENS as planned {words.number(result.planned_eens_kwh, 'kWh')}"),
            tile("critical_unserved_kwh", f"On {OF_DAYS.interval(critical, currency)} of days"),
            tile("voltage_deviation_pu"),
            tile("v_min_pu"),
            tile("loading"),
        ),
        common.caveats(summary.notes),
        parts.card(
            "What a day costs",
            parts.chart(figures.histogram(days, "total_cost", currency, 240), "Days by total cost"),
            note=f"{OF_DAYS.words(result.shares['outage_hours'].mean, currency)} of the days have an outage.",
        ),
        _unserved(days),
        _feeder(days, currency),
        parts.card("Figures", *(common.figures_table(one[0][0], one) for one in told.stress_tables(summary))),
    ]


def _unserved(days: pd.DataFrame) -> Node:
    if not days["unserved_kwh"].any():
        return None
    return parts.card("How much load is shed", parts.chart(figures.unserved_curves(days), "Days by unserved energy"))


def _feeder(days: pd.DataFrame, currency: str) -> Node:
    charts = [
        parts.chart(figures.histogram(days, name, currency), f"Days by {STRESSED[name].label.lower()}")
        for name in ("voltage_deviation_pu", "loading")
        if days[name].max() > 0
    ]
    return parts.card("The feeder", parts.columns(*charts)) if charts else None


def run(view: View, fields: Fields) -> Done:
    """For this tab and for the comparison, which adds `method` and `against`."""
    tab, plan_id = "methods" if fields.get("tab") == "methods" else "stress", fields.get("plan", "")
    days, seed = _whole(fields, "days"), _whole(fields, "seed")
    methods, against = fields.getlist("method"), fields.getlist("against")
    if days > MOST_DAYS:
        raise refuse(f"A page runs up to {MOST_DAYS:,} days", "For more, use `daybreak stress`", place="Days")
    try:
        plans = stress_plans(view.store, [plan_id, *against], methods, days, seed, {})
    except InputError as error:
        raise common.in_its_words(error) from None
    if tab == "methods" and not against and not set(methods) - {plans[0].summary.method}:
        raise refuse("There is nothing to compare the plan with", "Tick at least one method or what-if")
    arguments = (view.store, [plan_id, *against], methods, days, seed, view.user.name)
    again = {"days": days, "seed": seed, "method": methods, "against": against}
    label = "Comparison of methods" if tab == "methods" else "Stress test"
    return common.start(view, tab, label, "engine.jobs.studies:stress", *arguments, **again)


def _whole(fields: Fields, name: str) -> int:
    value = forms.read_number(fields, name, words.label(name))
    if value is None or not value.is_integer():
        raise refuse("Give a whole number", place=words.label(name))
    return int(value)
