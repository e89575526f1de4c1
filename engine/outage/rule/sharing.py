"""Who gives what, once the generators are committed."""

import math

from engine.outage.rule.moment import spared_kw
from engine.outage.rule.records import EMPTY_KWH, TINY, Record, Records, Rule, Work, compiled

# The ways of sharing, tried in this order before any load is shed for a limit.
BY_RULE, ALL_GENERATORS, PRO_RATA = range(3)


@compiled
def _fill(sources: Records, first: int, last: int, amount: float, sign: float) -> None:
    """Adds to `kw` in proportion to `weight`, as far as each has `room`.

    Weighted by their energy, sources run out together or as late as they can.
    """
    for _ in range(last - first):
        total, rest = 0.0, amount
        for i in range(first, last):
            total += sources[i].weight if sources[i].room > 0 else 0.0
        if amount <= TINY or total <= 0:
            return
        for i in range(first, last):
            one = sources[i]
            if one.room > 0:
                given = min(one.room, amount * one.weight / total)
                one.kw, one.room, rest = one.kw + sign * given, one.room - given, rest - given
        amount = rest


@compiled
def _from_units(work: Work, limited: bool, wish_kw: float) -> float:
    """What running units of one kind give above their least output."""
    sources, total = work.sources, 0.0
    for g in range(work.now[0].units):
        one = sources[g]
        one.room = one.most_kw - one.least_kw if one.on and one.limited == limited else 0.0
        one.weight = one.kwh if limited else one.room
        total += one.room
    given = min(max(wish_kw, 0.0), total)
    _fill(sources, 0, work.now[0].units, given, 1.0)
    return given


@compiled
def share_active(work: Work, run: Record, load_kw: float, way: int) -> float:
    """Sets `kw`. What is still missing."""
    now, sources = work.now[0], work.sources
    rest, intake, room, fuel_kwh, fixed_kw = load_kw, 0.0, 0.0, 0.0, 0.0
    for i in range(len(sources)):
        one = sources[i]
        one.kw = one.least_kw if i < now.units and one.on else 0.0
        one.room = one.most_kw - one.kw if i >= now.units or one.on else 0.0
        rest, room, intake = rest - one.kw, room + one.room, intake + one.intake_kw
        if i < now.units and one.on and one.limited:
            fuel_kwh, fixed_kw = fuel_kwh + one.kwh, fixed_kw + one.least_kw + one.idle_kw
    if way == PRO_RATA and rest >= 0:
        # Every source gives the same share of its power, which spreads the flows.
        for i in range(len(sources)):
            sources[i].kw += sources[i].room * min(rest / (room + TINY), 1.0)
        return max(rest - room, 0.0)

    free_kw = 0.0 if way == PRO_RATA else now.free_kw
    rest -= free_kw
    together = run.rule == Rule.TOGETHER
    if way != PRO_RATA:
        rest -= _from_units(work, False, rest + intake)
        wish_kw = rest + min(now.refill_kw, intake)
        if way == BY_RULE and together:
            wish_kw = min(
                (rest + fixed_kw) * fuel_kwh / (fuel_kwh + now.stored_kwh + now.fleet_kwh + TINY) - fixed_kw, rest
            )
        elif way == BY_RULE:
            wish_kw = rest + intake if run.rule == Rule.CYCLE_CHARGING else wish_kw - spared_kw(now, run, now.step_left)
        rest -= _from_units(work, True, max(wish_kw, rest - now.out_kw - now.fleet_kw))
    # Vehicles go before the stores, since they may leave.
    own = now.fleet_kwh / (now.fleet_kwh + now.stored_kwh + TINY) if together else 1.0
    driven = min(max(rest * own, rest - now.out_kw, 0.0), now.fleet_kw)
    stored = min(max(rest - driven, -intake), now.out_kw)
    curtailed = min(max(stored + driven - rest, 0.0), free_kw)
    for i in range(now.units, len(sources)):
        one = sources[i]
        if i >= now.pools:
            one.kw = one.most_kw * (free_kw - curtailed) / (now.free_kw + TINY)
        elif i < now.stores and stored < 0:
            one.room = one.weight = one.intake_kw
        else:
            one.weight = one.kwh
    _fill(sources, now.units, now.stores, abs(stored), math.copysign(1.0, stored))
    _fill(sources, now.stores, now.pools, driven, 1.0)
    return rest - driven - stored + curtailed


@compiled
def share_reactive(work: Work, kvar: float) -> float:
    """Sets `kvar`, by the room that each has left. Springs pay for it in energy, so they come last. What is missing."""
    now, sources = work.now[0], work.sources
    free = costly = 0.0
    for i in range(len(sources)):
        one = sources[i]
        one.room = one.kvar = 0.0
        if kvar == 0:
            continue
        if i < now.units:
            one.room = (one.most_kvar if kvar > 0 else -one.least_kvar) * one.on
        elif (i < now.stores and one.able and (one.per_kvar == 0 or one.kwh > EMPTY_KWH)) or (
            i >= now.pools and one.share > 0
        ):
            one.room = math.sqrt(max(one.kva * one.kva - one.kw * one.kw, 0.0))
            if one.paired and i < now.stores:
                through_kw = one.kw + sources[one.partner].kw
                one.room = min(one.room, math.sqrt(max(one.inverter_kva**2 - through_kw * through_kw, 0.0)))
        if one.per_kvar > 0:
            costly += one.room
        else:
            free += one.room
    of_free, of_costly = min(abs(kvar) / (free + TINY), 1.0), min(max(abs(kvar) - free, 0.0) / (costly + TINY), 1.0)
    for i in range(len(sources)):
        one = sources[i]
        one.kvar = math.copysign(one.room * (of_costly if one.per_kvar > 0 else of_free), kvar)
    return max(abs(kvar) - free - costly, 0.0)
