"""A MATPOWER case (format 2) as a feeder."""

from typing import Any

import numpy as np

from engine.errors import refuse
from engine.site.importers.matlab import read_case
from engine.site.importers.network import Imported, Network

MAX_CHARACTERS = 5_000_000
_PQ, _PV, _SLACK, _ISOLATED = 1, 2, 3, 4
# The columns that are used, counted from 0.
_COLUMNS = {"bus": (0, 1, 2, 3, 4, 5, 7, 9, 11, 12), "gen": (0, 1, 2, 5, 7), "branch": (0, 1, 2, 3, 4, 5, 8, 10)}
_WITHOUT_EFFECT = {"version", "baseMVA", "gencost", "areas", "bus_name", "gentype", "genfuel"}
_AS_DEVICE = "Switch it off in the case, and enter it in generators.csv after the import"


def read_matpower(text: str, file: str) -> Imported:
    if len(text) > MAX_CHARACTERS:
        raise refuse(f"The case is longer than {MAX_CHARACTERS:,} characters", "Keep only the site's feeder", file)
    case = read_case(text, file)
    network = Network(file)
    for field, value in case.items():
        if field not in _WITHOUT_EFFECT and field not in _COLUMNS and np.size(value):
            network.refuse(f"mpc.{field}", "Daybreak has no model for this part of a case", "Remove it")
    if str(case.get("version", "2")) not in ("2", "2.0"):
        network.refuse("mpc.version", "Only case format 2 is read", "Write the case out with MATPOWER's savecase")
    base = case.get("baseMVA", "")
    if isinstance(base, str | list) or np.size(base) != 1 or not 0 < base < 1e9:
        network.refuse("mpc.baseMVA", "It is missing or not above 0", "Give the case's base power in MVA")
    buses, generators, branches = (_table(network, case, field) for field in _COLUMNS)
    network.limit_size(len(buses), len(branches))
    network.stop_if_refused()

    kinds = _add_buses(network, buses)
    network.stop_if_refused()
    held_pu = {_name(row[0]): row[6] for row in buses if row[1] == _SLACK}
    for i, (number, p_mw, q_mvar, voltage_pu, status) in enumerate(generators, 1):
        bus, place = _name(number), f"mpc.gen row {i}"
        if bus not in kinds:
            network.refuse(place, f"There is no bus {bus}", "Use a number from mpc.bus")
        elif status <= 0 or kinds[bus] == _ISOLATED:
            network.note("Left out, being out of service", place)
        elif kinds[bus] == _SLACK:
            if any(row[0] == number and row[4] > 0 for row in generators[: i - 1]):
                network.refuse(place, f"It is a second source at the slack bus {bus}", _AS_DEVICE)
            held_pu[bus] = voltage_pu
        elif kinds[bus] == _PV:
            network.refuse(place, f"The generator at bus {bus} is a second source that holds a voltage", _AS_DEVICE)
        else:
            network.add_generation(bus, complex(p_mw, q_mvar) * 1e3, place)
    network.sources += held_pu.items()
    _add_branches(network, branches, kinds, np.asarray(base).item())
    return network.finish()


def _name(number: float) -> str:
    return f"{number:.15g}"


def _table(network: Network, case: dict[str, Any], field: str) -> list[list[float]]:
    table, columns = case.get(field), _COLUMNS[field]
    if not isinstance(table, np.ndarray) or table.ndim != 2:
        network.refuse(f"mpc.{field}", "The case has no such table", "Give a whole case")
    elif len(table) and table.shape[1] <= columns[-1]:
        network.refuse(f"mpc.{field}", f"It has {table.shape[1]} columns", f"It needs at least {columns[-1] + 1}")
    elif len(table):
        used = table[:, columns]
        if field == "branch":
            used[np.isposinf(used[:, 5]), 5] = 0
        for row, column in np.argwhere(~(abs(used) < 1e15))[:20]:
            place = f"mpc.{field} row {row + 1}, column {columns[column] + 1}"
            network.refuse(place, f"{used[row, column]} is not a usable number", "Give a finite number")
        return used.tolist()
    return []


def _add_buses(network: Network, buses: list[list[float]]) -> dict[str, float]:
    kinds = {}
    for number, kind, p_mw, q_mvar, g_mw, b_mvar, _, kv, v_max_pu, v_min_pu in buses:
        bus = _name(number)
        kinds[bus] = kind
        if kind == _ISOLATED:
            network.note("Left out, being out of service", f"bus {bus} ({p_mw * 1e3:g} kW)")
        elif kind not in (_PQ, _PV, _SLACK):
            network.refuse(f"bus {bus}", f"{kind:g} is not a bus type", "Use 1, 2, 3 or 4")
        else:
            network.add_bus(bus, kv, v_min_pu, v_max_pu)
            network.add_load(bus, complex(p_mw, q_mvar) * 1e3)
            network.add_shunt(bus, complex(g_mw, -b_mvar) * 1e3)
    return kinds


def _add_branches(network: Network, branches: list[list[float]], kinds: dict[str, float], base_mva: float) -> None:
    """A phase shift is not read: on a radial feeder it changes no flow and no voltage's size."""
    for i, (start, end, r_pu, x_pu, b_pu, rating_mva, ratio, status) in enumerate(branches, 1):
        ends = _name(start), _name(end)
        if unknown := [bus for bus in ends if bus not in kinds]:
            network.refuse(f"mpc.branch row {i}", f"There is no bus {unknown[0]}", "Use a number from mpc.bus")
        elif any(kinds[bus] == _ISOLATED for bus in ends):
            network.note("Left out, being out of service", f"line {'-'.join(ends)}")
        else:
            base_ohm = network.buses[ends[1]]["kv"] ** 2 / base_mva
            network.add_branch(
                "-".join(ends),
                ends,
                complex(r_pu, x_pu) * base_ohm,
                end_siemens=0.5j * b_pu / base_ohm,
                tap=ratio or 1.0,
                rating_kva=rating_mva * 1e3 or None,
                closed=(status > 0, status > 0),
            )
