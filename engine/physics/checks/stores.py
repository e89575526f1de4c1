"""Batteries and springs: their energy from their power. And the reserves of everything that holds one."""

import numpy as np

from engine.physics.checks.evidence import Evidence, column, outside, tolerance


def check_stores(e: Evidence) -> None:
    units = e.site.storage
    names, at = [unit.name for unit in units], e.of(units)
    p, q, mismatch = e.p_kw[:, at], e.q_kvar[:, at], e.mismatch_kw[:, at]
    kva = column(units, "kva")
    most_in, most_out = np.array([unit.powers_kw for unit in units]).reshape(-1, 2).T
    excess = np.maximum(outside(p, -most_in, most_out), np.hypot(p, q) - kva)
    e.limit("store_rating", "A store passes its rating", names, excess, tolerance(kva), "kVA", excused=mismatch)

    capacity = column(units, "capacity_kwh")
    start = np.array([e.state.energy_kwh.get(unit.name, unit.initial_soc * unit.capacity_kwh) for unit in units])
    charging, discharging, per_kvar = np.array([unit.losses for unit in units]).reshape(-1, 3).T
    gained = np.where(p < 0, -p * charging, -p / discharging) - per_kvar * abs(q)
    # From the start, not from the step before, so that small gifts cannot add up.
    kept = np.array([1 - getattr(unit, "self_discharge_per_day", 0.0) for unit in units]) ** (e.hours / 24)
    energy, level = np.zeros(p.shape), start
    for step in range(e.steps):
        level = energy[step] = level * kept + gained[step] * e.hours
    allowed, excused = tolerance(capacity), mismatch.cumsum(axis=0) * e.hours
    error = e.claimed_beyond(np.nan_to_num(e.energy_kwh[:, at], nan=np.inf), energy)
    text = "A store's energy does not follow from its power"
    e.limit("store_balance", text, names, error, allowed, "kWh", excused=excused)

    if e.outage:
        energy = np.minimum(energy, e.energy_kwh[:, at])
    low, high = capacity * column(units, "min_soc"), capacity * column(units, "max_soc")
    taper = np.array([getattr(unit, "taper_soc", 1.0) for unit in units])
    share = np.clip((capacity - energy + allowed + excused) / np.maximum((1 - taper) * capacity, 1e-9), 0, 1)
    excess = np.where(taper < 1, -p - np.minimum(most_in, kva) * share, 0)
    e.limit("store_taper", "A battery charges too fast near full", names, excess, tolerance(0), "kW", excused=mismatch)

    leaked = kept ** np.arange(1, e.steps + 1)[:, None]
    excess = outside(energy, np.minimum(low, start) * leaked, np.maximum(high, start))
    e.limit("store_band", "A store leaves its band", names, excess, allowed, "kWh", excused=excused)
    inherited = np.where(excess > allowed, 0, outside(energy, low, high))
    began_inside = outside(start, low, high) <= 0
    text = "A store that started outside its band is still outside it"
    e.limit("store_recovering", text, names, inherited * ~began_inside, allowed, "kWh", fatal=False)
    text = "Self-discharge takes a battery below its floor"
    e.limit("store_leaking", text, names, inherited * began_inside, allowed, "kWh", fatal=False)
    if not e.outage:
        wanted = np.array([unit.initial_soc if unit.end_soc is None else unit.end_soc for unit in units])
        short = e.at_end(np.clip(wanted * capacity, low, high) - energy[-1])
        e.limit("end_target", "A store ends below its target", names, short, allowed, "kWh", fatal=False)


def check_inverters(e: Evidence) -> None:
    pairs = [
        (unit, array) for unit in e.site.batteries for array in e.site.pv if array.name == unit.shares_inverter_with
    ]
    if pairs:
        stores, arrays = (e.of(devices) for devices in zip(*pairs, strict=True))
        kva, names = column((array for _, array in pairs), "kva"), [unit.name for unit, _ in pairs]
        excess = np.hypot(*(power[:, stores] + power[:, arrays] for power in (e.p_kw, e.q_kvar))) - kva
        text = "A battery and PV together pass their inverter's rating"
        e.limit("shared_inverter", text, names, excess, tolerance(kva), "kVA", excused=e.mismatch_kw[:, stores])


def check_reserves(e: Evidence) -> None:
    if not e.outage:
        reserve = e.devices.optional("reserve_kwh")
        text = "A reserve is not held"
        e.limit("reserve", text, e.device_names, reserve - e.energy_kwh, tolerance(reserve), "kWh", fatal=False)
