"""Methods, and what-ifs, compared on the same sampled days."""

from dashboard.figures import studies as figures
from dashboard.pages.studies import common
from dashboard.pages.studies.stress import KIND, described, opening, plans_of, sample_fields
from dashboard.reports import studies as told
from dashboard.ui import forms, parts
from dashboard.ui.markup import Node
from dashboard.ui.view import View
from engine import words
from engine.store import Entry
from engine.store.schema import Study
from engine.studies.stress.report import StressSummary

WHAT_IFS_OFFERED = 6


def render(view: View) -> Node:
    if (entry := view.entry) is None:
        return common.no_plan()
    note = "Each method plans the same day, and every plan then meets the same sampled days."
    advice = "Tick the methods to set beside this plan. Each takes as long as a plan and a stress test together."
    study = common.chosen(view, KIND, advice, lambda study: len(ids := plans_of(study)) > 1 and ids[0] == entry.id)
    return parts.columns(
        parts.stack(
            parts.card("Compare", common.plan_picker(view, "methods"), _form(view, entry), note=note),
            common.earlier(view, KIND, lambda study: described(study) if len(plans_of(study)) > 1 else None),
        ),
        parts.stack(_result(view, study) if isinstance(study, Study) else study),
        split="narrow-first",
    )


def _form(view: View, entry: Entry) -> Node:
    methods = {key: name for key, name in words.METHODS.items() if key != entry.method}
    ticked = view.query.getlist("method") if "days" in view.query else ["deterministic"]
    what_ifs = {
        other.id: ", ".join(f"{key} = {told.value_words(value)}" for key, value in changed.items())[:80]
        for other in view.store.entries()
        if other.kind == "what_if" and other.parent == entry.id
        if set(changed := {k: v for k, v in other.overrides.items() if entry.overrides.get(k) != v}) - {"solver.method"}
    }
    return forms.action_form(
        view,
        "stress",
        "Compare them",
        forms.ticks("Methods", "method", methods, ticked),
        forms.ticks(
            "Its what-ifs", "against", dict([*what_ifs.items()][:WHAT_IFS_OFFERED]), view.query.getlist("against")
        ),
        sample_fields(view, entry.id, "methods"),
    )


def _result(view: View, study: Study) -> Node:
    summary = common.summary_of(study, StressSummary)
    if summary is None or len(summary.plans) < 2:
        return parts.empty("This is not a comparison", "Choose one from the list, or run one.")
    names = told.plan_names(summary)
    charts = [
        parts.chart(figures.differences(summary, name), f"Differences in {told.STRESSED[name].label.lower()}")
        for name in ("total_cost", "unserved_kwh", "critical_unserved_kwh")
        if name == "total_cost" or any(result.differences[name].mean for result in summary.plans[1:])
    ]
    changed = [
        f"{name}: {' '.join(result.changes)}"
        for name, result in zip(names[1:], summary.plans[1:], strict=True)
        if result.changes
    ]
    return [
        opening(view, summary, "Comparison · simulated", "normal"),
        common.caveats(summary.notes),
        parts.card(
            f"Differences from {names[0]}",
            *charts,
            common.figures_table("Differences", told.differences_table(summary)),
            note="Day by day, with 95% intervals. Left of the line is better; a bar that crosses it decides nothing.",
        ),
        parts.card(
            "How bad a day can get",
            parts.chart(figures.cost_curves(summary, study.tables["days"]), "Days by total cost, for each plan"),
            common.figures_table("Over the days", told.days_table(summary)),
        ),
        parts.card(
            "Each plan",
            common.figures_table("Means", told.compared_table(summary)),
            parts.more("How the plans differ", parts.bullets(changed)) if changed else None,
        ),
    ]
