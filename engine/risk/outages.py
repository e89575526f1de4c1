"""The outages that a plan prepares for."""

from dataclasses import replace

from engine.forecast.schema import Forecast
from engine.risk.cases import Case, Weighted
from engine.risk.windows import HOURS_PER_YEAR, Risk, first_failures, hour_starts, steps_in
from engine.site.schema import GRID, Site


def grid_outages(risk: Risk, base: Case) -> Weighted:
    """A branch for every hour in which there is a grid to lose."""
    connected = base.up([GRID])[:, 0]
    starts = (start for start in risk.starts_while(connected) if connected[start.step])
    return [(start.probability, base.branch(start.step, start.steps)) for start in starts]


def failure_rates(site: Site) -> dict[str, float]:
    """Failures per hour of each line in use and each generator."""
    rates = {line.line: line.outages_per_year for line in site.lines if not line.normally_open}
    rates |= {unit.name: unit.outages_per_year for unit in site.generators}
    return {name: rate / HOURS_PER_YEAR for name, rate in rates.items()}


def forced_outages(site: Site, forecast: Forecast, base: Case) -> Weighted:
    """A branch for every hour in which a line or generator with a failure rate may fail."""
    steps = steps_in(forecast, site.settings.islanding.repair_hours)
    return [
        (float(probability), base.branch(step, steps, [name]))
        for name, rate in failure_rates(site).items()
        if rate > 0
        for step, probability in zip(
            hour_starts(forecast), first_failures(rate * base.up([name])[:, 0], forecast), strict=True
        )
        if base.up([name])[step, 0]
    ]


def likely(outages: Weighted, site: Site, risk: Risk) -> Weighted:
    """Those worth a reserve: likely enough, or a loss of the grid inside a window."""
    least = site.settings.islanding.min_branch_probability
    in_window = {start.step for start in risk.starts if start.in_window}
    return [(p, case) for p, case in outages if p >= least or (case.start in in_window and not case.up([GRID])[0, 0])]


def ride_through(site: Site, forecast: Forecast, base: Case) -> Weighted:
    """The standing rule, as an outage that is taken as certain at every hour."""
    steps = steps_in(forecast, site.settings.islanding.ride_through_hours)
    starts = hour_starts(forecast) if steps else ()
    return [(1.0, replace(base.branch(step, steps), critical_only=True)) for step in starts]


def robust_outages(site: Site, forecast: Forecast, risk: Risk, base: Case) -> list[Case]:
    """Every unbroken outage in the site's islanding set."""
    rules, hour = site.settings.robust, forecast.steps_per_hour
    spans: set[tuple[int, int]] = set()
    if rules.islanding == "reliability":
        spans = {(s, s + n * hour) for s in hour_starts(forecast) for n in range(1, rules.outage_hours + 1)}
    elif rules.islanding == "weather":
        spans = {
            (max(first - before * hour, 0), last + after * hour)
            for first, last in risk.spans
            for before in range(rules.extension_hours + 1)
            for after in range(rules.extension_hours - before + 1)
        }
    return [base.branch(start, stop - start) for start, stop in sorted(spans)]
