"""The methods that weigh cases by their probability: `deterministic`, `hsro` and `stochastic`."""

from engine.model.build import Builder
from engine.risk.cases import Weighted
from engine.risk.outages import Outages, cautious
from engine.risk.sampling import reduced_cases
from engine.risk.unscented import unscented_cases
from engine.risk.windows import Risk
from engine.solve.problem import Problem, Run, Solved
from engine.solve.strategy import solve


def deterministic(builder: Builder, risk: Risk, run: Run) -> Solved:
    """The forecast alone. A ride-through rule and an announced outage are no guess, so they count here too."""
    return solve(builder, Problem([(1.0, builder.day.base)], required(builder, risk)), run)


def hsro(builder: Builder, risk: Risk, run: Run) -> Solved:
    day = builder.day
    return solve(builder, Problem(unscented_cases(day.site, day.forecast, day.base), branches(builder, risk)), run)


def stochastic(builder: Builder, risk: Risk, run: Run) -> Solved:
    day = builder.day
    trunk = reduced_cases(day.site, day.forecast, day.base, day.load_kw.sum(axis=1))
    return solve(builder, Problem(trunk, branches(builder, risk)), run)


def forecast_with_branches(builder: Builder, risk: Risk, run: Run) -> Solved:
    """The lead of `hsro` without its other cases: quick, for comparisons."""
    return solve(builder, Problem([(1.0, builder.day.base)], branches(builder, risk)), run)


def required(builder: Builder, risk: Risk) -> Weighted:
    day = builder.day.whole
    return Outages(day.site, day.forecast, risk, day.base).required()


def branches(builder: Builder, risk: Risk) -> Weighted:
    day = builder.day.whole
    outages = Outages(day.site, day.forecast, risk, cautious(day.site, day.forecast, day.base))
    return [*outages.likely(), *outages.required()]
