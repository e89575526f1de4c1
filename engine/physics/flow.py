"""Balanced AC power flow of a radial feeder, many steps at once, on power-grid-model."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from power_grid_model import ComponentType, DatasetType, LoadGenType, PowerGridModel, initialize_array

from engine.errors import refuse
from engine.site.equipment import Bus, Line
from engine.site.schema import Site

Floats = NDArray[np.float64]

# Every bus is given to the solver at 1 kV on 1 MVA, where an ohm is one per unit.
_VOLTS = 1e3
_KW_PER_PU = 1e3
# A switch or busbar gets this reactance: lossless, and 1e-6 pu of voltage at 10 Mvar.
_LEAST_IMPEDANCE_PU = 1e-7
# The short-circuit power of a source that holds its voltage whatever it supplies.
_STIFF_VA = 1e20


@dataclass(frozen=True)
class Flow:
    """Arrays of [step, bus] or [step, line], in the site's order. A step that did not converge is NaN where live."""

    voltage_pu: Floats
    """0 at a dark bus."""
    source_kw: Floats
    """What the grid or an island's leader supplies at each bus; 0 elsewhere."""
    source_kvar: Floats
    p_kw: Floats
    """Entering the line at `from_bus`; 0 if it is open or dark."""
    q_kvar: Floats
    loss_kw: Floats
    loading: Floats
    """Apparent power at the more loaded end, as a share of the rating; NaN without one."""
    wsi: Floats
    """The stability index, looking away from the source; NaN if the line is open or dark."""
    far_bus: NDArray[np.int64]
    """The index of the line's end away from the source; -1 if it is open or dark."""
    converged: NDArray[np.bool_]


class _Feeder:
    """The site's buses and lines in per unit."""

    def __init__(self, buses: tuple[Bus, ...], lines: tuple[Line, ...]) -> None:
        index = {bus.bus: i for i, bus in enumerate(buses)}
        self.line_names = [line.line for line in lines]
        self.start = np.array([index[line.from_bus] for line in lines], dtype=np.int64)
        self.end = np.array([index[line.to_bus] for line in lines], dtype=np.int64)
        kv = np.array([bus.kv for bus in buses])
        self.z = np.array([complex(line.r_ohm, line.x_ohm) for line in lines], dtype=complex) / kv[self.end] ** 2
        self.tap = np.array([line.tap for line in lines], dtype=float)
        self.rating_kva = np.array([line.rating_kva or np.nan for line in lines], dtype=float)
        self.shunt_kva = np.array([complex(bus.shunt_kw, bus.shunt_kvar) for bus in buses])
        self.touching: list[list[tuple[int, int]]] = [[] for _ in buses]
        for k, (a, b) in enumerate(zip(self.start.tolist(), self.end.tolist(), strict=True)):
            self.touching[a].append((k, b))
            self.touching[b].append((k, a))


_feeder = lru_cache(maxsize=8)(_Feeder)


class _LivePart:
    """What the sources reach with one set of lines closed, as input for the solver."""

    def __init__(self, feeder: _Feeder, closed: bytes, held: bytes) -> None:
        self.sources = np.flatnonzero(np.frombuffer(held, dtype=bool))
        order = self.sources.tolist()
        reached = set(order)
        far: dict[int, int] = {}
        for bus in order:
            for line, other in feeder.touching[bus]:
                if closed[line] and line not in far:
                    if other in reached:
                        raise ValueError(f"line {feeder.line_names[line]} closes a loop or joins two sources")
                    far[line] = other
                    reached.add(other)
                    order.append(other)
        self.buses = np.array(order, dtype=np.int64)
        self.lines = np.array(list(far), dtype=np.int64)
        self.far = np.array(list(far.values()), dtype=np.int64)
        self.data = self._components(feeder)

    def _components(self, feeder: _Feeder) -> dict[Any, Any]:
        data: dict[Any, Any] = {}

        def add(kind: ComponentType, count: int, **columns: ArrayLike) -> None:
            table = initialize_array(DatasetType.input, kind, count)
            table["id"] = sum(map(len, data.values())) + np.arange(count)
            for name, values in columns.items():
                table[name] = values
            data[kind] = table

        count = len(self.buses)
        node = np.zeros(len(feeder.touching), dtype=np.int64)
        node[self.buses] = np.arange(count)
        z = feeder.z[self.lines]
        z = np.where(abs(z) < _LEAST_IMPEDANCE_PU, z.real + 1j * _LEAST_IMPEDANCE_PU, z)
        y = feeder.shunt_kva[self.buses].conj() / _KW_PER_PU
        add(ComponentType.node, count, u_rated=_VOLTS)
        add(ComponentType.sym_gen, count, node=node[self.buses], status=1, type=LoadGenType.const_power)
        add(ComponentType.shunt, count, node=node[self.buses], status=1, g1=y.real, b1=y.imag, g0=0, b0=0)
        add(ComponentType.source, len(self.sources), node=node[self.sources], status=1, u_ref=1, sk=_STIFF_VA)
        add(
            ComponentType.generic_branch,
            len(self.lines),
            from_node=node[feeder.start[self.lines]],
            to_node=node[feeder.end[self.lines]],
            from_status=1,
            to_status=1,
            r1=z.real,
            x1=z.imag,
            g1=0,
            b1=0,
            k=feeder.tap[self.lines],
            theta=0,
            sn=0,
        )
        return data

    def solve(self, injected_kva: NDArray[np.complex128], source_pu: Floats) -> tuple[Floats, Any, Any]:
        """Voltages at the live buses, and the power entering each live line at its two ends."""
        steps = len(injected_kva)
        if not len(self.lines):
            none = np.zeros((steps, 0), dtype=complex)
            return source_pu[:, self.buses], none, none
        watts = injected_kva[:, self.buses] * 1e3
        model = PowerGridModel(self.data)
        update: dict[Any, Any] = {
            ComponentType.sym_gen: {
                "p_specified": np.ascontiguousarray(watts.real),
                "q_specified": np.ascontiguousarray(watts.imag),
            },
            ComponentType.source: {"u_ref": np.ascontiguousarray(source_pu[:, self.sources])},
        }
        wanted: dict[Any, Any] = {
            ComponentType.node: ["u_pu"],
            ComponentType.generic_branch: ["p_from", "q_from", "p_to", "q_to"],
        }
        result: Any = model.calculate_power_flow(
            update_data=update,
            output_component_types=wanted,
            error_tolerance=1e-8,
            max_iterations=30,
            continue_on_batch_error=True,
        )
        voltage, branch = result[ComponentType.node]["u_pu"], result[ComponentType.generic_branch]
        at_start = (branch["p_from"] + 1j * branch["q_from"]) / 1e3
        at_end = (branch["p_to"] + 1j * branch["q_to"]) / 1e3
        failed = ~np.isfinite(watts).all(axis=1) | ~np.isfinite(voltage).all(axis=1)
        if model.batch_error is not None:
            failed[model.batch_error.failed_scenarios] = True
        voltage[failed] = np.nan
        at_start[failed] = at_end[failed] = complex(np.nan, np.nan)
        return voltage, at_start, at_end


_live_part = lru_cache(maxsize=256)(_LivePart)


def ac_flow(site: Site, p_kw: ArrayLike, q_kvar: ArrayLike, closed: ArrayLike, source_pu: ArrayLike) -> Flow:
    """Solve every step.

    `p_kw` and `q_kvar` are [step, bus] net injections, positive into the feeder, without shunts and leaders; those
    at dark buses are ignored. `closed` is [step, line]. `source_pu` is [step, bus]: the voltage that the grid or an
    island's leader holds at that bus, and NaN elsewhere. A live loop, or two sources in one part, is a ValueError.
    """
    feeder = _feeder(site.buses, site.lines)
    injected = np.asarray(p_kw, dtype=float) + 1j * np.asarray(q_kvar, dtype=float)
    steps = len(injected)
    by_bus, by_line = (steps, len(site.buses)), (steps, len(site.lines))
    is_closed = np.broadcast_to(np.asarray(closed, dtype=bool), by_line)
    held_pu = np.broadcast_to(np.asarray(source_pu, dtype=float), by_bus)
    held = ~np.isnan(held_pu)

    layouts: dict[tuple[bytes, bytes], list[int]] = {}
    for step in range(steps):
        layouts.setdefault((is_closed[step].tobytes(), held[step].tobytes()), []).append(step)
    voltage = np.zeros(by_bus)
    at_start, at_end = np.zeros(by_line, dtype=complex), np.zeros(by_line, dtype=complex)
    far_bus = np.full(by_line, -1, dtype=np.int64)
    for layout, members in layouts.items():
        part = _live_part(feeder, *layout)
        buses, lines = np.ix_(np.array(members), part.buses), np.ix_(np.array(members), part.lines)
        voltage[buses], at_start[lines], at_end[lines] = part.solve(injected[members], held_pu[members])
        far_bus[lines] = part.far

    # By Kirchhoff's law: the solver's own figure for a stiff source is the difference of two huge numbers.
    drawn = feeder.shunt_kva * voltage**2 - injected
    np.add.at(drawn.T, feeder.start, at_start.T)
    np.add.at(drawn.T, feeder.end, at_end.T)
    supplied = np.where(held, drawn, 0)

    forward = far_bus == feeder.end
    sending = np.where(forward, voltage[:, feeder.start] / feeder.tap, voltage[:, feeder.end])
    drop = -np.where(forward, at_end, at_start) / _KW_PER_PU * feeder.z.conj()
    wsi = sending**4 - 4 * sending**2 * drop.real - 4 * drop.imag**2
    return Flow(
        voltage_pu=voltage,
        source_kw=supplied.real.copy(),
        source_kvar=supplied.imag.copy(),
        p_kw=at_start.real.copy(),
        q_kvar=at_start.imag.copy(),
        loss_kw=np.maximum((at_start + at_end).real, 0),
        loading=np.maximum(abs(at_start), abs(at_end)) / feeder.rating_kva,
        wsi=np.where(far_bus >= 0, wsi, np.nan),
        far_bus=far_bus,
        converged=np.asarray(np.isfinite(voltage + supplied).all(axis=1)),
    )


def nominal_flow(site: Site) -> dict[str, object]:
    """The feeder at its nominal load, on the grid, with every device idle. Losses include the shunts'."""
    flow = ac_flow(
        site,
        [[-bus.load_kw for bus in site.buses]],
        [[-bus.load_kvar for bus in site.buses]],
        [[not line.normally_open for line in site.lines]],
        [[site.settings.grid.voltage_pu if bus.bus == site.grid_bus else np.nan for bus in site.buses]],
    )
    if not flow.converged[0]:
        raise refuse(
            "The feeder cannot carry its nominal load: the power flow has no solution",
            "Check that loads are in kW, impedances in ohms and voltages in kV",
            site.folder or "",
        )
    load_kw = sum(bus.load_kw for bus in site.buses)
    voltage = np.where(flow.voltage_pu[0] > 0, flow.voltage_pu[0], np.nan)
    shunt_kw = np.array([bus.shunt_kw for bus in site.buses]) @ flow.voltage_pu[0] ** 2
    weakest = None if np.isnan(flow.wsi[0]).all() else int(np.nanargmin(flow.wsi[0]))
    return {
        "buses": len(site.buses),
        "lines": len(site.lines),
        "open_lines": sum(line.normally_open for line in site.lines),
        "load_kw": round(load_kw, 4),
        "load_kvar": round(sum(bus.load_kvar for bus in site.buses), 4),
        "loss_kw": round(float(flow.loss_kw.sum() + shunt_kw), 4),
        "v_min_pu": round(float(np.nanmin(voltage)), 7),
        "v_min_bus": site.buses[int(np.nanargmin(voltage))].bus,
        "v_max_pu": round(float(np.nanmax(voltage)), 7),
        "wsi": None if weakest is None else round(float(flow.wsi[0, weakest]), 6),
        "weakest_bus": None if weakest is None else site.buses[flow.far_bus[0, weakest]].bus,
    }
