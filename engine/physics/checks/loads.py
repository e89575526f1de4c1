"""Demand against the forecast, and what shedding, springs, shifting and elastic loads make of it."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from engine.assets.vehicles import ElasticLoad
from engine.physics.checks.evidence import Array, Evidence, column, outside, tolerance

# The model holds a spring's load linear in the squared voltage, and at its own estimate of that voltage.
SPRING_PU = 0.005


def _spread(total: Array, *weights: Array) -> Array:
    """The site's total by bus, in proportion to the first weights that add up to something."""
    chosen = next((w for w in weights if abs(w.sum()) > 1e-9), np.ones(len(weights[0])))
    return np.outer(total, chosen / chosen.sum())


def check_demand(e: Evidence, load_scale: float | None) -> None:
    if load_scale is None:
        return
    buses, series = e.site.buses, e.forecast.series.iloc[e.rows]
    scale = load_scale * e.site.settings.adjust.load_scale
    nominal = column(buses, "load_kw")
    demand = _spread(series["load_kw"].to_numpy() * scale, nominal)
    # Generation that is entered as a negative load may be shown as nothing while its bus is dark.
    demand = np.where((demand < 0) & (e.voltage_pu == 0) & (e.buses.numbers("demand_kw") == 0), 0, demand)
    critical = np.maximum(demand, 0) * column(buses, "critical_kw") / np.where(nominal > 0, nominal, 1)
    error = np.maximum(abs(e.buses.numbers("demand_kw") - demand), abs(e.buses.numbers("critical_kw") - critical))
    e.limit("demand", "The demand is not the forecast's", e.bus_names, error, tolerance(demand), "kW")
    total = abs(e.buses.numbers("demand_kw").sum(axis=1) - demand.sum(axis=1))[:, None]
    e.limit(
        "total_demand",
        "The demand is not the forecast's",
        ["the site"],
        total,
        tolerance(abs(demand).sum(1))[:, None],
        "kW",
    )

    # Shedding keeps the power factor. Shifting and springs may keep it, or leave the reactive load as it was.
    reactive = _spread(series["load_kvar"].to_numpy() * scale, column(buses, "load_kvar"), nominal)
    has_load = abs(demand) > 1e-6
    kept = [e.buses.numbers("load_kw"), demand - e.buses.numbers("shed_kw")]
    ends = [reactive * np.where(has_load, part / np.where(has_load, demand, 1), e.voltage_pu > 0) for part in kept]
    excess = outside(e.buses.numbers("load_kvar"), np.minimum(*ends), np.maximum(*ends))
    e.limit(
        "reactive_demand", "The reactive load is not the forecast's", e.bus_names, excess, tolerance(reactive), "kvar"
    )


def check_served(e: Evidence) -> None:
    demand, critical, shifted, shed, critical_shed, served = map(
        e.buses.numbers, ("demand_kw", "critical_kw", "shifted_kw", "shed_kw", "critical_shed_kw", "load_kw")
    )
    ordinary = np.maximum(demand - critical + shifted, 0)
    excess = np.maximum(outside(critical_shed, 0, critical), outside(shed - critical_shed, 0, ordinary))
    e.limit(
        "shedding", "More is shed than is wanted, or less than nothing", e.bus_names, excess, tolerance(demand), "kW"
    )

    low = demand + shifted - shed
    # Generation that is entered as a negative load may trip in an island.
    high = np.where((demand < 0) & ~e.on_grid, 0, low)
    for spring in e.site.springs:
        at = e.bus_index[spring.bus]
        voltage = e.voltage_pu[:, at]
        in_series = spring.load_share * (ordinary - shed + critical_shed)[:, at].clip(0) * (voltage > 0)
        reach = spring.series_voltage_pu * e.on[:, e.device_index[spring.name]] + SPRING_PU
        for bound, u, side in ((low, voltage - reach, np.minimum), (high, voltage + reach, np.maximum)):
            bound[:, at] += in_series * side(spring.z_share * (u**2 - 1) + spring.i_share * (u - 1), 0)
    text = "The load served is not the demand less what is shed"
    e.limit("served", text, e.bus_names, outside(served, low, high), tolerance(demand), "kW")


def check_shifting(e: Evidence) -> None:
    shifted = e.buses.numbers("shifted_kw")
    ordinary = np.maximum(e.buses.numbers("demand_kw") - e.buses.numbers("critical_kw"), 0)
    down, up = np.zeros_like(shifted), np.zeros_like(shifted)
    out = e.out([load.name for load in e.site.shiftable_loads])
    for i, load in enumerate(e.site.shiftable_loads):
        at = e.bus_index[load.bus]
        down[:, at], up[:, at] = np.outer((load.down_share, load.up_share), ordinary[:, at] * ~out[:, i])
    excess = outside(shifted, -down, up)
    e.limit("shift_range", "More load is shifted than may be", e.bus_names, excess, tolerance(up + down), "kW")
    if not e.outage:
        net, moved = abs(shifted.sum(axis=0)) * e.hours, abs(shifted).sum(axis=0) * e.hours
        e.limit("shift_energy", "Shifting changes a load's energy", e.bus_names, e.at_end(net), tolerance(moved), "kWh")


def check_elastic(e: Evidence) -> None:
    loads = e.site.elastic_loads
    names, drawn = [load.name for load in loads], -e.p_kw[:, e.of(loads)]
    most, short, surplus = np.zeros_like(drawn), np.zeros_like(drawn), np.zeros_like(drawn)
    for i, load in enumerate(loads):
        opens, closes = _windows(e, load)
        shares = e.share(opens, closes)
        most[:, i] = load.max_kw * shares.sum(axis=1)
        # A step that touches two windows may serve either.
        at_most = e.hours * np.minimum(drawn[:, [i]], load.max_kw * shares).sum(axis=0)
        at_least = e.hours * (drawn[:, [i]] - most[:, [i]] + load.max_kw * shares).clip(0).sum(axis=0)
        for k in np.flatnonzero(shares.any(axis=0)):
            last = np.flatnonzero(shares[:, k])[-1]
            before = e.state.delivered_kwh.get(load.name, np.nan) if opens[k] < e.starts[0] else 0.0
            surplus[last, i] = at_least[k] - max(load.energy_kwh - np.nan_to_num(before), 0)
            if closes[k] <= e.starts[-1] + e.hours:
                short[last, i] = load.energy_kwh - before - at_most[k]
    excess = np.maximum(outside(drawn, 0, most), abs(e.q_kvar[:, e.of(loads)]))
    e.limit("elastic_power", "An elastic load passes its rating or its hours", names, excess, tolerance(most), "kW")
    allowed = tolerance(column(loads, "energy_kwh"))
    e.limit("elastic_surplus", "An elastic load gets more than it can use", names, surplus, allowed, "kWh")
    if not e.outage:
        e.limit("elastic_short", "An elastic load gets less than it needs", names, short, allowed, "kWh", fatal=False)


def _windows(e: Evidence, load: ElasticLoad) -> Array:
    zone = ZoneInfo(e.site.settings.timezone)
    first, last = (time.tz_convert(zone).date() for time in (e.times[0], e.times[-1]))
    days = [first + timedelta(days=n) for n in range(-1, (last - first).days + 2)]
    overnight = timedelta(days=load.end <= load.start)
    spans = [
        (datetime.combine(day, load.start, zone), datetime.combine(day + overnight, load.end, zone)) for day in days
    ]
    return np.array([[moment.timestamp() / 3600 for moment in span] for span in spans]).T
