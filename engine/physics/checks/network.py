"""Who leads each live part, the balance and voltages by an AC flow, and what is in service."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from engine.physics.checks.evidence import Array, Evidence, Malformed, column, outside, tolerance
from engine.physics.flow import Flow, ac_flow
from engine.site.schema import GRID

BAND_PU = 0.001
REPLAY_PU = 0.0001
# The model's losses are approximate, and an island's leader makes up the difference.
MISMATCH_SHARE = 0.02


def check_flow(e: Evidence) -> None:
    site = e.site
    closed = e.lines.flags("closed")
    e.forbid("line_out", "A line that is out of service is closed", e.lines.names, closed & e.out(e.lines.names))
    forming = {GRID} | {unit.name for unit in site.devices if getattr(unit, "grid_forming", False)}
    can_lead = np.array([name in forming for name in e.device_names]) & e.on & ~e.out(e.device_names)
    e.forbid("leader", "A unit leads that is not grid-forming or not running", e.device_names, e.leads & ~can_lead)

    steps, leaders = np.nonzero(e.leads)
    at = e.device_bus[leaders]
    held = np.full(e.buses.shape, np.nan)
    held[steps, at] = np.where(leaders == 0, site.settings.grid.voltage_pu, e.voltage_pu[steps, at])
    if np.count_nonzero(held > 0) != len(leaders):
        raise Malformed("Two units lead at one bus, or a leader's bus is dark.")
    net = -(e.buses.numbers("load_kw") + 1j * e.buses.numbers("load_kvar"))
    size = abs(net)
    np.add.at(net.T, e.device_bus, (e.p_kw + 1j * e.q_kvar).T)
    np.add.at(size.T, e.device_bus, np.hypot(e.p_kw, e.q_kvar).T)
    try:
        flow = ac_flow(site, net.real, net.imag, closed, held)
    except ValueError as error:
        raise Malformed(f"The feeder is not radial: {error}.") from None
    e.forbid("no_solution", "The power flow has no solution", ["the feeder"], ~flow.converged[:, None])

    part = _parts(e, closed)
    e.on_grid = (part == part[:, e.device_bus[:1]]) & e.leads[:, :1]
    # Half of all that is fed in and drawn: the power that passes through each bus's part.
    carried = _over_part(part, size / 2)
    # In an island the model takes a spring's load as at 1.0 pu, which the spring may be unable to hold.
    has_spring = np.isin(e.bus_names, [spring.bus for spring in site.springs])
    drift = _over_part(part, has_spring * abs(e.buses.numbers("demand_kw") * (e.voltage_pu**2 - 1)))
    e.mismatch_kw = np.where(e.leads, (1 + MISMATCH_SHARE * carried + drift)[:, e.device_bus], 0)

    # The leaders' own power is among the injections, so the flow should need nothing more of them.
    for code, amounts, unit in (("balance", flow.source_kw, "kW"), ("reactive_balance", flow.source_kvar, "kvar")):
        e.limit(code, "Supply and demand do not balance", e.bus_names, abs(amounts), tolerance(carried), unit)
    dark = flow.voltage_pu == 0
    e.limit("dark", "Power flows at a bus that no source reaches", e.bus_names, size * dark, tolerance(0), "kVA")
    error_pu = abs(flow.voltage_pu - e.voltage_pu)
    e.limit("voltage_replay", "A voltage is not that of the AC flow", e.bus_names, error_pu, REPLAY_PU, "pu")
    _check_lines(e, flow)

    low, high = column(site.buses, "v_min_pu"), column(site.buses, "v_max_pu")
    low = np.where(e.on_grid, low, np.minimum(low, site.settings.islanding.v_min_pu))
    high = np.where(e.on_grid, high, np.maximum(high, site.settings.islanding.v_max_pu))
    excess = np.where(dark, 0, outside(flow.voltage_pu, low, high))
    e.limit("voltage_band", "A voltage is outside its band", e.bus_names, excess, BAND_PU, "pu", fatal=False)


def _over_part(part: Array, amounts: Array) -> Array:
    """For each step and bus, the sum over its part."""
    return np.array([np.bincount(labels, own)[labels] for labels, own in zip(part, amounts, strict=True)])


def _parts(e: Evidence, closed: Array) -> Array:
    """For each step, a label that the buses of one connected part share."""
    ends = np.array([(e.bus_index[line.from_bus], e.bus_index[line.to_bus]) for line in e.site.lines], dtype=int)
    count, labels = len(e.bus_names), {}
    for layout in closed:
        if layout.tobytes() not in labels:
            start, end = ends.reshape(-1, 2)[layout].T
            graph = coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
            labels[layout.tobytes()] = connected_components(graph, directed=False)[1]
    return np.array([labels[layout.tobytes()] for layout in closed])


def _check_lines(e: Evidence, flow: Flow) -> None:
    names = e.lines.names
    error = np.max([abs(e.lines.numbers(name) - getattr(flow, name)) for name in ("p_kw", "q_kvar", "loss_kw")], axis=0)
    allowed = tolerance(np.hypot(flow.p_kw, flow.q_kvar))
    e.limit("line_replay", "A line's flow or loss is not that of the AC flow", names, error, allowed, "kW")
    rating = column(e.site.lines, "rating_kva")
    excess = (flow.loading - 1) * rating
    e.limit("line_rating", "A line is overloaded", names, excess, tolerance(rating), "kVA", fatal=False)


def check_station(e: Evidence) -> None:
    grid, p, q = e.site.settings.grid, e.p_kw[:, :1], e.q_kvar[:, :1]
    for code, text, amount, limit, unit in (
        ("station_rating", "The station is overloaded", np.hypot(p, q), grid.rating_kva, "kVA"),
        ("import_limit", "The import limit is passed", p, grid.import_limit_kw, "kW"),
        ("export_limit", "The export limit is passed", -p, grid.export_limit_kw, "kW"),
    ):
        if limit is not None:
            e.limit(code, text, [GRID], amount - limit, tolerance(limit), unit, fatal=False)
    if grid.min_power_factor:
        excess = abs(q) - abs(p) * math.tan(math.acos(grid.min_power_factor))
        e.limit(
            "power_factor", "The station's power factor is too low", [GRID], excess, tolerance(p), "kvar", fatal=False
        )


def check_service(e: Evidence) -> None:
    names, power = e.device_names, np.hypot(e.p_kw, e.q_kvar)
    out = e.out(names)
    e.limit("out_of_service", "A unit that is out of service is used", names, power * out, tolerance(0), "kVA")
    idle = ~e.on
    # The grid can only supply a part that takes its voltage from it.
    idle[:, 0] |= ~e.leads[:, 0]
    e.limit("off", "A unit that is off is used", names, power * (idle & ~out), tolerance(0), "kVA")
