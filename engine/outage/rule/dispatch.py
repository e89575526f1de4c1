"""A level of load served within every rating and the feeder's limits, or else the highest that can be."""

import math

from engine.outage.rule.blocks import MOST_PASSED, covering, kvar_at, kw_at, leave_out
from engine.outage.rule.commitment import commit
from engine.outage.rule.flow import place_load, sweep, within_limits
from engine.outage.rule.records import SLACK_KW, TINY, Record, State, Work, compiled
from engine.outage.rule.relief import relieve
from engine.outage.rule.sharing import BY_RULE, PRO_RATA, share_active, share_reactive

# The sweeps end when the losses move by less than this share of the load.
MOST_SWEEPS, SETTLED_SHARE = 12, 1e-3
# The search for what a bus that can be turned down may draw ends within this share of it.
FINEST_LEVEL = 1e-3
MOST_RELIEFS = 6


@compiled
def dispatch(work: Work, state: State, run: Record, level: float) -> None:
    """Sets the sources' `on`, `kw` and `kvar`, and the island's `level`, `leader` and `loss_kw`."""
    now = work.now[0]
    while True:
        _highest(work, state, run, level)
        short = int(now.level)
        # Critical load that the feeder cannot carry keeps no other critical load off.
        if len(work.buses) == 1 or short >= min(level, now.critical, MOST_PASSED) or now.passed_over >> short & 1:
            return
        if work.blocks[short].continuous:
            return
        leave_out(work, now.passed_over | 1 << short)
        level = min(level, now.critical)


@compiled
def _highest(work: Work, state: State, run: Record, level: float) -> None:
    """By bisection, after the level that is wanted."""
    low, high, now = 0.0, level, work.now[0]
    last = False
    while True:
        holds = False
        for way in range(PRO_RATA + 1):
            holds = holds or _attempt(work, state, run, level, way)
        if last or (holds and level == high):
            break
        low, high = (level, high) if holds else (low, level)
        level = (low + high) / 2
        if not work.blocks[int(level)].continuous:
            level = max(math.floor(level), math.floor(low) + 1.0)
        if level >= high or high - low < FINEST_LEVEL:
            level, last = low, True
    if not holds or now.leader < 0:
        now.level, now.leader, now.loss_kw = 0.0, -1, 0.0
        for i in range(len(work.sources)):
            work.sources[i].on, work.sources[i].kw, work.sources[i].kvar = False, 0.0, 0.0


@compiled
def _attempt(work: Work, state: State, run: Record, level: float, way: int) -> bool:
    now, sources = work.now[0], work.sources
    load_kw, has_ordinary = kw_at(work.blocks, level) * run.load, level > now.critical
    loss_kw = now.loss_share * load_kw + (now.shunt_kw if load_kw > 0 else 0.0)
    commit(work, state, run, load_kw + loss_kw, way != BY_RULE)
    ballast_kw, kva, running = -now.in_kw, 0.0, False
    now.leader = -1
    for i in range(now.stores):
        one = sources[i]
        if i < now.units:
            ballast_kw, running = ballast_kw + one.least_kw * one.on, running or one.on
        else:
            kva += one.kva * one.able
        if (
            one.forming
            and (one.on if i < now.units else one.able)
            and (now.leader < 0 or one.rank < sources[now.leader].rank)
        ):
            now.leader = i
    if now.leader < 0:
        return level == 0
    if ballast_kw > load_kw + loss_kw + SLACK_KW:
        level = max(level, covering(work.blocks, ballast_kw / max(run.load, TINY)))
        load_kw = kw_at(work.blocks, level) * run.load

    load_kvar, loss_kw, loss_kvar = (
        kvar_at(work.blocks, level) * run.load,
        now.loss_share * load_kw + now.shunt_kw,
        now.shunt_kvar,
    )
    # Charging leaves the converters room for the load's reactive power.
    reactive = 0.0 if running else min(1.1 * abs(load_kvar + loss_kvar) / max(kva, TINY), 1.0)
    for i in range(now.units, now.stores):
        sources[i].intake_kw = min(sources[i].in_kw, sources[i].kva * math.sqrt(1 - reactive * reactive))
    settled = len(work.buses) == 1
    if not settled:
        place_load(work, level, run.load)
    missing_kw = missing_kvar = 0.0
    reliefs = 0
    for turn in range(MOST_SWEEPS):
        missing_kw = share_active(work, run, load_kw + loss_kw, way)
        missing_kvar = share_reactive(work, load_kvar + loss_kvar)
        if settled and not reliefs:
            break
        before, reliefs = loss_kw, 0
        loss_kw, loss_kvar = sweep(work, sources[now.leader].bus)
        while reliefs < MOST_RELIEFS and relieve(work):
            missing_kvar, reliefs = share_reactive(work, load_kvar + loss_kvar), reliefs + 1
            loss_kw, loss_kvar = sweep(work, sources[now.leader].bus)
        if settled:
            break
        settled = turn > 0 and abs(loss_kw - before) <= SETTLED_SHARE * load_kw + 1e-3
    now.level, now.loss_kw = level, loss_kw
    fits = settled and (len(work.buses) == 1 or within_limits(work))
    if has_ordinary and (reliefs or way == PRO_RATA):
        # What stores give to relieve the feeder for ordinary load must be theirs to spare.
        drawn_kw = 0.0
        for i in range(now.units, now.stores):
            drawn_kw += sources[i].kw
        fits = fits and drawn_kw <= max(now.spared_kw, 0.0) + 1e-3
    return fits and abs(missing_kw) <= 10 * SLACK_KW and missing_kvar <= 1e-3
