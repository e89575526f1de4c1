"""Past days under six policies. A backtest takes long and needs files, so it is started from the command line."""

from dashboard.figures import backtest as figures
from dashboard.pages.studies import common
from dashboard.reports import backtest as tables
from dashboard.ui import forms, parts
from dashboard.ui.markup import Node
from dashboard.ui.view import View
from engine.store.schema import Study
from engine.studies.backtest.names import ASSUMED, KIND, LOGGED, RATES, SIMPLE

ADVICE = (
    "A backtest replays past days, and compares Daybreak with simpler policies. Start one from the command line, with "
    "this store: daybreak backtest --week 2021-03-08 --prices FILE --load FILE --weather FILE"
)


def render(view: View) -> Node:
    study = common.chosen(view, KIND, ADVICE)
    if not isinstance(study, Study):
        return study
    try:
        body = _result(view, study) if study.summary["share_done"] == 1 else _unfinished(study)
    except (KeyError, TypeError):
        body = common.unreadable()
    return [body, common.earlier(view, KIND, _described)]


def _described(study: Study) -> str | None:
    try:
        state = "" if study.summary["share_done"] == 1 else ", unfinished"
        return f"{tables.days_named(study.summary)}, {study.summary['method']}, seed {study.summary['seed']}{state}"
    except (KeyError, TypeError):
        return None


def _unfinished(study: Study) -> Node:
    advice = (
        f"It covers {tables.days_named(study.summary)}. If it is no longer running, give the same command again, "
        "and it goes on from here."
    )
    return parts.empty(f"This backtest is {study.summary['share_done']:.0%} done", advice, symbol="studies")


def _result(view: View, study: Study) -> Node:
    summary = study.summary
    rates = tables.rates(summary)
    rate = view.query["rate"] if view.query.get("rate") in rates else ASSUMED
    judged = (summary["results"][name]["differences"] for name in (ASSUMED, LOGGED) if name in rates)
    totals = [found["total_cost"] for by_policy in judged for policy, found in by_policy.items() if policy in SIMPLE]
    kicker = f"Backtest, with simulated {'and logged ' * (LOGGED in rates)}outages"
    surely_better = all(total["high"] is not None and total["high"] < 0 for total in totals)
    kept = forms.hidden([("tab", "backtest"), ("study", study.id)]), forms.keep(view, "plan")
    picker = forms.address_form(common.PATH, *kept, forms.choice("Scored at", "rate", rates, rate), instant=True)
    over_rates = parts.chart(figures.by_rate(summary), "Differences in cash plus lost load, by failure rate")
    over_days = parts.chart(
        figures.day_by_day(study.tables["days"], rate, summary["currency"]), "The differences, summed over the days"
    )
    return [
        parts.verdict(kicker, summary["verdict"], "normal" if surely_better else "info"),
        parts.muted(tables.scope(summary)),
        parts.card(
            "Does it pay?",
            over_rates,
            parts.more("As a table", _table("By failure rate", tables.by_rate(summary))),
            note="Cash plus lost load, with 95% intervals. Left of zero, Daybreak does better.",
        ),
        parts.card(tables.MEANS, _table(tables.MEANS, tables.means(summary, rate)), tools=picker),
        parts.card(
            "Paired differences",
            _table("Paired differences", tables.differences(summary, rate)),
            note=f"{tables.DIFFERENCES}. {RATES[rate]}.",
        ),
        parts.card(
            "On which days",
            over_days,
            note=f"Daybreak minus each policy, in cash plus lost load: a fall is a gain. {RATES[rate]}.",
        ),
        common.caveats(summary["notes"]),
    ]


def _table(name: str, rows: list[list[str]]) -> Node:
    return common.figures_table(name, (rows[0], rows[1:]))
