"""A net saved by pandapower's `to_json`, as a feeder. It is read as plain JSON: no class in it is ever loaded."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

from engine.errors import InputError, refuse
from engine.site.importers.network import Imported, Network
from engine.site.sheets import tidy_text
from engine.tables import parse_json

_READ = ("bus", "ext_grid", "load", "sgen", "shunt", "line", "trafo", "switch")
_WITHOUT_EFFECT = {"measurement", "pwl_cost", "poly_cost", "group", "controller", "characteristic", "output_writer"}
_WITHOUT_EFFECT |= {"loadcases", "substation"}
_DEVICE_TABLES = {"gen": "generators.csv", "storage": "batteries.csv", "motor": "buses.csv"}
_NO_RATING_KA = 1000
# pandapower's own ratio of R to X in a switch that has an impedance.
_SWITCH_ANGLE = math.atan2(1, 2)
_OUT = "Left out, being out of service"


@dataclass(frozen=True)
class _Element:
    file: str
    table: str
    index: Any
    cells: dict[str, Any]

    @property
    def label(self) -> str:
        name = self.cells.get("name")
        return f"{self.table} {self.index}" + (f" ({str(name)[:60]})" if isinstance(name, str) and name else "")

    @property
    def name(self) -> str:
        name = self.cells.get("name")
        return "" if name is None else tidy_text(str(name)[:90])

    def fault(self, cause: str, remedy: str) -> InputError:
        return refuse(cause, remedy, self.file, self.label)

    def optional(self, column: str) -> float | None:
        value = self.cells.get(column)
        if value is None or value != value:
            return None
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e15:
            raise self.fault(f"{column} is not a usable number", "Give a finite number")
        return float(value)

    def number(self, column: str, default: float | None = None) -> float:
        value = self.optional(column)
        value = default if value is None else value
        if value is None:
            raise self.fault(f"It has no {column}", "Fill it in, and save the net with pandapower 2 or later")
        return value

    def size(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) < 1e-9:
            raise self.fault(f"{column} is {value:g}", "It must be above 0")
        return value

    def flag(self, column: str, default: bool = True) -> bool:
        value = self.cells.get(column)
        if value not in (None, True, False):
            raise self.fault(f"{column} is not true or false", "Correct it")
        return default if value is None else bool(value)

    @property
    def power_kva(self) -> complex:
        return complex(self.number("p_mw"), self.number("q_mvar", 0)) * 1e3 * self.number("scaling", 1)


def read_pandapower(document: Any, file: str) -> Imported:
    net = document.get("_object", document) if isinstance(document, dict) else None
    if isinstance(net, str):
        net = parse_json(net.encode(), file)
    if not isinstance(net, dict) or not _is_frame(net.get("bus")):
        raise refuse("This JSON is not a pandapower net", "Save the net with pandapower's to_json", file)
    tables = {
        table: _elements(file, table, frame)
        for table, frame in net.items()
        if _is_frame(frame) and not table.startswith(("res_", "_")) and not table.endswith(("_geodata", "_table"))
    }
    feeder = _Feeder(Network(file), {table: [] for table in _READ} | tables)
    return feeder.read(_Element(file, "net", "", {"f_hz": net.get("f_hz")}).size("f_hz", 50))


def _is_frame(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _elements(file: str, table: str, frame: dict[str, Any]) -> list[_Element]:
    content = frame.get("_object")
    content = parse_json(content.encode(), file) if isinstance(content, str) else content
    try:
        columns, rows = content["columns"], zip(content["index"], content["data"], strict=True)  # type: ignore[index]
        elements = [_Element(file, table, index, dict(zip(columns, row, strict=True))) for index, row in rows]
        if table not in _READ or len({element.index for element in elements}) == len(elements):
            return elements
    except (KeyError, TypeError, ValueError):
        pass
    raise refuse("The table is damaged", "Save the net again with pandapower 2 or later", file, table)


class _Feeder:
    def __init__(self, network: Network, tables: dict[str, list[_Element]]) -> None:
        self.network, self.tables = network, tables
        network.limit_size(len(tables["bus"]), sum(len(tables[table]) for table in ("line", "trafo", "switch")))
        names = {bus.name for bus in tables["bus"]} - {""}
        self.names = {
            bus.index: bus.name if len(names) == len(tables["bus"]) else str(bus.index) for bus in tables["bus"]
        }
        self.open_ends: set[tuple[str, float, str]] = set()

    def read(self, hertz: float) -> Imported:
        network = self.network
        self.refuse_the_rest()
        for bus in self.tables["bus"]:
            if bus.flag("in_service"):
                limits = bus.optional("min_vm_pu"), bus.optional("max_vm_pu")
                network.add_bus(self.names[bus.index], bus.size("vn_kv"), *limits)
            else:
                network.note(_OUT, bus.label)
        network.stop_if_refused()
        for grid, at in self.in_service("ext_grid"):
            network.sources.append((at, grid.number("vm_pu", 1)))
            if any(grid.optional(column) is not None for column in ("max_p_mw", "min_p_mw")):
                network.note("Limits for an optimal flow are not taken over; set yours under [grid]", grid.label)
        for load, at in self.in_service("load"):
            if any(load.optional(column) for column in load.cells if str(column).startswith("const_")):
                network.refuse(load.label, "It depends on the voltage", "Set its const_z and const_i shares to 0")
            network.add_load(at, load.power_kva)
        for unit, at in self.in_service("sgen"):
            network.add_generation(at, unit.power_kva, unit.label)
        for shunt, at in self.in_service("shunt"):
            if shunt.flag("step_dependency_table", False):
                network.refuse(shunt.label, "Its steps follow a table", "Give its p_mw and q_mvar for one step")
            scale = shunt.number("step", 1) * (self.kv(at) / shunt.size("vn_kv", self.kv(at))) ** 2
            network.add_shunt(at, complex(shunt.number("p_mw", 0), shunt.number("q_mvar")) * 1e3 * scale)
        for switch in self.tables["switch"]:
            self.add_switch(switch)
        for trafo in self.tables["trafo"]:
            self.add_trafo(trafo)
        for line in self.tables["line"]:
            self.add_line(line, hertz)
        return network.finish()

    def refuse_the_rest(self) -> None:
        for table, elements in self.tables.items():
            for element in elements if table not in _READ else ():
                if table == "controller":
                    self.network.note("Controllers are not run, so taps stay where they were saved", element.label)
                elif table in _WITHOUT_EFFECT:
                    break
                elif not element.flag("in_service"):
                    self.network.note(_OUT, element.label)
                else:
                    then = (
                        f", and enter it in {_DEVICE_TABLES[table]} after the import" if table in _DEVICE_TABLES else ""
                    )
                    cause = f"An element of the kind {table} cannot be imported"
                    self.network.refuse(element.label, cause, f"Take it out of service in the net{then}")

    def bus(self, element: _Element, column: str) -> str:
        if (index := element.number(column)) not in self.names:
            raise element.fault(f"There is no bus {index:g}", "Use an index from the bus table")
        return self.names[index]

    def kv(self, bus: str) -> float:
        return self.network.buses[bus]["kv"]

    def in_service(self, table: str) -> list[tuple[_Element, str]]:
        found = []
        for element in self.tables[table]:
            if (bus := self.bus(element, "bus")) in self.network.buses and element.flag("in_service"):
                found.append((element, bus))
            else:
                self.network.note(_OUT, element.label)
        return found

    def ends(self, branch: _Element, first: str, second: str) -> tuple[str, str] | None:
        ends = self.bus(branch, first), self.bus(branch, second)
        if all(bus in self.network.buses for bus in ends):
            return ends
        self.network.note("Left out, as it ends at a bus that is out of service", branch.label)
        return None

    def closed(self, branch: _Element, ends: tuple[str, str]) -> tuple[bool, bool]:
        first, second = (
            branch.flag("in_service") and (branch.table[0], branch.index, bus) not in self.open_ends for bus in ends
        )
        return first, second

    def add_switch(self, switch: _Element) -> None:
        kind, closed = switch.cells.get("et"), switch.flag("closed")
        if kind in ("l", "t") and not closed:
            self.open_ends.add((str(kind), switch.number("element"), self.bus(switch, "bus")))
        elif kind == "b" and (ends := self.ends(switch, "bus", "element")):
            z_ohm = cmath.rect(switch.number("z_ohm", 0), _SWITCH_ANGLE)
            rating = self.rating_kva(ends[0], switch.number("in_ka", 0))
            name = switch.name or f"switch {switch.index}"
            self.network.add_branch(name, ends, z_ohm, rating_kva=rating, closed=(closed, closed))
        elif kind not in ("l", "t", "t3", "b"):
            raise switch.fault("Its et is not b, l, t or t3", "Say what it switches")

    def rating_kva(self, bus: str, current_ka: float) -> float | None:
        return math.sqrt(3) * self.kv(bus) * current_ka * 1e3 if 0 < current_ka < _NO_RATING_KA else None

    def add_line(self, line: _Element, hertz: float) -> None:
        if not (ends := self.ends(line, "from_bus", "to_bus")):
            return
        if not math.isclose(self.kv(ends[0]), self.kv(ends[1]), rel_tol=1e-6):
            self.network.refuse(line.label, "It joins two voltage levels", "Correct vn_kv, or make it a transformer")
        km, parallel = line.number("length_km"), line.size("parallel", 1)
        siemens_per_km = complex(
            line.number("g_us_per_km", 0) * 1e-6, math.tau * hertz * line.number("c_nf_per_km", 0) * 1e-9
        )
        self.network.add_branch(
            line.name or "-".join(end[:45] for end in ends),
            ends,
            complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km")) * km / parallel,
            end_siemens=siemens_per_km * km * parallel / 2,
            rating_kva=self.rating_kva(ends[0], line.number("max_i_ka", 0) * line.number("df", 1) * parallel),
            closed=self.closed(line, ends),
        )

    def add_trafo(self, trafo: _Element) -> None:
        """A T section, as pandapower has it. A phase shift changes nothing on a radial feeder."""
        if not (ends := self.ends(trafo, "hv_bus", "lv_bus")):
            return
        if trafo.flag("tap_dependency_table", False) or trafo.flag("tap_dependent_impedance", False):
            self.network.refuse(trafo.label, "Its taps follow a table", "Give its values at the present tap")
        if any(trafo.number(f"leakage_{part}_ratio_hv", 0.5) != 0.5 for part in ("resistance", "reactance")):
            self.network.note("The leakage impedance is split evenly between the windings", trafo.label)
        high_kv, low_kv = (trafo.size(f"vn_{side}_kv") * _tap_factor(trafo, side) for side in ("hv", "lv"))
        mva, parallel = trafo.size("sn_mva"), trafo.size("parallel", 1)
        z_pu, r_pu = trafo.number("vk_percent") / 100, trafo.number("vkr_percent") / 100
        if r_pu > z_pu:
            raise trafo.fault("vkr_percent is above vk_percent", "Correct one of them")
        z_ohm = complex(r_pu, math.sqrt(max(z_pu**2 - r_pu**2, 0))) * low_kv**2 / mva / parallel
        iron_mw, idle_mva = trafo.number("pfe_kw", 0) / 1e3, trafo.number("i0_percent", 0) / 100 * mva
        siemens = complex(iron_mw, -math.sqrt(max(idle_mva**2 - iron_mw**2, 0))) * parallel / low_kv**2
        star = 1 + z_ohm * siemens / 4
        self.network.add_branch(
            trafo.name or f"trafo {trafo.index}",
            ends,
            z_ohm * star,
            end_siemens=siemens / 2 / star,
            tap=high_kv / low_kv * self.kv(ends[1]) / self.kv(ends[0]),
            rating_kva=mva * 1e3 * parallel * trafo.number("df", 1),
            closed=self.closed(trafo, ends),
        )


def _tap_factor(trafo: _Element, side: str) -> float:
    factor = 1.0
    for tap in ("tap", "tap2"):
        if f"{tap}_changer_type" in trafo.cells:
            changes_ratio = trafo.cells[f"{tap}_changer_type"] in ("Ratio", "Symmetrical")
        else:
            changes_ratio = not trafo.flag(f"{tap}_phase_shifter", False)
        position, neutral = trafo.optional(f"{tap}_pos"), trafo.optional(f"{tap}_neutral")
        if changes_ratio and trafo.cells.get(f"{tap}_side") == side and position is not None and neutral is not None:
            rise = (position - neutral) * trafo.number(f"{tap}_step_percent", 0) / 100
            factor *= abs(1 + cmath.rect(rise, math.radians(trafo.number(f"{tap}_step_degree", 0))))
    if factor < 1e-3:
        raise trafo.fault("Its tap position takes a winding to 0 kV", "Correct tap_pos or tap_step_percent")
    return factor
