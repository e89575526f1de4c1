"""Generators' output, commitment and fuel; PV and wind."""

import numpy as np

from engine.assets.renewables import Pv
from engine.physics.checks.evidence import Array, Evidence, Malformed, column, outside, tolerance
from engine.site.state import GeneratorState


def _before(e: Evidence) -> list[GeneratorState]:
    return [
        e.state.generators.get(unit.name, GeneratorState(on=unit.initially_on, hours=unit.initial_hours))
        for unit in e.site.generators
    ]


def _started_share(e: Evidence) -> Array:
    """The share of each step for which a unit can run, if it was off when the island began."""
    share = np.ones((e.steps, len(e.site.generators)))
    on = np.vstack([column(_before(e), "on") > 0, e.on[:, e.of(e.site.generators)]])
    for i, unit in enumerate(e.site.generators):
        began = None
        for step, on_grid in enumerate(e.on_grid[:, e.bus_index[unit.bus]]):
            began = None if on_grid else step if began is None else began
            if began is not None and not on[began, i]:
                share[step, i] = np.clip(step + 1 - began - unit.start_delay_minutes / 60 / e.hours, 0, 1)
    return share


def _running_share(e: Evidence) -> Array:
    """In an outage a unit may start or stop inside a step."""
    at = e.of(e.site.generators)
    stated = e.outage and "running_share" in e.schedule.devices
    return e.devices.numbers("running_share")[:, at] if stated else e.on[:, at].astype(float)


def check_output(e: Evidence) -> None:
    units = e.site.generators
    names, at = [unit.name for unit in units], e.of(units)
    p, on, mismatch = e.p_kw[:, at], e.on[:, at], e.mismatch_kw[:, at]
    most, least, started = column(units, "p_max_kw"), column(units, "p_min_kw"), _started_share(e)
    allowed = tolerance(most)
    e.forbid("generator_out", "A generator that is out of service runs", names, on & e.out(names))
    e.limit(
        "generator_rating",
        "A generator passes its rating",
        names,
        outside(p, 0, most * _running_share(e)) * on,
        allowed,
        "kW",
        excused=mismatch,
    )
    on_grid, running = e.on_grid[:, e.device_bus[at]], _running_share(e)
    lightest = np.where(on_grid, least, column(units, "island_min_kw")) * running
    shortfall = np.where(on & (started == 1), lightest - p.clip(0), 0)
    # A leader gives whatever its island draws. Too little wears the engine, but it can be done.
    text, light = "A generator runs below its least output", e.leads[:, at] * least
    e.limit("least_output", text, names, shortfall, allowed, "kW", excused=light)
    q_low, q_high = np.array([unit.q_range_kvar for unit in units]).reshape(-1, 2).T
    excess = outside(e.q_kvar[:, at], q_low, q_high)
    e.limit(
        "generator_reactive", "A generator leaves its reactive range", names, excess, allowed, "kvar", excused=mismatch
    )
    if e.outage and not e.state.islanded:
        early = np.where(started < 1, p - most * started, 0)
        e.limit(
            "start_delay",
            "A generator gives power before it has started",
            names,
            early,
            allowed,
            "kW",
            excused=mismatch,
        )

    ramp = column(units, "ramp_kw_per_h") * e.hours
    first = np.maximum(least, ramp)
    was_on = np.vstack([column(_before(e), "on") > 0, on[:-1]])
    last = np.vstack([column(_before(e), "p_kw"), p[:-1]])
    # A step spent starting says little about the output at its end.
    was_starting = np.vstack([np.zeros(len(units), dtype=bool), started[:-1] < 1])
    ceiling = np.where(was_on, np.maximum(np.where(was_starting, np.maximum(last, first), last) + ramp, least), first)
    excess = np.where(on, outside(p, np.where(was_on, np.minimum(last, most) - ramp, -np.inf), ceiling), 0)
    if e.outage:
        # An island's units drop load at once, and a step's mean may lie a whole ramp under its end.
        whole = np.vstack([np.ones(len(units), bool), running[:-1] > 1 - 1e-6])
        excess = np.where(on & whole, p - ceiling - ramp, 0)
    excused = mismatch + np.vstack([np.zeros(len(units)), mismatch[:-1]])
    e.limit("ramp", "A generator ramps too fast", names, excess, allowed, "kW", excused=excused)

    if (share := e.site.settings.security.spinning_reserve_share) and not e.outage:
        needed = share * e.buses.numbers("demand_kw").sum(axis=1, keepdims=True)
        short = needed - ((most - p) * on).sum(axis=1, keepdims=True)
        text = "The spinning reserve is short"
        e.limit("spinning_reserve", text, ["generators"], short, tolerance(needed), "kW", fatal=False)


def check_commitment(e: Evidence) -> None:
    units = e.site.generators
    names, on = [unit.name for unit in units], e.on[:, e.of(units)]
    stopped_early, started_early = np.zeros(on.shape), np.zeros(on.shape)
    for i, (unit, before) in enumerate(zip(units, _before(e), strict=True)):
        running, hours = before.on, before.hours
        for step in range(e.steps):
            if on[step, i] != running:
                if running:
                    stopped_early[step, i] = unit.min_up_hours - hours
                else:
                    started_early[step, i] = unit.min_down_hours - hours
                running, hours = not running, 0.0
            hours += e.hours
    e.limit("min_up", "A generator's least up time is cut short", names, stopped_early, 1e-3, "h", fatal=False)
    allowed = 1e-3 + 2 * e.hours * e.outage
    e.limit("min_down", "A generator starts within its least down time", names, started_early, allowed, "h")


def check_fuel(e: Evidence) -> None:
    units = e.site.generators
    names, at = [unit.name for unit in units], e.of(units)
    tanks, index = e.site.tanks, {name: i for i, name in enumerate(names)}
    start = [np.nan if unit.shares_tank_with else e.state.energy_kwh.get(unit.name, np.nan) for unit in units]
    size, floor = np.full(len(units), np.inf), np.zeros(len(units))
    for name, tank in tanks.named.items():
        i = index[name]
        start[i] = min(e.state.energy_kwh.get(name, tank.on_hand_kwh), tank.size_kwh)
        size[i], floor[i] = tank.size_kwh, tank.floor_kwh
    own = [index[unit.shares_tank_with or unit.name] for unit in units]
    burnt, delivered, excused, left = np.zeros((4, e.steps, len(units)))
    for i, running in enumerate(_running_share(e).T):
        burnt[:, own[i]] += (e.p_kw[:, at[i]] + tanks.idle_kw[i] * running) * tanks.rate[i] * e.hours
        excused[:, own[i]] += e.mismatch_kw[:, at[i]].cumsum() * tanks.rate[i] * e.hours
    for delivery in e.site.refills:
        # It can be burnt from the first step that begins with it there.
        step = int(np.searchsorted(e.starts, delivery.time.timestamp() / 3600 - 1e-9))
        if step < e.steps and delivery.time >= e.times[0] and not (e.outage and step == 0):
            delivered[step, index[delivery.generator]] += delivery.fuel_kwh
    level, allowed = np.array(start), tolerance(start)
    for step in range(e.steps):
        level = left[step] = np.minimum(level + delivered[step], size) - burnt[step]
    if not e.outage:
        under = (floor - left)[:, own] * (e.on[:, at] & e.on_grid[:, e.device_bus[at]] & (floor[own] > 0))
        text = "A generator on the grid burns fuel that is kept for outages"
        e.limit("fuel_floor", text, names, under, allowed[own], "kWh", excused=excused[:, own])
    error = e.claimed_beyond(np.nan_to_num(e.energy_kwh[:, at], nan=np.inf), left)
    e.limit(
        "fuel_balance", "The fuel left does not follow from the output", names, error, allowed, "kWh", excused=excused
    )
    e.limit("fuel", "A generator burns more fuel than it has", names, -left, allowed, "kWh", excused=excused)


def check_renewables(e: Evidence) -> None:
    units = e.site.renewables
    names, at = [unit.name for unit in units], e.of(units)
    if not units:
        return
    if missing := [name for name in names if name not in e.forecast.available_kw]:
        raise Malformed(f"The forecast has no output for {missing[0]}.")
    available = np.nan_to_num(e.forecast.available_kw[names].to_numpy(dtype=float)[e.rows])
    p, q = e.p_kw[:, at], e.q_kvar[:, at]
    excess = outside(p, 0, available)
    e.limit("available", "PV or wind gives more than is available", names, excess, tolerance(available), "kW")
    kva = np.array([unit.kva if isinstance(unit, Pv) else unit.rated_kw for unit in units])
    e.limit("inverter_rating", "PV or wind passes its rating", names, np.hypot(p, q) - kva, tolerance(kva), "kVA")
    by_day, always = (np.array([getattr(unit, mode, False) for unit in units]) for mode in ("reactive", "var_mode"))
    excess = abs(q) * ~(always | (by_day & (available > 0)))
    e.limit("renewable_reactive", "PV or wind gives reactive power that it cannot", names, excess, tolerance(0), "kvar")
