"""Today: the operator's four questions, in their order."""

from functools import partial

from dashboard.figures import overview, series
from dashboard.pages import drill_form, measured, questions
from dashboard.pages.agenda import agenda
from dashboard.pages.lasting import island_card, survival_card, survival_tile
from dashboard.pages.peaks import peaks_card
from dashboard.pages.saving import saving_tile
from dashboard.pages.weather import weather_card
from dashboard.ui import forms, parts, shell, wording
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, Page, View
from engine import words
from engine.assess.glance import glance
from engine.assess.plan import Plan
from engine.records import gravest_first
from engine.words import money, number

ORIGINS = {
    "measured": "measured",
    "carried": "assumed: carried from the previous plan",
    "site": "assumed: from the site's tables",
}


def render(view: View) -> Node:
    plan = view.plan
    kicker = {"critical": "Act now", "warning": "Needs attention", "normal": "Nothing needs you"}
    tone = measured.gravest(view, parts.worst(plan.summary.findings))
    day = parts.chart(overview.day(plan, view.span), "Prices or load, and stored energy")
    headline, rest = glance(plan)
    connected = not plan.tables["steps"]["islanded"].all()
    peaks = peaks_card(view) if connected else None
    return [
        parts.verdict(kicker[tone], headline, tone, rest=rest, first=True),
        parts.tiles(
            trust_tile(plan),
            survival_tile(plan, view.clock),
            cost_tile(plan),
            saving_tile(plan),
            readiness_tile(plan) if connected else None,
        ),
        _changes(view),
        parts.columns(
            parts.stack(island_card(view), _findings(view), measured.card(view), peaks, _worse(view)),
            parts.stack(survival_card(view), weather_card(view)),
            split="wide-last",
        ),
        parts.columns(_agenda(view), parts.card("The day", day), split="wide-last"),
        _made_from(view),
    ]


def trust_tile(plan: Plan) -> Node:
    summary = plan.summary
    gap = (
        "No bound on its cost was proven"
        if summary.gap is None
        else f"Within {words.percent(summary.gap)} of the best possible"
        if summary.gap_cost is None
        else words.sentence(
            words.dearer(summary.gap_cost, summary.currency, summary.gap, bool(summary.peaks), summary.method)
        ).removesuffix(".")
    )
    state = "Starting state " + (
        "assumed" if plan.state.origin != "measured" else "partly assumed" if plan.unmeasured else "measured"
    )
    unproven = shell.UNPROVEN.get(summary.status)
    return parts.tile(
        "The plan",
        "Audited",
        parts.badge(unproven, "warning") if unproven else None,
        f"{gap}. {state}.",
        explain="Before a plan is shown, a full AC power flow and an independent audit check every step of it.",
    )


def cost_tile(plan: Plan) -> Node:
    summary, estimated = plan.summary, series.prices_estimated(plan)
    hours = (summary.end - summary.start).total_seconds() / 3600
    guessed = f" Prices for {estimated.sum() * plan.forecast.step_hours:g} h are estimated." if estimated.any() else ""
    earns = " Below zero: the site earns." if summary.cash_cost < -0.5 else ""
    holds = series.grid_proviso(plan)
    parts_of = (
        ("new peaks, paid once for the month", summary.cash_costs.get("demand_charge")),
        ("the change-over's headroom", summary.change_over_cash_cost),
        ("the simulator's added reserves", summary.tightening_cash_cost),
    )
    extras = "".join(
        f" Of that, {name}: {money(cost, summary.currency)}." for name, cost in parts_of if cost and cost > 0.005
    )
    return parts.tile(
        "Cash cost",
        money(summary.cash_cost, summary.currency),
        f"For {hours:g} hours{holds}.{earns}{guessed}{extras}",
        explain="Energy, fuel, starts, wear and charges. Lost load and incentives are not cash, and are not in it.",
    )


def readiness_tile(plan: Plan) -> Node:
    summary, ready = plan.summary, plan.summary.readiness
    name = "Being ready costs"
    explain = (
        "This plan against one that ignores the weather, both met by the same chances of an outage. Reserves err on "
        "the safe side, so like insurance they can cost more than they save on average."
    )
    if ready:
        saved, critical = ready.eens_saved_kwh, ready.critical_eens_saved_kwh
        saves = saved > -0.005
        text = (
            f"It {'saves' if saves else 'adds'} an expected {number(abs(saved), 'kWh')} unserved"
            f" (critical: {number(critical if saves else -critical, 'kWh')})."
            f" Value saved: {money(ready.lost_load_saved, summary.currency)}."
        )
        return parts.tile(name, money(ready.cash_cost, summary.currency), text, explain=explain)
    if summary.storm_risk == "unknown":
        return parts.tile(
            name, "Unknown", "The storm risk is unknown: wind data is missing.", tone="warning", explain=explain
        )
    if summary.storm_risk == "window":
        return parts.tile(name, words.UNKNOWN, "Not compared with a plan that ignores the weather.", explain=explain)
    return parts.tile(name, "Nothing", "No window is open, so the weather changes nothing.", explain=explain)


def _changes(view: View) -> Node:
    summary = view.plan.summary
    if not summary.changes:
        return None
    compare = summary.parent and parts.link_button(
        "Compare", view.to("/history", plan=None, a=summary.parent, b=summary.id), small=True
    )
    return parts.card(
        "What changed, and why",
        parts.bullets(wording.changes(one, summary.currency) for one in summary.changes),
        tools=compare,
    )


def _findings(view: View) -> Node:
    found = gravest_first(view.plan.summary.findings)
    shown = max(sum(finding.severity != "info" for finding in found), 1 if len(found) > 2 else 2)
    rest, tools = found[shown:], partial(questions.remedies, view)
    return parts.card(
        "Findings",
        parts.findings(found[:shown], view.clock, tools)
        if found
        else parts.muted("None. Every limit and target is kept."),
        parts.more(words.count(len(rest), "more note"), parts.findings(rest, view.clock, tools)) if rest else None,
    )


def _worse(view: View) -> Node:
    links = drill_form.suggestions(view) | {"Plan again with other assumptions": view.to("/what-if")}
    return parts.card("What if it goes worse?", parts.doors(links), note="None of these changes the plan.")


def _agenda(view: View) -> Node:
    items = agenda(view.plan)
    now = view.now if view.span.start <= view.now < view.span.end else None
    return parts.card(
        "What happens when", parts.agenda(items, view.clock, now) if items else parts.muted("Nothing to start or hold.")
    )


def _made_from(view: View) -> Node:
    plan = view.plan
    state = ORIGINS[plan.state.origin] + (f", except {words.listed(plan.unmeasured)}" if plan.unmeasured else "")
    facts: dict[str, Node] = {
        words.label(source.kind): [source.origin, "" if source.status == "ok" else f" ({source.status})"]
        for source in plan.summary.sources
    }
    facts |= {"Starting state": words.capitalised(state), "Method": words.METHODS[plan.summary.method]}
    rates = plan.site.settings.islanding
    own = rates.outages_per_year != type(rates)().outages_per_year
    advice = "They rest on this site's own rates." if own else "Calibrate them on the Site page."
    credits = dict.fromkeys(source.attribution for source in plan.summary.sources if source.attribution)
    return parts.card(
        "Made from",
        parts.facts(facts),
        [parts.muted(parts.linked(credit)) for credit in credits],
        parts.muted(f"The chances of an outage are rough. {advice}") if plan.site.has_grid else None,
        tools=parts.row(
            parts.link_button("Report measured state", "/site?tab=state", small=True),
            forms.action_button(view, "replan", "Re-plan now", small=True),
        ),
    )


def approve(view: View, fields: Fields) -> Done:
    act = view.store.approve(fields["plan"], view.user.name)
    return Done(f"Plan {act.subject} is approved by {act.who}.")


def replan(view: View, fields: Fields) -> Done:
    view.service.replan(view.user.name)
    return Done("Planning has started. The new plan will need approval.")


PAGE = Page("/", "Today", "today", render, {"approve": approve, "replan": replan})
