"""Collects a feeder in the site's units, whichever file it comes from.

Line charging and magnetising become shunts at the buses, and stay there when a drill switches the line. An open branch
becomes a normally open line, and other elements that are out of service are left out.
"""

from dataclasses import dataclass, replace
from typing import Any

from engine.errors import InputError, Problem
from engine.site.draft import Draft, Row, site_tables
from engine.site.schema import Site
from engine.site.validation import validate

MAX_BUSES = 20_000
MAX_BRANCHES = 50_000
PLACEHOLDERS: dict[str, Any] = {"timezone": "UTC", "latitude": 0.0, "longitude": 0.0}


@dataclass(frozen=True)
class Imported:
    site: Site
    notes: tuple[str, ...]
    """All that was not taken over as it stood."""


class Network:
    def __init__(self, file: str) -> None:
        self.file = file
        self.buses: dict[str, dict[str, Any]] = {}
        self.lines: dict[str, dict[str, Any]] = {}
        self.sources: list[tuple[str, float]] = []
        self.problems: list[Problem] = []
        self._notes: dict[str, list[str]] = {}

    def refuse(self, place: str, cause: str, remedy: str) -> None:
        self.problems.append(Problem(cause, remedy, self.file, place))

    def stop_if_refused(self) -> None:
        if self.problems:
            raise InputError(*self.problems[:200])

    def note(self, text: str, subject: str) -> None:
        self._notes.setdefault(text, []).append(subject)

    def limit_size(self, buses: int, branches: int) -> None:
        if buses > MAX_BUSES or branches > MAX_BRANCHES:
            cause = f"It has {buses:,} buses and {branches:,} branches"
            raise InputError(Problem(cause, f"The limits are {MAX_BUSES:,} and {MAX_BRANCHES:,}", self.file))

    def add_bus(self, name: str, kv: float, v_min_pu: float | None, v_max_pu: float | None) -> None:
        if name in self.buses:
            self.refuse(f"bus {name}", "It is listed twice", "Give each bus its own number")
        if not 1e-3 <= kv < 1e4:
            self.refuse(f"bus {name}", f"Its voltage is {kv:g} kV", "Give the bus its nominal voltage")
        self.buses[name] = {"bus": name, "kv": kv, "load_kw": 0.0, "load_kvar": 0.0, "shunt_kw": 0.0, "shunt_kvar": 0.0}
        for column, value, low, high in (("v_min_pu", v_min_pu, 0.5, 1.2), ("v_max_pu", v_max_pu, 0.8, 1.5)):
            if value is not None and low <= value <= high:
                self.buses[name][column] = value
            elif value is not None:
                self.note(f"The default replaces a {column} outside {low} to {high}", f"bus {name}")

    def add_load(self, bus: str, kva: complex) -> None:
        self.buses[bus]["load_kw"] += kva.real
        self.buses[bus]["load_kvar"] += kva.imag

    def add_generation(self, bus: str, kva: complex, subject: str) -> None:
        self.add_load(bus, -kva)
        self.note(
            "Fixed generation is taken off its bus's load; to have it planned, put the load back and enter the unit "
            "in pv.csv, wind.csv or generators.csv",
            f"{subject} ({kva.real:g} kW at bus {bus})",
        )

    def add_shunt(self, bus: str, kva: complex) -> None:
        self.buses[bus]["shunt_kw"] += kva.real
        self.buses[bus]["shunt_kvar"] += kva.imag

    def add_branch(
        self,
        name: str,
        ends: tuple[str, str],
        z_ohm: complex,
        *,
        end_siemens: complex = 0,
        tap: float = 1.0,
        rating_kva: float | None = None,
        closed: tuple[bool, bool] = (True, True),
    ) -> None:
        """A pi section behind the tap, referred to its second bus. `end_siemens` is the admittance at each end."""
        unique, copy = name, 1
        while unique in self.lines:
            copy = max(copy + 1, len(self.lines) if copy > 9 else 0)
            unique = f"{name} ({copy})"
        if not 0.5 <= tap <= 1.5:
            self.refuse(f"line {unique}", f"Its ratio is {tap:g} times that of its buses", "It must be 0.5 to 1.5")
            return
        self.lines[unique] = {
            "line": unique,
            "from_bus": ends[0],
            "to_bus": ends[1],
            "r_ohm": z_ohm.real,
            "x_ohm": z_ohm.imag,
            "rating_kva": rating_kva,
            "normally_open": not all(closed),
            "tap": tap,
        }
        if not end_siemens:
            return
        # A branch that is open at one end is still charged from the other.
        siemens = end_siemens if all(closed) else end_siemens + end_siemens / (1 + z_ohm * end_siemens)
        kva = complex(siemens).conjugate() * self.buses[ends[1]]["kv"] ** 2 * 1e3
        for bus, is_closed, ratio in zip(ends, closed, (tap, 1.0), strict=True):
            if is_closed:
                self.add_shunt(bus, kva / ratio**2)
        if any(closed):
            self.note("Charging and magnetising are entered as shunts at the buses, for these lines", unique)

    def finish(self) -> Imported:
        if not self.sources:
            self.refuse("", "No bus is connected to the grid", "Give the feeder one slack bus or external grid")
        elif len(self.sources) > 1:
            cause = f"It has several sources, at buses {', '.join(bus for bus, _ in self.sources[:20])}"
            self.refuse("", cause, "A site has one grid connection: keep one feeder, or join them at one bus")
        self.stop_if_refused()
        bus, voltage_pu = self.sources[0]
        settings = {"name": "Imported feeder", **PLACEHOLDERS, "grid": {"bus": bus, "voltage_pu": voltage_pu}}
        tables: dict[str, list[Row]] = {table: [] for table in site_tables()}
        for table, rows in (("buses", self.buses), ("lines", self.lines)):
            tables[table] = [Row(table, {key: _tidy(value) for key, value in row.items()}) for row in rows.values()]
        try:
            site = validate(Draft(settings, tables))
        except InputError as error:
            raise InputError(*map(self._in_this_file, error.problems)) from None
        notes = (
            f"{text}: {', '.join(subjects[:8])}{f' and {len(subjects) - 8} more' if len(subjects) > 8 else ''}."
            for text, subjects in self._notes.items()
        )
        return Imported(site, tuple(notes))

    def _in_this_file(self, problem: Problem) -> Problem:
        place = problem.place.replace("row", "bus" if problem.file == "buses.csv" else "line", 1)
        place = place.removesuffix(", column normally_open").removesuffix(", column bus").replace("column ", "")
        return replace(problem, file=self.file, place=place)


def _tidy(value: object) -> object:
    """Without the dust of a round trip through per unit."""
    return float(f"{value:.12g}") if isinstance(value, float) else value
