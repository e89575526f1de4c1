"""One setting or size varied, and the indices drawn against it."""

from dashboard.figures import studies as figures
from dashboard.pages.studies import common
from dashboard.pages.what_if_form import Knob, knobs
from dashboard.reports import studies as told
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View
from engine import words
from engine.errors import InputError, refuse
from engine.jobs.studies import sweep_variants
from engine.site.schema import Site
from engine.store.schema import Study
from engine.studies.sweep import SweepSummary

KIND = "sweep"
# By table, its columns that can be swept.
SIZES = {
    "batteries": {"capacity_kwh": "capacity (kWh)", "power_kw": "power (kW)"},
    "generators": {"p_max_kw": "rating (kW)"},
    "pv": {"peak_kw": "peak (kW)"},
    "wind": {"rated_kw": "rating (kW)"},
}


def _label(title: str, knob: Knob) -> str:
    """The knob first, since a narrow list cuts the end off. Values are typed as site.toml has them, not in percent."""
    if "(" in knob.label:
        return knob.label.replace("(%)", "(1 is the forecast)")
    return f"{knob.label} · {title}"


def choices(site: Site) -> dict[str, str]:
    """What a page may vary, by key: the what-if's assumptions and the devices' sizes."""
    found = {
        knob.key: _label(title.format(currency=site.settings.currency), knob)
        for title, group in knobs(site).items()
        for knob in group
    }
    for table, columns in SIZES.items():
        for row in getattr(site, table):
            found |= {f"{table}.{row.name}.{column}": f"{row.name}: {label}" for column, label in columns.items()}
    for unit in (unit for unit in site.generators if not unit.shares_tank_with):
        tank = site.tanks.named.get(unit.name)
        column, symbol = (tank.unit, tank.symbol) if tank else ("kwh", "kWh")
        found[f"generators.{unit.name}.fuel_{column}"] = f"{unit.name}: fuel ({symbol})"
    if site.springs:
        found |= {f"springs.*.{column}": f"Every spring: {label}" for column, label in SIZES["batteries"].items()}
    return found


def render(view: View) -> Node:
    if (entry := view.entry) is None:
        return common.no_plan()
    query = view.query
    form = forms.action_form(
        view,
        "sweep",
        "Run the sweep",
        forms.hidden([("plan", entry.id)]),
        forms.choice("Vary", "key", choices(view.plan.site), query.get("key", "lost_load.ordinary_per_kwh")),
        forms.entry(
            "Values",
            "values",
            query.get("values", "0.5, 1, 2, 5"),
            explain="A list such as 0, 10, 25, or first:last:step such as 0:40:10. Decimals take a point.",
        ),
        forms.choice("Method", "method", words.METHODS, query.get("method", entry.method)),
    )
    note = "The plan's day is planned again for each value."
    advice = "Choose what to vary, to see how cost, unserved energy and the other indices follow it."
    study = common.chosen(view, KIND, advice, lambda study: study.summary.get("plan") == entry.id)
    return parts.columns(
        parts.stack(
            parts.card("Sweep", common.plan_picker(view, "sweep"), form, note=note),
            common.earlier(view, KIND, _described),
        ),
        parts.stack(_result(view, study) if isinstance(study, Study) else study),
        split="narrow-first",
    )


def _described(study: Study) -> str | None:
    summary = common.summary_of(study, SweepSummary)
    return None if summary is None else f"{summary.key}, {words.count(len(summary.points), 'value')}"


def _result(view: View, study: Study) -> Node:
    if (summary := common.summary_of(study, SweepSummary)) is None:
        return common.unreadable()
    header, rows = told.sweep_table(summary)
    lines = [list(line) for line in zip(header, *rows, strict=True)]
    return [
        parts.verdict("Sweep", told.sweep_verdict(summary), "normal"),
        common.about(view, summary.plan, told.sweep_heading(summary), words.age(summary.created, view.now)),
        parts.card("Indices", parts.chart(figures.sweep_curves(summary), f"Costs and indices by {summary.key}")),
        parts.card("Figures", common.figures_table("Figures by value", (lines[0], lines[1:]))),
        common.caveats(summary.notes),
    ]


def run(view: View, fields: Fields) -> Done:
    plan, key, values = view.store.load(fields.get("plan", "")), fields.get("key", ""), fields.get("values", "")
    if key not in choices(plan.site):
        raise refuse("This cannot be varied from a page", "Choose from the list, or use `daybreak sweep`", place="Vary")
    method = fields.get("method", plan.summary.method)
    others = {} if method == plan.summary.method else {"solver.method": method}
    try:
        sweep_variants(plan, key, values, others)
    except InputError as error:
        raise common.in_its_words(error) from None
    arguments = (view.store, plan.id, key, values, view.user.name, others)
    return common.start(
        view, "sweep", "Sweep", "engine.jobs.studies:sweep", *arguments, key=key, values=values, method=method
    )
