"""How much load to serve: critical load if it can be carried, and ordinary load with what can be spared."""

import math

from engine.outage.rule.blocks import pass_over, within
from engine.outage.rule.records import DWELL_HOURS, SLACK_KW, TINY, Ahead, Record, Work, compiled

# Critical load that was lost comes back once it can stay on this long.
CRITICAL_DWELL_HOURS = 1.0
# What critical load draws on. See engine/outage/outlook.py.
STORES, POOL, POOL_LESS_DELIVERIES, TANKS, SEVERAL = range(5)


@compiled
def choose_level(work: Work, ahead: Ahead, run: Record, part: Record) -> float:
    now, sources = work.now[0], work.sources
    most_kw, lasting_kw = now.free_kw, now.free_kw
    for i in range(now.pools):
        most_kw += sources[i].most_kw
        lasting_kw += min(sources[i].most_kw, sources[i].kwh / CRITICAL_DWELL_HOURS)
    count = len(work.blocks) - 1 if run.ordinary else now.critical
    pass_over(work, part.passed_over, _nominal_kw(now, run, most_kw), _nominal_kw(now, run, lasting_kw), count)
    part.passed_over = now.passed_over
    possible = _level(work, run, most_kw, False) if now.led else 0.0
    chosen = min(possible, now.critical)
    if chosen > part.level:
        chosen = min(chosen, max(part.level, _level(work, run, lasting_kw, False)))
    all_critical = chosen >= now.critical and work.blocks[now.critical].total_kw >= now.critical_kw - SLACK_KW
    if run.ordinary and possible > now.critical and all_critical:
        now_kw, steady_kw = _affordable_kw(work, ahead, run)
        more = min(_level(work, run, now_kw, False), possible, max(part.level, _level(work, run, steady_kw, True)))
        chosen = max(chosen, more)
    # What the feeder could not carry is not tried again at once, unless it is critical.
    return min(chosen, max(part.level, now.critical)) if part.capped_until > run.now else chosen


@compiled
def _level(work: Work, run: Record, kw: float, steadily: bool) -> float:
    return within(work.blocks, _nominal_kw(work.now[0], run, kw), steadily)


@compiled
def _nominal_kw(now: Record, run: Record, kw: float) -> float:
    """The load, as forecast, that this power serves."""
    return (kw - now.shunt_kw) / (1 + now.loss_share) / max(run.load, TINY)


@compiled
def _need_kwh(work: Work, ahead: Ahead, run: Record, kind: int, until: int) -> float:
    """What must be on hand as this step ends, to carry critical load up to step `until`.

    Load that has been running high, or sun that has been running low, is expected to go on so.
    """
    now, first = work.now[0], work.now[0].step + 1
    drawn = ahead.drawn_kwh[kind, now.working]
    need = drawn[until] - drawn[first] + ahead.later_kwh[kind, now.working, until]
    for step in range(first, until + 1):
        need = max(need, drawn[step] - drawn[first])
    if need > 0 and kind < TANKS:
        need += max(run.load - 1, 0.0) * (ahead.critical_kwh[until] - ahead.critical_kwh[first])
        for i in range(now.pools, len(work.sources)):
            free = ahead.free_kwh[i - now.pools]
            need += max(1 - work.sources[i].share, 0.0) * (free[until] - free[first])
    return need


@compiled
def _drawn_kw(now: Record, spare_kwh: float, most_kw: float) -> float:
    """Negative where the stores must be charged first."""
    return min(max(spare_kwh / now.step_left / (1.0 if spare_kwh > 0 else now.round_trip), -now.in_kw), most_kw)


@compiled
def _affordable_kw(work: Work, ahead: Ahead, run: Record) -> tuple[float, float]:
    """The load that leaves critical load its need: for the rest of this step, and for a few hours on end."""
    now, sources, hours = work.now[0], work.sources, work.now[0].step_left
    until = min(max(math.ceil(run.protected_until - 1e-9), now.step + 1), len(ahead.critical_kwh) - 1)
    endless_kw = tanks_kw = fuel_kwh = steady_free_kw = wait_hours = rated_kw = 0.0
    shortest_hours = math.inf
    for g in range(now.units):
        wait_hours = max(wait_hours, sources[g].wait_hours)
        if not sources[g].limited:
            endless_kw += sources[g].most_kw
        elif sources[g].able:
            tanks_kw += sources[g].most_kw
            fuel_kwh += sources[g].kwh - sources[g].idle_kw * hours
            rated_kw += sources[g].rated_kw
            shortest_hours = min(shortest_hours, (sources[g].kwh - sources[g].idle_kw * hours) / sources[g].rated_kw)
    for i in range(now.pools, len(sources)):
        steady_free_kw += min(sources[i].in_dwell_kw * sources[i].share, sources[i].most_kw)

    # The outlook counts on every unit that works. Until one is ready, the stores stand in for it.
    critical = work.blocks[now.critical]
    uncovered_kw = max(
        max(critical.dwell_kw, critical.total_kw) * run.load - steady_free_kw - endless_kw - tanks_kw, 0.0
    )
    spare_kwh = (
        now.stored_kwh - _need_kwh(work, ahead, run, STORES, until) - uncovered_kw * max(wait_hours - hours, 0.0)
    )
    now.spared_kw = drawn_kw = _drawn_kw(now, spare_kwh, now.out_kw)
    if tanks_kw > 0:
        if _need_kwh(work, ahead, run, SEVERAL, until) > 0:
            # Where critical load takes more than one unit, the tank that empties first ends it.
            fuel_kwh = min(fuel_kwh, shortest_hours * rated_kw)
        # Stores that cannot carry critical load alone are no stand-in for fuel.
        pool_kwh = fuel_kwh + (now.stored_kwh if _need_kwh(work, ahead, run, TANKS, until) <= 0 else 0.0)
        # Fuel on order is counted on only in an outage that was known when it was ordered.
        kind = POOL_LESS_DELIVERIES if now.known_out or now.step < run.announced_end else POOL
        spare_kwh = pool_kwh - _need_kwh(work, ahead, run, kind, until)
        drawn_kw = _drawn_kw(now, spare_kwh, tanks_kw + drawn_kw)
    elif drawn_kw >= 0:
        spare_kwh += now.fleet_kwh
        drawn_kw += min(now.fleet_kw, now.fleet_kwh / hours)

    own_kw = max(work.blocks[now.critical].total_kw * run.load - now.free_kw - endless_kw, 0.0)
    dwell = max(min((until - now.step) * now.step_hours, DWELL_HOURS), hours)
    lasting_kw = min(drawn_kw, own_kw + max(spare_kwh - own_kw * hours, 0.0) / dwell)
    return now.free_kw + endless_kw + drawn_kw, steady_free_kw + endless_kw + lasting_kw
