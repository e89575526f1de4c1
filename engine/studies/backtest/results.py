"""From the scores of single days to means, paired differences and a verdict."""

from typing import Any

import numpy as np
import pandas as pd

from engine.bill.demand import has_demand_charges
from engine.site.schema import Site
from engine.studies.backtest.names import ASSUMED, DAYBREAK, LOGGED, MEASURES, POLICIES, RATES, SIMPLE
from engine.studies.backtest.past import month_days
from engine.studies.backtest.scoring import Scores
from engine.studies.backtest.weeks import Week
from engine.studies.statistics import Estimate, mean_interval

# With fewer, an interval from whole weeks is too wide to say anything.
LEAST_WEEKS = 3
MOST_NOTES = 12


def day_table(site: Site, scored: list[tuple[str, str, Scores]], stretches: list[Week]) -> pd.DataFrame:
    """A row for each day, policy and failure rate. A measure that a policy lacks is NaN.

    Each day bears one day's share of the month's demand charges, at the peaks that its stretch has reached.
    """
    first_of = {str(day): dates[0] for dates in stretches for day in dates}
    rows = [
        {"date": date, "week": str(first_of[date]), "policy": policy, "rate": rate, **measures}
        for date, policy, scores in scored
        for rate, measures in scores.items()
    ]
    columns = ["date", "week", "policy", "rate", *MEASURES, "outage_probability", "demand_cost"]
    days = pd.DataFrame(rows).reindex(columns=columns)
    length = days["week"].map({str(dates[0]): month_days(site, dates[0]) for dates in stretches})
    days["demand_cost"] = days.groupby(["week", "policy", "rate"])["demand_cost"].transform("sum") / length
    return days.assign(**{name: days[name] + days["demand_cost"] for name in ("total_cost", "cash_cost")})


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
    site: Site, weeks: list[Week], seed: int, days: pd.DataFrame, share_done: float, notes: list[str]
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
    results = {rate: _compare(days[days["rate"] == rate]) for rate in RATES if (days["rate"] == rate).any()}
    verdict = f"In cash plus lost load a day, Daybreak cost {_against(results[ASSUMED], settings.currency)}."
    if LOGGED in results:
        verdict += f" With the logged outages it cost {_against(results[LOGGED], settings.currency)}."
    return summary | {
        "verdict": verdict,
        "results": results,
        "notes": _notes(site, days["week"].nunique(), notes),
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


def _against(result: dict[str, Any], currency: str) -> str:
    parts, differences = [], result["differences"]
    for policy in SIMPLE:
        total, name = differences[policy]["total_cost"], f"“{POLICIES[policy]}”"
        if round(total.mean, 2) == 0:
            parts.append(f"the same as {name}")
        else:
            size = f"{abs(total.mean):,.{0 if abs(total.mean) >= 10 else 2}f} {currency}"
            doubt = "" if total.excludes_zero else " (within chance)"
            parts.append(f"{size} {'less' if total.mean < 0 else 'more'} than {name}{doubt}")
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


def _notes(site: Site, stretches: int, of_inputs: list[str]) -> list[str]:
    notes = [
        "The outages are simulated from the site's failure rates, and the weather forecasts are observations with "
        "assumed errors. The figures hold for these days, and do not scale to a year unless the days are typical."
    ]
    billed = has_demand_charges(site.settings)
    if stretches < LEAST_WEEKS:
        unit = "billing months" if billed else "weeks"
        notes.append(f"With fewer than {LEAST_WEEKS} {unit} the intervals come from single days, and are rough.")
    if billed:
        notes.append("Each day bears its share of the month's demand charges, at the peaks of the days replayed.")
    distinct = list(dict.fromkeys(of_inputs))
    if len(distinct) > MOST_NOTES:
        distinct[MOST_NOTES:] = [f"And {len(distinct) - MOST_NOTES} more such notes on the inputs."]
    return notes + distinct
