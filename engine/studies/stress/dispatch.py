"""A plan's decisions held, and the rest dispatched again: for a stretch on the plan, or for an emergency."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Array, column
from engine.assess.plan import Plan
from engine.assess.replay import replay
from engine.assess.survival import Survival
from engine.assess.tables import by_step
from engine.assess.timeline import Timeline
from engine.model.build import Builder, Built
from engine.model.data import PlanData, Scenario, Start
from engine.model.feeder import topology
from engine.model.program import ABSENT, Rows
from engine.outage.march import Outage
from engine.outage.runs import Runs
from engine.risk.cases import Case
from engine.risk.repairs import Repairs
from engine.risk.sampling import sample_days
from engine.site.schema import GRID
from engine.solve.highs import SolverError
from engine.solve.losses import FINE, ROUGH
from engine.solve.subproblem import Subproblem
from engine.studies.stress.lean import Lean
from engine.studies.stress.stretch import Stretch

# On the grid the AC flow's own losses are what is paid for, so a large model's need only be near enough to choose by.
LARGE_COLUMNS, PILOT_TOLERANCE, LARGE_TOLERANCE = 5000, 5 * ROUGH, 15 * ROUGH
# Days solved beforehand for their planes alone, with which most other days need just one solve.
PILOTS = 4
_ERRORS = ("buy_per_kwh", "sell_per_kwh", "available_kw", "load_scale")


class Dispatcher:
    def __init__(self, plan: Plan) -> None:
        self.data = data = PlanData(plan.site, plan.forecast, plan.state)
        self.builder, self.timeline = Builder(data), Timeline(data, plan.schedule)
        self.survival = Survival(self.timeline)
        self.position_kw = plan.tables["steps"]["position_kw"].to_numpy(float)[:, None]
        self.reserves_kwh = {
            name: np.nan_to_num(self.timeline.devices(group, "reserve_kwh"))
            for name, group in (("store_kwh", data.site.storage), ("fuel_kwh", data.site.generators))
        }
        stay_kw = self._published_stay_kw()
        self.fleet_kw = {"stay_charge_kw": np.maximum(-stay_kw, 0), "stay_discharge_kw": np.maximum(stay_kw, 0)}
        self.refill_per_kwh = max(float(data.base.buy_per_kwh[data.base.span].mean()), 0.0)
        """What a kWh that is missing from a store or a vehicle is taken to cost."""
        self._is_large = self.builder.build(data.base).program.width > LARGE_COLUMNS
        self._tolerance = LARGE_TOLERANCE if self._is_large else FINE

    def whole_day(self, case: Case) -> Stretch:
        built = self.builder.build(case)
        if self._lean_forecast:
            lean = self._lean(built)
            sub = self._twin(self._lean_forecast, lean.built)
            with suppress(SolverError):
                return _checked(lambda fine: Stretch.of(built, lean.whole_x(sub.refine(fine))), self._tolerance)
        return _solved(self._twin(self._forecast, built), self._tolerance)

    def rest_of_day(self, case: Case, start: Start) -> Stretch:
        """Back on the plan from the case's start."""
        sub = self._hold(self._subproblem(self.builder.build(case, start)))
        program = sub.program
        # Reserves that an outage has used are made good, but no load is shed for that.
        sub.cost[program.width :] /= case.steps
        return _solved(sub, self._tolerance)

    def emergency(self, weather: Case, lost: list[str], steps: range, start: Start, began: int) -> Stretch:
        """By the simulator's rule, which does not know when it ends. It has lasted since step `began`."""
        system, data = self.survival.system, self.data.whole
        known = len(weather.load_scale)
        load_scale, free_scale = np.ones(system.length), np.ones((system.length, len(system.free_bus)))
        forecast_kw = self.data.base.available_kw
        load_scale[:known] = weather.load_scale
        free_scale[:known, : forecast_kw.shape[1]] = weather.available_kw / np.where(forecast_kw > 0, forecast_kw, 1)
        free_scale[:, len(system.free_devices) :] = load_scale[:, None]
        errors = {name: np.r_[getattr(weather, name), getattr(data.base, name)[known:]] for name in _ERRORS}
        case = replace(data.base, **errors, kvar_scale=load_scale).branch(steps.start, len(steps), lost)

        run = Runs.starting(system, steps.start, len(steps) * data.hours)
        run.rule[:], run.ordinary[:], run.deliveries[:] = self.survival.lasting.rule[began], True, True
        run.began[:], run.store_kwh[:, 0] = began, start.store_kwh
        run.fuel_kwh[:-1, 0] = np.minimum(start.fuel_kwh + data.delivered_kwh[steps.start], data.site.tanks.size_kwh)
        if began < steps.start:
            run.on[:-1, 0], run.unit_kw[:-1, 0], run.ready[:] = (
                start.on > 0,
                system.units.most_kw[:-1, 0],
                steps.start * data.hours,
            )
        if len(feeding := system.fleet.stays):
            # Vehicles that an earlier outage has drawn on give no more than the emptiest of them can.
            planned_kwh = self.timeline.track_kwh[min(steps.start, data.steps)]
            short_kwh = np.maximum(planned_kwh - start.track_kwh, 0)[data.stays.track[feeding]]
            spare_kwh = system.fleet.spare_kwh[min(steps.start, data.steps)]
            np.minimum.at(
                run.fleet_share[:, 0],
                system.fleet.pool,
                np.clip(1 - short_kwh / (spare_kwh + 1e-9) * (spare_kwh > 0), 0, 1),
            )
        repairs = None if GRID in lost else Repairs.of_equipment(system.rules, system.length)
        outage = Outage(lost, repairs, load_by_step=load_scale, free_by_step=free_scale)
        return Stretch.simulated(replay(system, run, outage, Scenario(data, case, topology(data.network, case), start)))

    @cached_property
    def _forecast(self) -> Subproblem:
        return self._warmed(self.builder.build)

    @cached_property
    def _lean_forecast(self) -> Subproblem | None:
        if self._is_large and topology(self.data.network, self.data.base).on_grid.all():
            with suppress(SolverError):
                return self._warmed(lambda case: self._lean(self.builder.build(case)).built)
        return None

    def _lean(self, built: Built) -> Lean:
        return Lean.of(built, self.fleet_kw | {"track_kwh": self.timeline.track_kwh[1:]})

    def _warmed(self, build: Callable[[Case], Built]) -> Subproblem:
        data, tolerance = self.data, min(self._tolerance, PILOT_TOLERANCE)
        forecast = self._hold(self._subproblem(build(data.base)))
        forecast.refine(tolerance)
        for case in sample_days(data.site, data.forecast, data.base, PILOTS * self._is_large, np.random.default_rng(0)):
            pilot, planes = self._twin(forecast, build(case)), forecast.losses.planes
            with suppress(SolverError):
                pilot.refine(tolerance)
            planes += pilot.losses.planes[len(planes) :]
            forecast.solve()
        return forecast

    def _twin(self, forecast: Subproblem, built: Built) -> Subproblem:
        """Every day starts from the forecast's solution, so that none depends on the days solved before it."""
        sub = forecast.twin(built)
        shared = forecast.built, *sub.losses.planes
        sub.losses = deepcopy(sub.losses, {id(one): one for one in shared})
        return self._hold(sub)

    def _subproblem(self, built: Built) -> Subproblem:
        """With the reserves as floors, and an extra column for the shortfall under each."""
        program = built.program
        at = np.hstack([program.columns(name) for name in self.reserves_kwh])
        floors = np.hstack(list(self.reserves_kwh.values()))[built.scenario.case.span]
        held = (at != ABSENT) & (floors > 0)
        short = program.width + np.arange(held.sum())
        rows = Rows.of(np.c_[at[held], short], 1.0, floors[held], np.inf, program.width + len(short))
        return Subproblem(built, extra=len(short), cuts=[rows] if len(short) else [])

    def _hold(self, sub: Subproblem) -> Subproblem:
        """What cannot be kept gives way before load is shed: a unit with no fuel, a charger with no power."""
        data, program, scenario = self.data, sub.program, sub.built.scenario
        span, units, per_kwh = scenario.case.span, data.site.generators, data.penalties.vehicle_per_kwh
        _bound(sub, program.columns("position_kw"), self.position_kw[span], self.position_kw[span])
        _bound(sub, np.arange(program.width, len(sub.cost)), 0, np.inf)
        sub.cost[program.width :] = per_kwh

        _bound(sub, program.columns("on"), self.timeline.on[span], self.timeline.on[span])
        _bound(sub, program.columns("failed"), 0, 1)
        stalling = scenario.usable(units) * per_kwh * data.hours * column(units, "p_max_kw")
        _add_price(sub, program.columns("failed"), stalling)

        for name, published_kw in self.fleet_kw.items():
            at = program.columns(name)
            _bound(sub, at, 0, np.minimum(published_kw[span], program.upper[at]))
            _add_price(sub, at, -per_kwh * data.hours)
        # The profiles already say what each vehicle gets.
        for at in map(program.columns, ("stay_short_kwh", "stay_ahead_kwh")):
            sub.cost[at[at != ABSENT]] = 0
        return sub

    def _published_stay_kw(self) -> Array:
        """By step and stay, without the charger's loss on reactive power."""
        data, line = self.data, self.timeline
        site, stays = data.site, data.stays
        p_kw, q_kvar = (
            np.nan_to_num(by_step(line.schedule.vehicles, "stay", range(len(stays.hub)), name, line.times))
            for name in ("p_kw", "q_kvar")
        )
        hub_kw = line.devices(stays.hubs, "p_kw")[:, stays.hub] * (stays.share[: data.steps] > 0)
        return np.where(stays.hub < len(site.lots), p_kw + stays.loss_per_kvar * np.abs(q_kvar), hub_kw)


def _bound(sub: Subproblem, columns: Array, lower: ArrayLike, upper: ArrayLike) -> None:
    there = columns != ABSENT
    sub.bound(columns[there], *(np.broadcast_to(side, columns.shape)[there] for side in (lower, upper)))


def _add_price(sub: Subproblem, columns: Array, prices: ArrayLike) -> None:
    there = columns != ABSENT
    sub.cost[columns[there]] += np.broadcast_to(prices, columns.shape)[there]


def _solved(sub: Subproblem, tolerance: float) -> Stretch:
    return _checked(lambda fine: Stretch.of(sub.built, sub.refine(fine).x[: sub.program.width]), tolerance)


def _checked(solve: Callable[[float], Stretch], tolerance: float) -> Stretch:
    """A limit must not be reported as broken only because the losses were coarse."""
    stretch = solve(tolerance)
    return solve(ROUGH) if tolerance > ROUGH and stretch.breaks_a_limit else stretch
