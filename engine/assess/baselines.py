"""What being ready, and following the incentives, cost against plans that do not."""

from engine.assess.appraisal import Appraisal
from engine.assess.plan import Readiness
from engine.model.build import Builder
from engine.model.day import Day
from engine.risk.windows import assess_risk
from engine.site.settings import Incentives
from engine.solve.methods import METHODS
from engine.solve.methods.expected import forecast_with_branches
from engine.solve.problem import Run


def readiness(appraisal: Appraisal, run: Run) -> Readiness | None:
    """Against the forecast's best dispatch in calm weather, met by the same outages as the plan."""
    builder, risk, day = appraisal.builder, appraisal.risk, appraisal.builder.day
    calm_rules = day.settings.islanding.model_copy(update={"use_weather": False, "windows": ()})
    calm = assess_risk(day.site.with_settings(islanding=calm_rules), day.forecast)
    if (calm.rate == risk.rate).all() or all(case.critical_only for case in appraisal.solved.branches):
        return None
    blind = Appraisal.of(builder, risk, forecast_with_branches(builder, calm, run))
    blind.meet_outages(run)
    return Readiness(
        cash_cost=appraisal.cash_cost - blind.cash_cost,
        eens_saved_kwh=blind.eens_kwh[0] - appraisal.eens_kwh[0],
        critical_eens_saved_kwh=blind.eens_kwh[1] - appraisal.eens_kwh[1],
        lost_load_saved=blind.lost_load_cost - appraisal.lost_load_cost,
    )


def incentive_cash_cost(appraisal: Appraisal, run: Run) -> float | None:
    """Against the same method with no incentives."""
    day = appraisal.builder.day
    if day.settings.incentives == Incentives():
        return None
    builder = Builder(Day(day.site.with_settings(incentives=Incentives()), day.forecast, day.state))
    plain = METHODS[day.settings.solver.method](builder, appraisal.risk, run)
    return appraisal.cash_cost - Appraisal.of(builder, appraisal.risk, plain).cash_cost
