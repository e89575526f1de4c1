"""The plan answers to the simulator: where that contradicts the optimiser, floors are added and it is solved again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from engine import arrays
from engine.arrays import Array
from engine.assess.appraisal import Appraisal
from engine.assess.raising import energy_floors, for_rest_of_outage, raised, room
from engine.assess.survival import INSTANT_HOURS
from engine.model.build import Builder
from engine.model.floors import Floor
from engine.outage.exposure import loss_by_run
from engine.outage.runs import Runs
from engine.outage.survival import lasting
from engine.physics.schedule import SHED_KW
from engine.risk.windows import Risk
from engine.solve.methods import DECOMPOSED
from engine.solve.run import Run, Solved

Method = Callable[[Builder, Risk, Run], Solved]
REST_ROUNDS, RIDE_THROUGH_ROUNDS, LOSS_ROUNDS = 2, 5, 2
# The simulator loses "clearly more" than the branches believed at this factor.
CLEARLY = 1.25
# Another solve is worth its time if this share of cash and loss could be saved.
NOTICED_SHARE = 0.02
GRID_POINTS = 12
# The shares of the way to full at which the worth of energy is measured.
CURVE = np.array([0, 1 / 16, 1 / 4, 1 / 2, 1])
CURVE_SAMPLES = 32
SLACK_KWH = 1e-3
# More than the ratio between an engine's best and worst use of its fuel.
NOW_BEFORE_LATER = 10


def planned(builder: Builder, method: Method, run: Run, for_loss: bool = True) -> tuple[Appraisal, float | None]:
    """Solved, audited and tightened; and what tightening added to the cash cost.

    On a large site the forecast's case is tightened alone, so that the other cases are solved only once.
    """
    solver, risk = builder.data.settings.solver, builder.data.risk
    later = method in DECOMPOSED and solver.strategy != "whole" and not builder.data.is_small
    solving = replace(run, proving=run.proving and not later)
    first = Appraisal.of(builder, risk, method(builder, risk, solving))
    run.say(0.5, "Meeting the plan with an outage at every step")
    best = tightened(first, method, solving, for_loss)
    added = None if best is first else best.compared_cost - first.compared_cost
    if later and run.proving:
        solved = method(best.builder, risk, Run(run.threads, run.seconds, run.say, warm_start=best.solved))
        if solved.published is best.solved.published:
            best.solved = solved
        else:
            best = tightened(Appraisal.of(best.builder, risk, solved), method, run, for_loss=False)
    return best, added


def tightened(first: Appraisal, method: Method, run: Run, for_loss: bool = True) -> Appraisal:
    best, data = first, first.builder.data
    _ = first.survival.lasting
    # A clock of its own, which a slow first solve or the simulator's compiling has not used up.
    run = Run(run.threads, run.seconds, proving=run.proving)

    def again(floors: list[Floor]) -> Appraisal:
        builder = best.builder.with_floors(floors)
        return Appraisal.of(builder, best.risk, method(builder, best.risk, replace(run, warm_start=best.solved)))

    if run.left > 0 and (floors := _for_critical_load_now(best)):
        best = again(floors)
    for _ in range(REST_ROUNDS):
        if run.left <= 0 or not (floors := for_rest_of_outage(best.survival)):
            break
        before, best = best, again(floors)
        if best.shed_kwh[0] <= before.shed_kwh[0] + SLACK_KWH:
            break
    for _ in range(RIDE_THROUGH_ROUNDS):
        if run.left <= 0 or not (floors := _for_ride_through(best)):
            break
        before, best = best, again(floors)
        if np.allclose(_ride_through_hours(before), _ride_through_hours(best)):
            break
    for _ in range(LOSS_ROUNDS * (for_loss and data.settings.solver.method in ("hsro", "stochastic"))):
        if run.left <= 0 or not (floors := _for_loss(best)):
            break
        other = again(floors)
        if _total(other) >= _total(best) or len(_missed(other)) > len(_missed(best)):
            break
        best = other
    return best


def _for_critical_load_now(appraisal: Appraisal) -> list[Floor]:
    """The optimiser may go dark early, since fuel gives more at a higher load. It must last as the simulator does."""
    data, system = appraisal.builder.data, appraisal.survival.system
    out, shed_kw = system.known_out[: data.steps], appraisal.timeline.buses("critical_shed_kw")
    if not (shed_kw[out] > SHED_KW).any():
        return []
    first, end = arrays.runs(out)[0]
    lasted = first + int(appraisal.survival.lasting.hours[first] / data.hours + 1e-6)
    most_kw = np.full(shed_kw.shape, np.nan)
    most_kw[first : min(lasted, end)] = 0
    if not (shed_kw > most_kw + SHED_KW).any():
        return []
    return [
        Floor("critical_shed_kw", most_kw, NOW_BEFORE_LATER * data.penalties.critical_per_kwh * data.hours, sign=-1)
    ]


def _total(appraisal: Appraisal) -> float:
    """Cash and simulated loss, and what a plan must not trade for them: its targets, and what it leaves."""
    costs = appraisal.solved.published.built.program.costs(appraisal.solved.published.x)
    short_kwh = appraisal.schedule.stays["short_kwh"].sum()
    others = costs.get("carried", 0.0) + short_kwh * appraisal.builder.data.penalties.vehicle_per_kwh
    return float(appraisal.compared_cost + appraisal.lost_load_cost + others)


def _ride_through_hours(appraisal: Appraisal) -> Array:
    """By step boundary: how much of the ride-through is held. All of it where there is no grid to lose."""
    data, hours = appraisal.builder.data, appraisal.builder.data.settings.islanding.ride_through_hours
    if not (hours and data.critical_share.any()):
        return np.full(data.steps + 1, hours)
    system = appraisal.survival.system
    at_end = lasting(system, Runs.starting(system, data.steps, hours), choose=False).hours_after_wait
    held = np.minimum(np.r_[appraisal.survival.lasting.hours, at_end], hours)
    return np.where(system.known_out[: data.steps + 1], hours, held)


def _missed(appraisal: Appraisal) -> Array:
    wanted = appraisal.builder.data.settings.islanding.ride_through_hours
    return np.flatnonzero(_ride_through_hours(appraisal) < wanted - INSTANT_HOURS)


def _for_ride_through(appraisal: Appraisal) -> list[Floor]:
    """The least that holds it: more in the stores, else in the tanks, else in both, else with generators on."""
    system, missed = appraisal.survival.system, _missed(appraisal)
    hours, price = system.rules.ride_through_hours, appraisal.builder.data.penalties.ride_through_per_kwh
    units = np.eye(len(system.generators))[:-1]
    # Whether a unit is made to run, or only to have had its rest.
    commitments = [0 * system.limited, *units, *units.sum(axis=0, keepdims=True)[: len(units) > 1]]
    ways = [(stores, tanks, on) for on in commitments for stores, tanks in ((1, 0), (0, 1), (1, 1))]
    if not len(missed):
        return []

    def holds(steps: Array, way: Array, share: Array) -> Array:
        stores, tanks, on = (np.array([one[part] for one in ways])[way] for part in range(3))
        runs = raised(system, steps, hours, stores * share, tanks * share)
        runs.on[:] = runs.on | (on.T > 0)
        rested = np.where(runs.on, 0, system.units.delay_hours) + steps * system.hours
        runs.ready[:] = np.minimum(runs.ready, rested)
        runs.unit_kw[:] = np.maximum(runs.unit_kw, runs.on * system.units.least_kw)
        return np.asarray(lasting(system, runs, choose=False).hours >= hours - INSTANT_HOURS)

    each = np.tile(np.arange(len(ways)), len(missed))
    possible = holds(missed.repeat(len(ways)), each, np.ones(len(each))).reshape(len(missed), -1)
    steps, way = missed[possible.any(axis=1)], possible.argmax(axis=1)[possible.any(axis=1)]
    if not len(steps):
        return []
    low, high = np.zeros(len(steps)), np.ones(len(steps))
    for _ in range(3):
        shares = np.linspace(low, high, GRID_POINTS + 1, axis=1)
        held = holds(steps.repeat(GRID_POINTS + 1), way.repeat(GRID_POINTS + 1), shares.ravel()).reshape(shares.shape)
        first = np.c_[held[:, :-1], np.ones(len(steps), bool)].argmax(axis=1)
        low, high = (shares[np.arange(len(steps)), at] for at in (np.maximum(first - 1, 0), first))

    stores, tanks, on = (np.array([one[part] for one in ways])[way] for part in range(3))
    later, running = steps > 0, np.full((system.steps + 1, len(units)), np.nan)
    share = np.minimum(high + 1e-3, 1)
    floors = energy_floors(system, steps[later], (stores * share)[later], (tanks * share)[later], price)
    late = Runs.starting(system, steps, hours).ready - system.units.delay_hours > steps * system.hours + INSTANT_HOURS
    # A unit that the plan has just stopped is kept running.
    running[steps] = np.where((on[:, :-1] > 0) | late[:-1].T, 1, np.nan)
    return [*floors, Floor("on", running[:-1], price * system.units.most_kw[:-1, 0] * max(hours, 1))]


def _for_loss(appraisal: Appraisal) -> list[Floor]:
    """Value curves from the simulator, for the energy that the plan does not yet hold."""
    survival, data = appraisal.survival, appraisal.builder.data
    system, lost = survival.system, survival.exposure
    value = data.settings.lost_load
    simulated = value.critical_per_kwh * lost.critical_kwh.sum() + value.ordinary_per_kwh * lost.ordinary_kwh.sum()
    gross = sum(abs(cost) for name, cost in appraisal.cash_costs.items() if name != "demand_charge")
    noticed = NOTICED_SHARE * (gross + simulated)
    if simulated <= CLEARLY * appraisal.solved.believed_loss + noticed:
        return []
    chance = system.risk.failures(~system.known_out[: data.steps], data.hours)
    store_room, tank_room = room(system, np.arange(data.steps))
    worth_trying = (chance > 0) & (store_room.sum(axis=0) + tank_room.sum(axis=0) > SLACK_KWH)
    steps = np.flatnonzero(worth_trying & (np.arange(data.steps) > 0))
    if not len(steps):
        return []
    shares = np.tile(CURVE, len(steps))
    runs = raised(system, steps.repeat(len(CURVE)), 0, shares, shares)
    runs.rule[:] = survival.lasting.rule[steps].repeat(len(CURVE))
    loss = (chance[steps, None] * loss_by_run(system, runs, CURVE_SAMPLES).reshape(len(steps), -1)).clip(0)
    if (loss[:, 0] - loss.min(axis=1)).sum() <= noticed:
        return []
    room_kwh = (store_room.sum(axis=0) + tank_room.sum(axis=0))[steps]
    floors, left, slope_above = [], np.minimum.accumulate(loss, axis=1), np.zeros(len(steps))
    # From full downwards, each stretch of the curve adds what it is steeper than the last.
    for point in reversed(range(1, len(CURVE))):
        slope = np.maximum((left[:, point - 1] - left[:, point]) / (room_kwh * np.diff(CURVE)[point - 1]), slope_above)
        adds, slope_above = slope - slope_above, slope
        if (some := adds > 1e-9).any():
            share = np.full(some.sum(), CURVE[point])
            floors += energy_floors(system, steps[some], share, share, adds[some])
    return floors
