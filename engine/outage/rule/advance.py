"""An island through one step, from one event to the next: a store or tank runs out, a unit fails, or one is ready."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path

from numba import njit

from engine.outage.rule.blocks import kw_at, leave_out
from engine.outage.rule.dispatch import dispatch
from engine.outage.rule.moment import take_stock
from engine.outage.rule.rationing import choose_level
from engine.outage.rule.records import (
    DWELL_HOURS,
    EMPTY_KWH,
    INSTANT_HOURS,
    SLACK_KW,
    TINY,
    Ahead,
    Record,
    Records,
    State,
    Which,
    Work,
    compiled,
)

# A step with more events than this is counted as dark from there on.
MOST_EVENTS = 200


@compiled
def _drain_kw(one: Record) -> float:
    return (one.kw / one.out if one.kw > 0 else one.kw * one.into) + one.per_kvar * abs(one.kvar)


@compiled
def _tank_draw_kw(work: Work, tank: int) -> float:
    total = 0.0
    for g in range(work.now[0].units):
        one = work.sources[g]
        if one.on and one.tank == tank:
            total += (one.kw + one.idle_kw) * one.rate
    return total


@compiled
def _hours_to_next_event(work: Work, state: State, run: Record) -> float:
    now, hours = work.now[0], run.until - run.now
    for i in range(now.pools):
        one = work.sources[i]
        if i >= now.units:
            rate, left = (_drain_kw(one), one.kwh / one.out) if i < now.stores else (one.kw, one.kwh)
            if one.leak_per_h > 0 and rate > TINY:
                rate += one.leak_per_h * state.stores[one.at].store_kwh
        else:
            unit = state.units[one.at]
            rate, left = (one.kw + one.idle_kw) * one.on, one.kwh
            if one.on and one.paired:
                rate, left = _tank_draw_kw(work, one.tank), state.units[one.tank].fuel_kwh
            if one.on:
                unit.endurance -= 0.0 if one.was_on else one.start_hazard
                hours = min(hours, max(unit.endurance, 0.0) / max(one.hazard_per_h, TINY))
            elif one.works and not one.able:
                hours = min(hours, unit.ready - run.now)
        if rate > TINY:
            hours = min(hours, left / rate)
    return hours


@compiled
def _run_equipment(work: Work, state: State, run: Record, hours: float) -> None:
    now, failed, fuel_kwh, burning = work.now[0], False, 0.0, False
    for i in range(now.pools):
        one = work.sources[i]
        if i >= now.stores:
            state.fleet_share[one.at] -= one.kw * hours / max(one.full_kwh, TINY)
        elif i >= now.units:
            store = state.stores[one.at]
            store.store_kwh -= (_drain_kw(one) + one.leak_per_h * store.store_kwh) * hours
        else:
            unit, tank = state.units[one.at], state.units[one.tank]
            if one.on:
                tank.fuel_kwh = max(tank.fuel_kwh - (one.kw + one.idle_kw) * one.rate * hours, 0.0)
                unit.endurance -= one.hazard_per_h * hours
                if unit.endurance <= TINY:
                    unit.endurance, failed = -1.0, True
            burning = burning or (one.limited and one.on)
            # A start that fails changes nothing else.
            on = one.on if hours > 0 else one.was_on
            if on != unit.on:
                unit.changed = run.now
                if not on:
                    unit.stopped, unit.ready = run.now, run.now + one.down_hours
            unit.on, unit.unit_kw = on, one.kw
    for g in range(now.units):
        if work.sources[g].limited:
            fuel_kwh += state.units[work.sources[g].tank].fuel_kwh
    if fuel_kwh <= EMPTY_KWH * now.units:
        run.dry = min(run.dry, run.now + hours * burning)
    for g in range(now.units if failed else 0):
        # Nobody saw the failure coming, so the units at rest need their time to start.
        one = work.sources[g]
        if not one.on:
            state.units[one.at].ready = max(state.units[one.at].ready, run.now + hours + one.delay_hours)


@compiled
def _account(work: Work, run: Record, part: Record, hours: float) -> None:
    now, served_kw = work.now[0], kw_at(work.blocks, work.now[0].level)
    critical_kw = max(now.critical_kw - min(served_kw, work.blocks[now.critical].total_kw), 0.0) * run.load
    all_kw = (now.all_kw - served_kw) * run.load
    run.critical_kwh += critical_kw * hours
    run.ordinary_kwh += (all_kw - critical_kw) * hours
    if critical_kw <= 10 * SLACK_KW:
        part.short_since = math.inf
    else:
        part.short_since = min(part.short_since, run.now)
        dark_hours = run.now + hours - part.short_since
        # One long wait is reported as a break. A second is a loss like any other.
        if not now.waiting or (dark_hours > now.accepted_hours and run.cut < part.short_since):
            run.lasted = min(run.lasted, part.short_since)
        elif run.lasted == math.inf:
            run.break_hours = max(run.break_hours, dark_hours)
        if not now.waiting or dark_hours > now.accepted_hours:
            run.cut = min(run.cut, part.short_since)
    excused = now.waiting and run.now + hours - run.began * now.step_hours <= now.accepted_hours
    if all_kw > 10 * SLACK_KW and not excused:
        run.all_lasted = min(run.all_lasted, run.now)
    # Load that only waits for a generator comes back with it.
    part.level = max(part.level, now.level) if now.waiting else now.level
    part.passed_over *= not now.waiting
    if now.level < now.wanted and not now.waiting:
        part.capped_until = run.now + DWELL_HOURS
    loss_share = (now.loss_kw - now.shunt_kw) / max(served_kw * run.load, TINY)
    part.loss_share = min(max(loss_share, 0.0), 0.3) if served_kw > 1e-3 and len(work.buses) > 1 else 0.0


@compiled
def _stop_for_a_rest(work: Work, state: State, run: Record) -> bool:
    """Whether a unit with a least down time is stopped. The load is then rationed again without it."""
    stopped = False
    for g in range(work.now[0].units):
        one = work.sources[g]
        if one.was_on and not one.on and one.down_hours > 0:
            unit, stopped = state.units[one.at], True
            unit.on, unit.changed, unit.stopped, unit.ready = False, run.now, run.now, run.now + one.down_hours
    return stopped


@compiled
def _one_event(work: Work, ahead: Ahead, fleet: Records, state: State, run: Record, part: Record, live: bool) -> None:
    now = work.now[0]
    now.wanted = now.level = now.loss_kw = 0.0
    now.leader, now.waiting, now.hours, now.loss_share = -1, False, run.until - run.now, part.loss_share
    if live:
        take_stock(work, state, run, fleet)
        now.wanted = choose_level(work, ahead, run, part)
        if run.now < part.held_until:
            leave_out(work, now.passed_over | part.held_off)
            now.wanted = min(now.wanted, now.critical)
        passed_over = now.passed_over
        dispatch(work, state, run, now.wanted)
        if now.passed_over != passed_over and not now.waiting:
            # Critical load that the feeder could not carry waits while the stores beside it are charged.
            part.held_off, part.held_until = now.passed_over & ~part.passed_over, run.now + DWELL_HOURS
        now.hours = 0.0
        if not _stop_for_a_rest(work, state, run):
            now.hours = _hours_to_next_event(work, state, run)
            _run_equipment(work, state, run, now.hours)
    if now.hours > 0:
        _account(work, run, part, now.hours)
    run.now += now.hours


def _compile(version: str) -> Callable[..., str]:
    @njit(cache=True, nogil=True, error_model="numpy")
    def advance(steps: Work, ahead: Ahead, runs: State, which: Which, number: int, event: int) -> str:
        """Runs through some steps in island `number`: all of each if `event` is −1, else that event alone."""
        _advance(steps, ahead, runs, which, number, event)
        return version

    return advance


@compiled
def _advance(steps: Work, ahead: Ahead, runs: State, which: Which, number: int, event: int) -> None:
    for i in range(len(which.runs)):
        r = which.runs[i]
        run = runs.run[r]
        state = State(runs.run, runs.units[r], runs.stores[r], runs.parts[r], runs.free[r], runs.fleet_share[r])
        for k in range(max(run.start - steps.now[0].step, 0), min(run.stop - steps.now[0].step, len(steps.now))):
            now = steps.now[k]
            if which.to_first_loss and run.lasted < now.step * now.step_hours:
                break
            run.until = (now.step + 1 if now.known_out else min(max(run.ends, now.step), now.step + 1)) * now.step_hours
            if len(which.protected_until):
                run.protected_until = which.protected_until[i, k]
            work = Work(steps.now[k:], steps.sources[k], steps.blocks[k], steps.buses[k], steps.sets[k], steps.members)
            _one_step(work, ahead, which.fleet[k], state, run, state.parts[number], event)


@compiled
def _one_step(work: Work, ahead: Ahead, fleet: Records, state: State, run: Record, part: Record, event: int) -> None:
    now = work.now[0]
    if event <= 0:
        run.now = now.step * now.step_hours
        for g in range(now.units):
            one = work.sources[g]
            unit = state.units[one.at]
            unit.ceiling_kw = min(max(unit.unit_kw * unit.on + one.ramp_kw, one.min_kw), one.rated_kw)
    count = max(event, 0)
    while run.now < run.until - INSTANT_HOURS:
        _one_event(work, ahead, fleet, state, run, part, now.can_be_led and count < MOST_EVENTS)
        count += 1
        if event >= 0:
            break


# Numba's cache notices a change to this file alone. With the rest in its key, a stale rule can never be loaded.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
advance = _compile(hashlib.sha256(_SOURCES).hexdigest())
