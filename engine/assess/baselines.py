"""What being ready, and following the incentives, cost against plans that do not."""

from concurrent.futures import Future, ThreadPoolExecutor

from engine.assess.appraisal import Appraisal
from engine.assess.plan import Readiness
from engine.model.build import Builder
from engine.model.day import Day
from engine.risk.windows import Risk, assess_risk
from engine.site.settings import Incentives
from engine.solve.methods import METHODS
from engine.solve.methods.expected import branches, forecast_with_branches
from engine.solve.problem import Run


class Baselines:
    """They do not depend on the plan, so they can use the core that its first stages leave idle."""

    def __init__(self, builder: Builder, risk: Risk) -> None:
        self._builder, self._risk, self._solver = builder, risk, builder.day.settings.solver
        self._started: Future[tuple[Appraisal | None, Appraisal | None]] | None = None

    def start(self) -> None:
        if self._solver.threads > 1:
            pool = ThreadPoolExecutor(1)
            self._started = pool.submit(self._solve)
            pool.shutdown(wait=False)

    def compare(self, appraisal: Appraisal) -> dict[str, object]:
        """The summary's fields that need them."""
        blind, plain = self._started.result() if self._started else self._solve()
        return {
            "readiness": blind and _readiness(appraisal, blind),
            "incentive_cash_cost": plain and appraisal.cash_cost - plain.cash_cost,
        }

    def _solve(self) -> tuple[Appraisal | None, Appraisal | None]:
        seconds = self._solver.time_limit_seconds
        blind = _weather_blind(self._builder, self._risk, Run(1, seconds))
        return blind, _without_incentives(self._builder, self._risk, Run(1, seconds))


def _weather_blind(builder: Builder, risk: Risk, run: Run) -> Appraisal | None:
    """The forecast's best dispatch in calm weather, met by the real outages. None where the plan does no other."""
    day = builder.day
    calm_rules = day.settings.islanding.model_copy(update={"use_weather": False, "windows": ()})
    calm = assess_risk(day.site.with_settings(islanding=calm_rules), day.forecast)
    unprepared = all(case.critical_only for _, case in branches(builder, risk))
    if (calm.rate == risk.rate).all() or unprepared or day.settings.solver.method == "deterministic":
        return None
    blind = Appraisal.of(builder, risk, forecast_with_branches(builder, calm, run))
    blind.meet_outages(run)
    return blind


def _readiness(appraisal: Appraisal, blind: Appraisal) -> Readiness:
    return Readiness(
        cash_cost=appraisal.cash_cost - blind.cash_cost,
        eens_saved_kwh=blind.eens_kwh[0] - appraisal.eens_kwh[0],
        critical_eens_saved_kwh=blind.eens_kwh[1] - appraisal.eens_kwh[1],
        lost_load_saved=blind.lost_load_cost - appraisal.lost_load_cost,
    )


def _without_incentives(builder: Builder, risk: Risk, run: Run) -> Appraisal | None:
    """The same method with no incentives. None where there are none."""
    day = builder.day
    if day.settings.incentives == Incentives():
        return None
    plain = Builder(Day(day.site.with_settings(incentives=Incentives()), day.forecast, day.state))
    return Appraisal.of(plain, risk, METHODS[day.settings.solver.method](plain, risk, run))
