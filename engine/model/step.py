"""One time step, stated in Pyomo and compiled once into a template that any case repeats over its steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.repn import generate_standard_repn
from scipy import sparse

from engine.arrays import Array
from engine.model.feeder import VOLT

_GIVEN = "given"


class Step(pyo.ConcreteModel):
    """What the assets state their equations on."""

    SKIP = pyo.Constraint.Skip

    def __init__(self, buses: int) -> None:
        super().__init__()
        self.alias = pyo.VarList()
        self.aliased: dict[int, tuple[Any, int, str, int]] = {}
        self.opposites: list[tuple[str, str, ArrayLike]] = []
        self.buses, self.grid = self.indices(buses), self.indices(1)
        self.p_kw: list[list[Any]] = [[] for _ in range(buses)]
        self.q_kvar: list[list[Any]] = [[] for _ in range(buses)]

    def indices(self, count: int) -> Any:
        return pyo.Set(initialize=range(count))

    def decision(self, index: Any) -> Any:
        """A variable, at least zero until a case bounds it."""
        return pyo.Var(index)

    def decisions(self, index: Any, *names: str) -> None:
        for name in names:
            self.add_component(name, self.decision(index))

    def given(self, index: Any) -> Any:
        """A number that each case gives for each step."""
        return pyo.Var(index, doc=_GIVEN)

    def either(self, one: str, other: str, items: ArrayLike = True) -> None:
        """Of these two variables at most one is above zero, for these items. A binary chooses which."""
        self.opposites.append((one, other, items))

    def before(self, variable: Any, steps: int = 1) -> Any:
        """The variable some steps earlier. Before a case's start it is the given start value, else zero."""
        return self.scaled(variable, "", 0, steps) if steps else variable

    def scaled(self, variable: Any, profile: str, item: int, steps_before: int = 0) -> Any:
        """The variable times a coefficient that changes from step to step."""
        alias = self.alias.add()
        self.aliased[id(alias)] = (variable, steps_before, profile, item)
        return alias

    def inject(self, bus: int, kw: Any = 0, kvar: Any = 0) -> None:
        """Power into the feeder."""
        self.p_kw[bus].append(kw)
        self.q_kvar[bus].append(kvar)

    def lessen(self, bus: int, kw: Any, sign: int = 1) -> None:
        """Take power off a bus's load, at its power factor."""
        self.inject(bus, sign * kw, sign * self.scaled(kw, "kvar_per_kw", bus))

    def at_voltage(self, bus: int, profile: str, item: int) -> Any:
        """A coefficient times the bus's squared voltage in per unit."""
        return self.scaled(self.voltage2[bus], profile, item) / VOLT


@dataclass(frozen=True)
class Template:
    """The step's matrix as entries, each with the lag and profile of its variable."""

    columns: dict[str, slice]
    givens: dict[str, slice]
    rows: dict[str, slice]
    row_item: Array
    row_lower: Array
    row_upper: Array
    entry_row: Array
    entry_column: Array
    entry_lag: Array
    entry_value: Array
    profiled: dict[str, tuple[Array, Array]]
    """By profile: its entries, and the item of the profile that each takes."""
    given_matrix: sparse.csr_array
    opposites: Array
    """Pairs of columns of which at most one is above zero."""

    @property
    def width(self) -> int:
        return max(part.stop for part in self.columns.values())


def compile_step(m: Step) -> Template:
    columns: dict[str, slice] = {}
    givens: dict[str, slice] = {}
    column_of: dict[int, int] = {}
    given_of: dict[int, int] = {}
    for variable in m.component_objects(pyo.Var):
        if variable is not m.alias:
            spans, place = (givens, given_of) if variable.doc == _GIVEN else (columns, column_of)
            spans[variable.name] = slice(len(place), len(place) + len(variable))
            for one in variable.values():
                place[id(one)] = len(place)

    rows: dict[str, slice] = {}
    bounds: list[tuple[int, float, float]] = []
    entries: list[tuple[int, int, int, float]] = []
    given_entries: list[tuple[int, int, float]] = []
    profiled: dict[str, list[tuple[int, int]]] = {}
    for constraint in m.component_objects(pyo.Constraint):
        rows[constraint.name] = slice(len(bounds), len(bounds) + len(constraint))
        for index, one in constraint.items():
            lower, body, upper = one.to_bounded_expression(evaluate_bounds=True)
            linear = generate_standard_repn(body, quadratic=False)
            for term, value in zip(linear.linear_vars, linear.linear_coefs, strict=True):
                variable, lag, profile, item = m.aliased.get(id(term), (term, 0, "", 0))
                if id(variable) in given_of:
                    given_entries.append((len(bounds), given_of[id(variable)], value))
                    continue
                if profile:
                    profiled.setdefault(profile, []).append((len(entries), item))
                entries.append((len(bounds), column_of[id(variable)], lag, value))
            bounds.append(
                (
                    index[0] if isinstance(index, tuple) else index,
                    -np.inf if lower is None else lower - linear.constant,
                    np.inf if upper is None else upper - linear.constant,
                )
            )

    row_item, row_lower, row_upper = map(np.array, zip(*bounds, strict=True))
    row, column, lags, values = map(np.array, zip(*entries, strict=True))
    given_row, given_column, given_value = zip(*given_entries, strict=True)
    at = {name: np.arange(span.start, span.stop) for name, span in columns.items()}
    opposites = [np.c_[at[a], at[b]][np.full(len(at[a]), items, bool)] for a, b, items in m.opposites]
    return Template(
        opposites=np.vstack(opposites),
        columns=columns,
        givens=givens,
        rows=rows,
        row_item=row_item,
        row_lower=row_lower.astype(float),
        row_upper=row_upper.astype(float),
        entry_row=row,
        entry_column=column,
        entry_lag=lags,
        entry_value=values.astype(float),
        profiled={name: (np.array(pairs)[:, 0], np.array(pairs)[:, 1]) for name, pairs in profiled.items()},
        given_matrix=sparse.csr_array((given_value, (given_row, given_column)), shape=(len(bounds), len(given_of))),
    )
