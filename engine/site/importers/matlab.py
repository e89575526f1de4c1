"""Reads the assignments of a MATPOWER case as data. Nothing is executed: there is only arithmetic on numbers."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from engine.errors import InputError, refuse

MAX_STATEMENTS = 500
MAX_DEPTH = 30
MAX_COLUMNS = 100

_TOKEN = re.compile(
    r"(?P<space>[ \t\r\xa0]+|\.\.\.[^\n]*\n|[%#][^\n]*)"
    r"|(?P<number>(?:[0-9]+(?:\.(?![.*/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)"
    r"|(?P<text>'(?:[^'\n]|'')*'|\"[^\"\n]*\")"
    r"|(?P<sign>\.[*/^]|[\s\S])"
)
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {"*": np.multiply, "/": np.divide, "^": np.power}


def _numbered(names: str, *numbers: int) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What each of MATPOWER's index functions returns, in order.
_INDICES = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        *(*range(1, 5), *range(1, 18)),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        *(*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        *(*range(1, 11), *range(22, 26), *range(11, 22)),
    ),
}


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    spaced: bool


def read_case(text: str, file: str) -> dict[str, Any]:
    """The fields of the case, after its closing conversions."""
    reader = _Reader(text, file)
    with np.errstate(all="ignore"):
        reader.run()
    prefix = f"{reader.case}."
    return {name.removeprefix(prefix): value for name, value in reader.values.items() if name.startswith(prefix)}


def _tokens(lines: list[str]) -> Iterator[_Token]:
    depth, kept = 0, []
    for line in lines:
        depth += line.strip() == "%{"
        kept.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    number, spaced = 1, False
    for match in _TOKEN.finditer("\n".join(kept) + "\n"):
        if match.lastgroup != "space":
            yield _Token(match.lastgroup or "", match[0], number, spaced)
        spaced = match.lastgroup == "space"
        number += match[0].endswith("\n")
    while True:
        yield _Token("end", "", len(lines), False)


class _Reader:
    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.lines = re.split(r"\r\n|\r|\n", text)
        self.stream = _tokens(self.lines)
        self.token, self.ahead = next(self.stream), next(self.stream)
        self.values: dict[str, Any] = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
        self.case = "mpc"
        self.depth = 0
        self.line = 1

    def fault(self, cause: str = "") -> InputError:
        shown = " ".join(self.lines[self.line - 1].split())[:80]
        return refuse(
            f"{cause or 'Unknown statement'}: {shown}",
            "A case is read as data and never run. Correct the line, or write the case out with MATPOWER's savecase",
            self.file,
            f"line {self.line}",
        )

    def take(self, kind: str = "") -> str:
        token = self.token
        self.line = token.line
        if token.kind == "end":
            raise self.fault("The file ends inside a statement")
        if kind and kind not in (token.kind, token.text):
            raise self.fault()
        self.token, self.ahead = self.ahead, next(self.stream)
        return token.text

    def accept(self, *texts: str) -> str:
        return self.take() if self.token.text in texts else ""

    def skip_separators(self) -> None:
        while self.accept(";", ",", "\n"):
            pass

    def run(self) -> None:
        self.skip_separators()
        if self.accept("function"):
            if self.token.text == "[" and self.ahead.text == "baseMVA":
                raise self.fault("This is MATPOWER's case format 1, and only format 2 is read")
            self.case = self.take("name")
            self.take("=")
            self.take("name")
            if self.accept("("):
                self.take(")")
        for _ in range(MAX_STATEMENTS):
            self.skip_separators()
            if self.accept("end", "return", "endfunction"):
                self.skip_separators()
                if self.token.kind != "end":
                    raise self.fault()
            if self.token.kind == "end":
                return
            self.statement()
            if not self.accept(";", ",", "\n"):
                raise self.fault()
        raise self.fault(f"More than {MAX_STATEMENTS} statements")

    def statement(self) -> None:
        if self.accept("define_constants"):
            for indices in _INDICES.values():
                self.values.update(indices)
        elif self.accept("["):
            names = []
            while not self.accept("]"):
                names.append(self.accept("~") or self.take("name"))
                self.accept(",")
            self.take("=")
            if (function := self.take("name")) not in _INDICES:
                raise self.fault()
            self.values.update(zip(names, _INDICES[function].values(), strict=False))
        else:
            self.assignment(self.take("name"))

    def assignment(self, name: str) -> None:
        if name == self.case or ("." in name and not name.startswith(f"{self.case}.")):
            raise self.fault()
        if self.token.text == "(":
            where = self.subscripts(name)
            self.take("=")
            value, changed = self.sum(), self.values[name].copy()
            if np.size(value) != 1 and np.shape(value) != changed[where].shape:
                raise self.fault("The two sides differ in size")
            changed[where] = value
            self.values[name] = changed
            return
        self.take("=")
        if self.token.kind == "text":
            self.values[name] = self.take()[1:-1]
        elif self.accept("{"):
            self.values[name] = self.texts()
        else:
            value = self.sum()
            if np.size(value) > MAX_COLUMNS and "." not in name:
                raise self.fault("Only the case's own fields can hold a table")
            self.values[name] = value
        if sum(np.size(value) for value in self.values.values()) > 5_000_000:
            raise self.fault("The case holds too many numbers")

    def texts(self) -> list[str]:
        texts = []
        self.skip_separators()
        while not self.accept("}"):
            texts.append(self.take("text")[1:-1])
            self.skip_separators()
        return texts

    def subscripts(self, name: str) -> Any:
        table = self.values.get(name)
        if not isinstance(table, np.ndarray) or table.ndim != 2:
            raise self.fault()
        self.take("(")
        picks = []
        for size, closer in zip(table.shape, ",)", strict=True):
            pick = np.arange(1, size + 1) if self.accept(":") else np.ravel(self.sum())
            if len(pick) > size or not np.isin(pick, np.arange(1, size + 1)).all():
                raise self.fault(f"{name} has no such row or column")
            picks.append(pick.astype(int) - 1)
            self.take(closer)
        return np.ix_(*picks)

    def sum(self, in_matrix: bool = False) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.fault("Brackets are nested too deeply")
        value = self.product()
        # In a matrix, `1 -2` is two numbers and `1 - 2` is one.
        while self.token.text in ("+", "-") and not (in_matrix and self.token.spaced and not self.ahead.spaced):
            sign = self.sign()
            value = self.combine(np.add, value, sign * self.product())
        self.depth -= 1
        return value

    def sign(self) -> float:
        sign = 1.0
        while text := self.accept("+", "-"):
            sign *= -1 if text == "-" else 1
        return sign

    def product(self) -> Any:
        value = self.sign() * self.power()
        while operator := self.accept("*", "/", ".*", "./"):
            value = self.apply(operator, value, self.sign() * self.power())
        return value

    def power(self) -> Any:
        value = self.atom()
        while operator := self.accept("^", ".^"):
            value = self.apply(operator, value, self.sign() * self.atom())
        return value

    def apply(self, operator: str, left: Any, right: Any) -> Any:
        tables = np.size(left) != 1, np.size(right) != 1
        if {"*": all(tables), "/": tables[1], "^": any(tables)}.get(operator):
            raise self.fault("Matrix algebra is not read")
        return self.combine(_OPERATORS[operator[-1]], left, right)

    def combine(self, function: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
        if np.size(left) != 1 and np.size(right) != 1 and np.shape(left) != np.shape(right):
            raise self.fault("The two sides differ in size")
        return function(left, right)

    def atom(self) -> Any:
        if self.token.kind == "number":
            return float(self.take())
        if self.accept("["):
            return self.matrix()
        if self.token.text == "(" or self.token.text in _FUNCTIONS:
            function = _FUNCTIONS[self.take()] if self.token.kind == "name" else np.positive
            self.take("(")
            value = self.sum()
            self.take(")")
            return function(value)
        name = self.take("name")
        if isinstance(self.values.get(name, ""), str | list):
            raise self.fault(f"{name} is not a known number or function")
        if self.token.text == "(" and np.ndim(self.values[name]):
            return self.values[name][self.subscripts(name)]
        return self.values[name] * 1.0

    def matrix(self) -> Any:
        rows: list[list[float]] = []
        self.skip_separators()
        while not self.accept("]"):
            row: list[float] = []
            while self.token.text not in (";", "\n", "]"):
                value = self.sum(in_matrix=True)
                if not isinstance(value, float) and np.size(value) != 1:
                    raise self.fault("A table inside a table is not read")
                row.append(value if isinstance(value, float) else np.asarray(value).item())
                if len(row) > MAX_COLUMNS:
                    raise self.fault(f"A row has more than {MAX_COLUMNS} numbers")
                if not self.accept(",") and not self.token.spaced and self.token.text not in (";", "\n", "]"):
                    raise self.fault("This is not a row of numbers")
            if rows and len(row) != len(rows[0]):
                raise self.fault(f"This row has {len(row)} numbers and the first has {len(rows[0])}")
            rows.append(row)
            self.skip_separators()
        return np.array(rows, dtype=float).reshape(len(rows), len(rows[0]) if rows else 0)
