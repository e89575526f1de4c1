"""Congestion relief by redispatch: power moves from the sources behind an overloaded line to those before it."""

import math

from engine.outage.rule.records import SLACK_KW, Record, Work, compiled

# A relieved line is left just under its rating, so that the next sweep's losses do not take it past.
RELIEVED_SHARE = 0.998


@compiled
def _room_kw(now: Record, one: Record, i: int, up: bool) -> float:
    if i < now.units:
        return (one.most_kw - one.kw if up else one.kw - one.least_kw) * one.on
    return one.most_kw - one.kw if up else one.kw + one.intake_kw


@compiled
def _move(work: Work, beyond: bool, up: bool, kw: float) -> float:
    """Raises or lowers the sources on one side by up to `kw`. All the room that they had.

    Sun and wind are raised first and lowered last; generators go before stores and vehicles either way.
    """
    now, total = work.now[0], 0.0
    for turn in range(len(work.sources)):
        i = (turn + now.pools * up) % len(work.sources)
        one = work.sources[i]
        if work.buses[one.bus].beyond == beyond:
            room = max(_room_kw(now, one, i, up), 0.0)
            one.kw += min(room, max(kw - total, 0.0)) * (1.0 if up else -1.0)
            total += room
    return total


@compiled
def relieve(work: Work) -> bool:
    """Of the lines as last swept, the outermost that can be relieved. Whether there was one."""
    buses = work.buses
    for line in range(len(buses) - 1, 0, -1):
        bus = buses[line]
        if 2 * (bus.p * bus.p + bus.q * bus.q) <= bus.rating_kva * bus.rating_kva:
            continue
        most_kva = RELIEVED_SHARE * bus.rating_kva - math.hypot(bus.r, bus.x) * bus.current2 / 2
        excess_kw = abs(bus.p) - math.sqrt(max(most_kva * most_kva - bus.q * bus.q, 0.0))
        for b in range(len(buses)):
            buses[b].beyond = b == line or (b > line and buses[buses[b].parent].beyond)
        outward = bus.p > 0
        kw = min(excess_kw, _move(work, outward, True, 0.0), _move(work, not outward, False, 0.0))
        if kw > 1000 * SLACK_KW:
            _move(work, outward, True, kw)
            _move(work, not outward, False, kw)
            return True
    return False
