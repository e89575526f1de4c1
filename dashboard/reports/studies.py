"""Stress tests and sweeps in an operator's words, for the terminal and the pages alike."""

from collections.abc import Mapping
from dataclasses import dataclass

from engine.studies.statistics import Estimate
from engine.studies.stress.report import PlanResult, StressSummary
from engine.studies.sweep import SweepSummary
from engine.words import METHODS, UNKNOWN, Clock, count, listed, money, number, percent

Table = tuple[list[str], list[list[str]]]
MONEY, SHARE = "money", "%"


@dataclass(frozen=True)
class Quantity:
    label: str
    unit: str = ""
    digits: int | None = None

    def words(self, value: float | None, currency: str, *, signed: bool = False, bare: bool = False) -> str:
        if self.unit == MONEY:
            return money(value, currency, signed=signed)
        if self.unit == SHARE:
            return UNKNOWN if value is None else f"{number(100 * value, digits=self.digits, signed=signed)}%"
        return number(value, "" if bare else self.unit, self.digits, signed=signed)

    def interval(self, estimate: Estimate, currency: str, *, signed: bool = False) -> str:
        if estimate.low is None and estimate.high is None:
            return "too few days to tell"
        # No spread in the sample is no proof that there is none.
        if estimate.low == estimate.high == 0:
            return "none seen"
        low, high = (self.words(end, currency, signed=signed, bare=True) for end in (estimate.low, estimate.high))
        return (
            f"at least {low}"
            if estimate.high is None
            else f"at most {high}"
            if estimate.low is None
            else f"{low} to {high}"
        )

    def estimate(self, estimate: Estimate | None, currency: str, *, signed: bool = False) -> str:
        if estimate is None:
            return UNKNOWN
        return (
            f"{self.words(estimate.mean, currency, signed=signed)} ({self.interval(estimate, currency, signed=signed)})"
        )


STRESSED = {
    "total_cost": Quantity("Total cost", MONEY),
    "cash_cost": Quantity("Cash cost", MONEY),
    "refill_cost": Quantity("Refilling stores and vehicles", MONEY),
    "lost_load_cost": Quantity("Value of lost load", MONEY),
    "unserved_kwh": Quantity("Unserved energy", "kWh"),
    "critical_unserved_kwh": Quantity("Critical unserved energy", "kWh"),
    "charging_missed_kwh": Quantity("Charging missed", "kWh"),
    "outage_hours": Quantity("Time in an outage", "h"),
    "voltage_deviation_pu": Quantity("Voltage deviation", "pu", 4),
    "v_min_pu": Quantity("Lowest voltage", "pu", 4),
    "loading": Quantity("Highest line loading", SHARE, 1),
}
DAY_SHARES = {
    "outage_hours": "Days with an outage",
    "unserved_kwh": "Days with load shed",
    "critical_unserved_kwh": "Days with critical load shed",
    "outside_band_hours": "Days with a voltage out of limits",
    "loading": "Days with a line overloaded",
}
OF_DAYS = Quantity("", SHARE, 1)
COST_PERCENTILES = {"5": "5th percentile", "50": "Median", "95": "95th percentile", "99": "99th percentile"}
SWEPT = {
    "cash_cost": Quantity("Cash cost", MONEY),
    "lost_load_cost": Quantity("Expected lost load", MONEY),
    "objective": Quantity("Objective", MONEY),
    "eens_kwh": Quantity("Unserved energy (EENS)", "kWh"),
    "critical_eens_kwh": Quantity("Critical EENS", "kWh"),
    "critical_survival_hours": Quantity("Critical load lasts", "h"),
    "security_energy_kwh": Quantity("Security energy", "kWh"),
    "flexibility_held_kwh": Quantity("Flexibility held", "kWh"),
    "flexibility_used_kwh": Quantity("Flexibility used", "kWh"),
    "wsi": Quantity("Stability (WSI)", "", 4),
    "voltage_deviation_pu": Quantity("Voltage deviation", "pu", 4),
    "loss_kwh": Quantity("Losses", "kWh"),
}


def plan_names(summary: StressSummary) -> list[str]:
    """By method, and by id too where that alone would not tell them apart."""
    methods = [result.method for result in summary.plans]
    return [
        METHODS[result.method] + (f" {result.plan[-8:]}" if methods.count(result.method) > 1 else "")
        for result in summary.plans
    ]


def stress_heading(summary: StressSummary) -> str:
    return f"{count(summary.days, 'sampled day')} of {_hours(summary)}, seed {summary.seed}{_with(summary.overrides)}."


def stress_verdict(summary: StressSummary) -> str:
    first, currency = summary.plans[0], summary.currency
    if len(summary.plans) > 1:
        return _comparison(summary)
    shed, critical = (first.shares[name] for name in ("unserved_kwh", "critical_unserved_kwh"))
    cost = f"A day costs {money(first.means['total_cost'].mean, currency)} on average, lost load included."
    if critical.mean:
        return f"Critical load is shed on {percent(critical.mean)} of days. {cost}"
    if shed.mean:
        return f"Load is shed on {percent(shed.mean)} of days, but critical load on none of them. {cost}"
    return f"No load is shed on any of the {summary.days:,} days. {cost}"


def _comparison(summary: StressSummary) -> str:
    """Only a difference whose interval leaves out zero is called one."""
    base, *names = plan_names(summary)
    groups: dict[str, list[str]] = {"less": [], "more": [], "no clearly different amount": []}
    for name, result in zip(names, summary.plans[1:], strict=True):
        difference = result.differences["total_cost"]
        if difference.excludes_zero and abs(difference.mean) >= 0.005:
            groups["less" if difference.mean < 0 else "more"].append(
                f"{name} ({money(difference.mean, summary.currency, signed=True)})"
            )
        else:
            groups["no clearly different amount"].append(name)
    parts = [
        f"{listed(found, 8)} {'costs' if len(found) == 1 else 'cost'} {how}"
        if how in ("less", "more")
        else f"{listed(found, 8)} cannot be told apart from it"
        for how, found in groups.items()
        if found
    ]
    return f"Against {base}, per day and with lost load: {'; '.join(parts)}."


def stress_tables(summary: StressSummary) -> list[Table]:
    if len(summary.plans) == 1:
        return [means_table(summary.plans[0], summary.currency), days_table(summary)]
    return [compared_table(summary), differences_table(summary), days_table(summary)]


def means_table(result: PlanResult, currency: str) -> Table:
    rows = [
        [
            quantity.label,
            quantity.words(result.means[name].mean, currency),
            quantity.interval(result.means[name], currency),
            quantity.words(result.worst[name], currency),
        ]
        for name, quantity in STRESSED.items()
        if name in result.means
    ]
    return ["Per day", "Mean", "95% interval", "Worst day"], rows


def compared_table(summary: StressSummary) -> Table:
    results, currency = summary.plans, summary.currency
    rows = [["Plan", *(result.plan for result in results)]]
    rows += [
        [quantity.label, *(quantity.estimate(result.means.get(name), currency) for result in results)]
        for name, quantity in STRESSED.items()
        if any(name in result.means for result in results)
    ]
    return ["Mean per day (95% interval)", *plan_names(summary)], rows


def differences_table(summary: StressSummary) -> Table:
    (base, *names), others = plan_names(summary), summary.plans[1:]
    rows = [
        [
            quantity.label,
            *(quantity.estimate(one.differences.get(name), summary.currency, signed=True) for one in others),
        ]
        for name, quantity in STRESSED.items()
        if name != "outage_hours" and any(name in one.differences for one in others)
    ]
    return [f"Minus {base} (95% interval)", *names], rows


def days_table(summary: StressSummary) -> Table:
    results, currency, cost = summary.plans, summary.currency, STRESSED["total_cost"]
    rows = [
        [f"Total cost, {label.lower()}", *(cost.estimate(result.cost_percentiles[key], currency) for result in results)]
        for key, label in COST_PERCENTILES.items()
    ]
    rows += [
        [label, *(OF_DAYS.estimate(result.shares.get(name), currency) for result in results)]
        for name, label in DAY_SHARES.items()
        if any(name in result.shares for result in results)
    ]
    return ["Over the days (95% interval)", *plan_names(summary)], rows


def value_words(value: object) -> str:
    return (
        str(value).lower()
        if isinstance(value, bool)
        else f"{value:,.10g}"
        if isinstance(value, int | float)
        else str(value)
    )


def sweep_heading(summary: SweepSummary) -> str:
    return f"{count(len(summary.points), 'plan')} for {_hours(summary)}{_with(summary.overrides)}."


def sweep_verdict(summary: SweepSummary) -> str:
    solved = [point for point in summary.points if not point.failure]
    first, last = solved[0], solved[-1]

    def change(name: str) -> str:
        before, after = (SWEPT[name].words(point.figures[name], summary.currency) for point in (first, last))
        return f"is {before} at both ends" if before == after else f"goes from {before} to {after}"

    ends = f"With {summary.key} from {value_words(first.value)} to {value_words(last.value)}"
    return f"{ends}, the cash cost {change('cash_cost')} and unserved energy (EENS) {change('eens_kwh')}."


def swept_quantities(summary: SweepSummary) -> dict[str, Quantity]:
    """Those that the site has."""
    return {name: one for name, one in SWEPT.items() if any(p.figures.get(name) is not None for p in summary.points)}


def sweep_table(summary: SweepSummary) -> Table:
    quantities = swept_quantities(summary)
    rows = [
        [
            value_words(point.value),
            *(one.words(point.figures.get(name), summary.currency) for name, one in quantities.items()),
            "failed" if point.failure else percent(point.gap),
        ]
        for point in summary.points
    ]
    return [summary.key, *(one.label for one in quantities.values()), "Solver's gap"], rows


def _hours(summary: StressSummary | SweepSummary) -> str:
    return Clock(summary.timezone).span(summary.start, summary.end, dated=True)


def _with(overrides: Mapping[str, object]) -> str:
    return "".join(f", with {key} = {value_words(value)}" for key, value in overrides.items())
