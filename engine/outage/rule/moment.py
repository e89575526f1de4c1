"""What an island's sources can give at one moment. Stored energy is counted as what it would deliver."""

from engine.outage.rule.records import EMPTY_KWH, INSTANT_HOURS, Record, Records, Rule, State, Work, compiled

# Spending the stores first leaves this share of them, to bridge a generator's start or its failure.
BRIDGE_SHARE = 0.1


@compiled
def _share_of_tank(work: Work, state: State, g: int) -> float:
    """By rating, among the units that work, so that no fuel is counted twice."""
    one, rated_kw = work.sources[g], 0.0
    for i in range(work.now[0].units):
        other = work.sources[i]
        if other.tank == one.tank and (i == g or (other.up and state.units[other.at].endurance > 0)):
            rated_kw += other.rated_kw
    return one.rated_kw / rated_kw


@compiled
def take_stock(work: Work, state: State, run: Record, fleet: Records) -> None:
    """`fleet` is by start and pool: the energy of the vehicles now there, had none been used, and their power."""
    now, sources = work.now[0], work.sources
    # The rule must not learn from the step's length that the grid is about to return.
    now.step_left = max((now.step + 1) * now.step_hours - run.now, INSTANT_HOURS)
    now.free_kw = now.stored_kwh = now.out_kw = now.in_kw = now.room_kwh = now.fleet_kw = now.fleet_kwh = 0.0
    now.waiting = now.led_by_store = now.led = False
    for i in range(len(sources)):
        one = sources[i]
        if i < now.units:
            unit = state.units[one.at]
            one.kwh = state.units[one.tank].fuel_kwh / one.rate
            if one.paired:
                one.kwh *= _share_of_tank(work, state, i)
            one.works = one.up and unit.endurance > 0 and one.kwh > EMPTY_KWH
            one.able = one.works and unit.ready <= run.now + INSTANT_HOURS
            one.was_on = unit.on and one.able
            one.most_kw, one.least_kw = unit.ceiling_kw * one.able, one.min_kw * one.able
            if run.rule == Rule.LOAD_FOLLOWING:
                # REopt counts in whole steps, so it spreads the last of the fuel over one.
                one.most_kw = min(one.most_kw, max(one.kwh / now.step_left - one.idle_kw, one.least_kw))
            one.wait_hours = unit.ready - run.now if one.works and not one.able else 0.0
            now.waiting |= one.works and not one.able
            now.led |= one.able and one.forming
        elif i < now.stores:
            store = state.stores[one.at]
            one.able = one.up and store.store_works
            one.kwh = max(store.store_kwh - one.floor_kwh, 0.0) * one.out * one.able
            one.most_kw = one.rated_kw if one.kwh > EMPTY_KWH else 0.0
            one.room_kwh = max(one.full_kwh - store.store_kwh, 0.0) / one.into * one.able
            one.in_kw = min(one.charge_kw, one.room_kwh / now.step_left)
            if one.taper_hours > 0:
                # A steady power that is still possible as the step ends.
                empty_kwh = max(one.capacity_kwh - store.store_kwh, 0.0)
                one.in_kw = min(one.in_kw, empty_kwh / (one.taper_hours + one.into * now.step_left))
            if one.paired:
                pv = sources[one.partner]
                sun_kw = min(pv.forecast_kw * state.free[pv.at], pv.rated_kw)
                one.most_kw = min(one.most_kw, one.inverter_kva - sun_kw)
            now.stored_kwh += one.kwh
            now.out_kw += one.most_kw
            now.in_kw += one.in_kw
            now.room_kwh += one.room_kwh
            now.led_by_store |= one.able and one.forming
        elif i < now.pools:
            start = min(run.start, len(fleet) - 1)
            one.full_kwh = fleet[start, one.at, 0]
            one.kwh = one.full_kwh * state.fleet_share[one.at]
            one.most_kw = fleet[start, one.at, 1] if one.kwh > EMPTY_KWH else 0.0
            now.fleet_kw += one.most_kw
            now.fleet_kwh += one.kwh
        else:
            one.share = state.free[one.at]
            # What has failed may be the inverter.
            if one.paired and not state.stores[sources[one.partner].at].store_works:
                one.share = 0.0
            one.most_kw = min(one.forecast_kw * one.share, one.rated_kw)
            now.free_kw += one.most_kw
    now.led |= now.led_by_store

    # The strongest set whose generators all work says which of the outlook's figures hold.
    now.working = 0
    for s in range(len(work.sets)):
        whole = work.sets[s].rated_kw > work.sets[now.working].rated_kw
        for g in range(now.units):
            if whole and work.members[s, g]:
                whole = state.units[sources[g].at].endurance > 0 and sources[g].kwh > EMPTY_KWH
        if whole:
            now.working = s
    peaks = work.sets[now.working]
    now.kept_kwh = max(peaks.safe_peak_kwh, BRIDGE_SHARE * now.usable_kwh)
    wanted_kwh = (peaks.safe_peak_kwh if run.load > 1 else peaks.peak_kwh) - now.stored_kwh
    now.refill_kw = 0.0 if run.rule == Rule.LOAD_FOLLOWING else min(max(wanted_kwh / now.step_left, 0.0), now.in_kw)


@compiled
def spared_kw(now: Record, run: Record, hours: float) -> float:
    """What stores and vehicles give for so long, before limited fuel is burnt."""
    if run.rule != Rule.STORES_FIRST and run.rule != Rule.CYCLE_CHARGING:
        return 0.0
    stores = min(max((now.stored_kwh - now.kept_kwh) / hours, 0.0), now.out_kw)
    return stores + min(now.fleet_kw, now.fleet_kwh / hours)
