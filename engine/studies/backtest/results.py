"""From the scores of single days to means, paired differences and a verdict."""

from typing import Any

import numpy as np
import pandas as pd

from engine.bill.demand import has_demand_charges
from engine.site.schema import Site
from engine.studies.backtest.names import ASSUMED, DAYBREAK, MEASURES, POLICIES, RATE_FACTORS, SIMPLE
from engine.studies.backtest.weeks import Week
from engine.studies.statistics import Estimate, mean_interval

# With fewer, an interval from whole weeks is too wide to say anything.
LEAST_WEEKS = 3
MOST_NOTES = 12


def day_table(scored: list[tuple[str, str, dict[str, dict[str, float]]]], weeks: list[Week]) -> pd.DataFrame:
    """A row for each day, policy and failure rate. A measure that a policy lacks is NaN."""
    week_of = {str(day): str(week[0]) for week in weeks for day in week}
    rows = [
        {"date": date, "week": week_of[date], "policy": policy, "rate": rate, **measures}
        for date, policy, scores in scored
        for rate, measures in scores.items()
    ]
    return pd.DataFrame(rows).reindex(columns=["date", "week", "policy", "rate", *MEASURES, "outage_probability"])


def paired_interval(differences: pd.Series, weeks: pd.Series) -> Estimate:
    """Of the mean a day. Days of one week share weather and state, so the weeks are the samples."""
    mean, by_week = differences.mean(), differences.groupby(weeks.to_numpy())
    if by_week.ngroups >= LEAST_WEEKS:
        # The ratio estimator's residuals: with weeks of one length, these are the weeks' own means.
        return mean_interval(mean + (by_week.sum() - mean * by_week.size()) / by_week.size().mean())
    # Too few weeks: the days stand in, spread out as far as each resembles the day before.
    off = differences.to_numpy() - mean
    alike = float(np.clip(off[1:] @ off[:-1] / (off @ off), 0, 0.9)) if off.any() else 0.0
    return mean_interval(mean + off * np.sqrt((1 + alike) / (1 - alike)))


def summarise(
    site: Site, weeks: list[Week], seed: int, days: pd.DataFrame, share_done: float, notes: list[str], unproven: int
) -> dict[str, Any]:
    """An unfinished backtest has no results, since its policies have not met the same days."""
    settings = site.settings
    summary: dict[str, Any] = {
        "site": settings.name,
        "currency": settings.currency,
        "method": settings.solver.method,
        "seed": seed,
        "weeks": [{"first": str(week[0]), "last": str(week[-1])} for week in weeks],
        "days": sum(map(len, weeks)),
        "share_done": share_done,
    }
    if share_done < 1:
        return summary
    results = {rate: _compare(days[days["rate"] == rate]) for rate in RATE_FACTORS}
    return summary | {
        "verdict": _verdict(results[ASSUMED]["differences"], settings.currency),
        "results": results,
        "notes": _notes(site, weeks, notes, unproven),
    }


def _compare(days: pd.DataFrame) -> dict[str, Any]:
    of = {policy: days[days["policy"] == policy].set_index("date").sort_index() for policy in POLICIES}
    known = {policy: [name for name in MEASURES if of[policy][name].notna().all()] for policy in POLICIES}
    own = of[DAYBREAK]
    return {
        "expected_outages": float(own["outage_probability"].sum()),
        "means": {policy: {name: float(of[policy][name].mean()) for name in known[policy]} for policy in POLICIES},
        "differences": {
            policy: {name: paired_interval(own[name] - of[policy][name], own["week"]) for name in known[policy]}
            for policy in POLICIES
            if policy != DAYBREAK
        },
    }


def _verdict(differences: dict[str, dict[str, Estimate]], currency: str) -> str:
    parts = []
    for policy in SIMPLE:
        total, name = differences[policy]["total_cost"], f"“{POLICIES[policy]}”"
        if round(total.mean, 2) == 0:
            parts.append(f"the same as {name}")
        else:
            size = f"{abs(total.mean):,.{0 if abs(total.mean) >= 10 else 2}f} {currency}"
            doubt = "" if total.excludes_zero else " (within chance)"
            parts.append(f"{size} {'less' if total.mean < 0 else 'more'} than {name}{doubt}")
    return f"In cash plus lost load a day, Daybreak cost {', '.join(parts[:-1])} and {parts[-1]}."


def _notes(site: Site, weeks: list[Week], of_inputs: list[str], unproven: int) -> list[str]:
    notes = [
        "The outages are simulated from the site's failure rates, and the weather forecasts are observations with "
        "assumed errors. The figures hold for these days, and do not scale to a year unless the days are typical."
    ]
    if len(weeks) < LEAST_WEEKS:
        notes.append(f"With fewer than {LEAST_WEEKS} weeks the intervals come from single days, and are rough.")
    if unproven:
        notes.append(f"{unproven} of the plans did not prove their gap. If the time limit was why, a rerun may differ.")
    if has_demand_charges(site.settings):
        notes.append("Each week starts from grid.month_peak_kw, so a month's demand charge may be counted again.")
    distinct = list(dict.fromkeys(of_inputs))
    if len(distinct) > MOST_NOTES:
        distinct[MOST_NOTES:] = [f"And {len(distinct) - MOST_NOTES} more such notes on the inputs."]
    return notes + distinct
