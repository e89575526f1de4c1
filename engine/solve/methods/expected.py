"""The methods that weigh cases by their probability: `deterministic`, `hsro` and `stochastic`."""

from engine.model.build import Builder
from engine.risk.cases import Weighted
from engine.risk.outages import Outages, cautious
from engine.risk.sampling import reduced_cases
from engine.risk.unscented import unscented_cases
from engine.risk.windows import Risk
from engine.solve.run import Problem, Run, Solved
from engine.solve.strategy import solve


def deterministic(builder: Builder, risk: Risk, run: Run) -> Solved:
    """The forecast alone. A ride-through rule and an announced outage are no guess, so they count here too."""
    return solve(builder, Problem([(1.0, builder.data.base)], required(builder, risk)), run)


def hsro(builder: Builder, risk: Risk, run: Run) -> Solved:
    data = builder.data
    return solve(builder, Problem(unscented_cases(data.site, data.forecast, data.base), branches(builder, risk)), run)


def stochastic(builder: Builder, risk: Risk, run: Run) -> Solved:
    data = builder.data
    trunk = reduced_cases(data.site, data.forecast, data.base, data.load_kw.sum(axis=1))
    return solve(builder, Problem(trunk, branches(builder, risk)), run)


def forecast_with_branches(builder: Builder, risk: Risk, run: Run) -> Solved:
    """The master of `hsro` without its other cases: quick, for comparisons."""
    return solve(builder, Problem([(1.0, builder.data.base)], branches(builder, risk)), run)


def required(builder: Builder, risk: Risk) -> Weighted:
    data = builder.data.whole
    return Outages(data.site, data.forecast, risk, data.base).required()


def branches(builder: Builder, risk: Risk) -> Weighted:
    data = builder.data.whole
    outages = Outages(data.site, data.forecast, risk, cautious(data.site, data.forecast, data.base))
    return [*outages.likely(), *outages.required()]
