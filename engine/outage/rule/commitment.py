"""Which generators run. Each of the island's sets is scored, and the weights only put the reasons in order."""

import math

from engine.outage.rule.moment import spared_kw
from engine.outage.rule.records import SLACK_KW, Record, Rule, State, Work, compiled

NOWHERE_TO_GO, NO_LEADER, TOO_WEAK, LEAST_UP_TIME, NO_REST = 1e10, 1e9, 1e7, 1e5, 1e4
BALLAST, SHORT_RUN, UNWISHED, ALL_HANDS, START = 3e3, 2e3, 1e3, 500.0, 0.5
# A unit is stopped by choice at most once in this time, so it starts no more than twice a day.
BETWEEN_STOPS_HOURS = 12.0
FULL_SHARE = 0.05
# On a shared tank the unit that idles least runs. Saving an eighth of the load in fuel is worth a start.
IDLING = 8 * START


@compiled
def commit(work: Work, state: State, run: Record, load_kw: float, all_hands: bool) -> None:
    """Sets `on`. `load_kw` includes the losses."""
    now, sources = work.now[0], work.sources
    lit, size, net_kw = load_kw > SLACK_KW, max(load_kw, 1e-3), load_kw - now.free_kw
    steady = run.rule != Rule.LOAD_FOLLOWING
    wished_kw = net_kw - spared_kw(now, run, now.step_left) + now.refill_kw
    ahead_kw = load_kw * now.rise_in_rest - spared_kw(now, run, now.rest_hours)
    for i in range(now.pools, len(sources)):
        ahead_kw -= sources[i].in_rest_kw * sources[i].share
    all_kw = max(work.blocks[-1].total_kw * run.load, load_kw) if lit else 0.0
    running = _weigh_units(work, state, run, lit, all_hands or (run.rule == Rule.TOGETHER and net_kw > 0))
    for g in range(now.units):
        sources[g].weight += IDLING * min(sources[g].idle_kw * sources[g].rate / size, 20.0) * sources[g].paired

    best, lowest = 0, math.inf
    for s in range(len(work.sets)):
        score = most = least = endless = 0.0
        starts, kept, led = 0, 0, now.led_by_store
        for g in range(now.units):
            one = sources[g]
            if work.members[s, g] and one.able:
                most, least, score = most + one.most_kw, least + one.least_kw, score + one.weight
                endless += 0.0 if one.limited else one.most_kw
                starts, kept, led = starts + (not one.was_on), kept + one.was_on, led or one.forming
        lacking = net_kw - now.out_kw - now.fleet_kw - most
        if lacking > SLACK_KW:
            score += TOO_WEAK * (1 + lacking / size)
        if lit and not led:
            score += NO_LEADER
        score += UNWISHED * (max(wished_kw - most, 0.0) / (size + now.refill_kw) + max(net_kw - endless, 0.0) / size)
        # Ordinary load is kept on as ballast where a unit's least output has nowhere else to go.
        if least > load_kw + now.in_kw + SLACK_KW:
            score += NOWHERE_TO_GO if least > all_kw + now.in_kw + SLACK_KW else BALLAST
        can_wait = steady and not all_hands and now.stored_kwh > now.kept_kwh
        if starts and can_wait and least > max(net_kw, 0.0) + SLACK_KW:
            score += SHORT_RUN
        if kept < running and steady and most < ahead_kw - SLACK_KW:
            score += NO_REST
        if score < lowest:
            best, lowest = s, score
    for g in range(now.units):
        sources[g].on = work.members[best, g] and sources[g].able


@compiled
def _weigh_units(work: Work, state: State, run: Record, lit: bool, all_hands: bool) -> int:
    """Sets what each unit adds to the score of a set that holds it. The number that are running."""
    now, running = work.now[0], 0
    for g in range(now.units):
        running += work.sources[g].was_on
    filling = run.rule == Rule.CYCLE_CHARGING and running == 1 and now.room_kwh > FULL_SHARE * now.usable_kwh
    for g in range(now.units):
        one = work.sources[g]
        unit = state.units[one.at]
        # Of units that would do equally well, the one whose fuel lasts longest runs.
        one.weight = 0.1 + 0.2 / (1 + one.kwh / max(one.rated_kw, 1e-9) / 24) - ALL_HANDS * (all_hands and lit)
        lately = run.now - unit.stopped < BETWEEN_STOPS_HOURS and run.rule != Rule.LOAD_FOLLOWING
        if not one.was_on:
            one.weight += START
        elif run.now - unit.changed < one.up_hours - 1e-9:
            one.weight -= LEAST_UP_TIME
        elif lit and (lately or filling):
            one.weight -= NO_REST
    return running
