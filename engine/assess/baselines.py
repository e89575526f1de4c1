"""What being ready, the change-over and following the incentives cost, against plans by the same method that do not.

On a large feeder the calm plan has only the forecast's case, unless the two then commit different generators outside
the windows.
"""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from engine.assess.appraisal import Appraisal
from engine.assess.plan import Readiness
from engine.assess.tightening import planned
from engine.model.build import Builder
from engine.model.data import PlanData
from engine.records import Record
from engine.risk.outages import LATER_WINDOW_HOURS, SMALL_BUSES
from engine.risk.rates import calm_rate
from engine.risk.week import MUCH_RAISED
from engine.risk.windows import steps_in
from engine.site.settings import Incentives
from engine.solve.methods import METHODS
from engine.solve.methods.expected import forecast_with_branches
from engine.solve.run import Run

Others = tuple[Appraisal | None, Appraisal | None, Appraisal | None]


class Baselines:
    """They do not depend on the plan, so they can use the core that its first stages leave idle."""

    def __init__(self, builder: Builder) -> None:
        self._builder, self._settings = builder, builder.data.settings
        self._started: Future[Others] | None = None
        data = builder.data
        self._quick = data.site.occupied_buses > SMALL_BUSES and self._settings.solver.method in ("hsro", "stochastic")
        self._in_window = data.risk.in_window[: data.steps]

    def start(self) -> None:
        if self._settings.solver.threads > 1 and not self._started:
            pool = ThreadPoolExecutor(1)
            self._started = pool.submit(self._solve)
            pool.shutdown(wait=False)

    def compare(self, appraisal: Appraisal) -> dict[str, object]:
        """The summary's fields that need them."""
        blind, plain, unguarded = self._started.result() if self._started else self._solve()
        if blind and self._quick and (blind.timeline.on != appraisal.timeline.on)[~self._in_window].any():
            # The method's other cases may have committed a generator, which is no cost of the weather.
            blind = self._weather_blind(quick=False)
        return {
            "readiness": blind and _readiness(appraisal, blind),
            "incentive_cash_cost": plain and appraisal.compared_cost - plain.compared_cost,
            "change_over_cash_cost": unguarded and appraisal.compared_cost - unguarded.compared_cost,
        }

    def _solve(self) -> Others:
        rules, has_incentives = self._settings.islanding, self._settings.incentives != Incentives()
        return (
            self._weather_blind(self._quick),
            self._planned_with(incentives=Incentives()) if has_incentives else None,
            self._planned_with(islanding=rules.model_copy(update={"change_over": "any"}))
            if rules.change_over != "any"
            else None,
        )

    def _day_with(self, **tables: Record) -> PlanData:
        data = self._builder.data
        return PlanData(data.site.with_settings(**tables), data.forecast, data.state)

    def _planned_with(self, quick: bool = False, /, **tables: Record) -> Appraisal:
        data, solver = self._day_with(**tables), self._settings.solver
        run = Run(1, solver.time_limit_seconds, proving=not quick or data.is_small)
        return planned(Builder(data), forecast_with_branches if quick else METHODS[solver.method], run, not quick)[0]

    def _weather_blind(self, quick: bool) -> Appraisal | None:
        """Planned for calm weather, and met by the real outages. None where the weather changes nothing."""
        data = self._builder.data
        calm = self._settings.islanding.model_copy(update={"use_weather": False, "windows": ()})
        looks_ahead = self._settings.solver.method in ("hsro", "stochastic", "robust")
        soon = any(first < data.steps + steps_in(data.forecast, LATER_WINDOW_HOURS) for first, _ in data.risk.spans)
        raised = data.risk.rate > MUCH_RAISED * calm_rate(calm)
        if not (looks_ahead and (soon or raised[: data.steps].any())):
            return None
        blind = self._planned_with(quick, islanding=calm)
        met = replace(blind, timeline=blind.timeline.under(data))
        _ = met.eens_kwh
        return met


def _readiness(appraisal: Appraisal, blind: Appraisal) -> Readiness:
    return Readiness(
        cash_cost=appraisal.compared_cost - blind.compared_cost,
        eens_saved_kwh=blind.eens_kwh[0] - appraisal.eens_kwh[0],
        critical_eens_saved_kwh=blind.eens_kwh[1] - appraisal.eens_kwh[1],
        lost_load_saved=blind.lost_load_cost - appraisal.lost_load_cost,
    )
