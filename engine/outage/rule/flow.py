"""An island's losses, voltages and loadings, by backward and forward sweeps of the DistFlow equations.

Half of a line's loss is drawn at each end, which makes its voltage drop linear in the flow at its middle. Squared
voltages and impedances are referred across the transformers' taps to the first bus. A parent comes before its children.
"""

import math

from engine.outage.rule.records import Work, compiled


@compiled
def place_load(work: Work, level: float, scale: float) -> None:
    buses = work.buses
    for b in range(len(buses)):
        bus = buses[b]
        bus.kw, bus.kvar, bus.current2, bus.voltage2 = 0.0, bus.fixed_kvar * scale, 0.0, bus.ratio
    for i in range(math.ceil(level)):
        block, share = work.blocks[i], min(level - i, 1.0) * scale
        buses[block.bus].kw += block.kw * share
        buses[block.bus].kvar += block.kvar * share


@compiled
def sweep(work: Work, leader_bus: int) -> tuple[float, float]:
    """The active and reactive losses, with the shunts'. The leader makes up whatever does not balance."""
    buses, total_kw, total_kvar = work.buses, 0.0, 0.0
    for b in range(len(buses)):
        bus = buses[b]
        half_kw, half_kvar = bus.r * bus.current2 / 2, bus.x * bus.current2 / 2
        bus.p, bus.q = bus.kw + bus.shunt_kw * bus.voltage2, bus.kvar + bus.shunt_kvar * bus.voltage2
        total_kw, total_kvar = total_kw + bus.p + 2 * half_kw, total_kvar + bus.q + 2 * half_kvar
        bus.p, bus.q = bus.p + half_kw, bus.q + half_kvar
        buses[bus.parent].p += half_kw
        buses[bus.parent].q += half_kvar
    for i in range(len(work.sources)):
        one = work.sources[i]
        buses[one.bus].p -= one.kw
        buses[one.bus].q -= one.kvar
        total_kw, total_kvar = total_kw - one.kw, total_kvar - one.kvar
    buses[leader_bus].p -= total_kw
    buses[leader_bus].q -= total_kvar
    for b in range(len(buses) - 1, 0, -1):
        buses[buses[b].parent].p += buses[b].p
        buses[buses[b].parent].q += buses[b].q

    buses[0].voltage2 = 0.0
    for b in range(1, len(buses)):
        bus = buses[b]
        bus.voltage2 = buses[bus.parent].voltage2 - 2 * (bus.r * bus.p + bus.x * bus.q)
    lift = work.now[0].source2 * buses[leader_bus].ratio - buses[leader_bus].voltage2
    loss_kw = loss_kvar = 0.0
    for b in range(len(buses)):
        bus = buses[b]
        # Past a collapse the sweeps would run away, and the limits refuse the step anyway.
        bus.voltage2 = min(max(bus.voltage2 + lift, 0.1), 9.0)
        bus.current2 = 2 * (bus.p * bus.p + bus.q * bus.q) / (bus.voltage2 + buses[bus.parent].voltage2)
        loss_kw += bus.r * bus.current2 + bus.shunt_kw * bus.voltage2
        loss_kvar += bus.x * bus.current2 + bus.shunt_kvar * bus.voltage2
    return loss_kw, loss_kvar


@compiled
def within_limits(work: Work) -> bool:
    for b in range(len(work.buses)):
        bus = work.buses[b]
        if not bus.lowest <= bus.voltage2 <= bus.highest:
            return False
        power2, rating = bus.p * bus.p + bus.q * bus.q, bus.rating_kva * (1 + 1e-9)
        # More flows at one end than at the middle.
        if 2 * power2 > rating * rating and math.sqrt(power2) + math.hypot(bus.r, bus.x) * bus.current2 / 2 > rating:
            return False
    return True
