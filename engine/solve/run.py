"""What a method asks to have solved, the clock and threads that it has, and the answer."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeVar

import pandas as pd

from engine.arrays import Array
from engine.model.build import Built
from engine.risk.cases import Case, Weighted

if TYPE_CHECKING:
    from engine.solve.cases import Cases

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Problem:
    """The cost is the trunk's mean (or its worst), plus the weighted branches, plus the worst of `outages`."""

    trunk: Weighted
    """The forecast comes first."""
    branches: Weighted = field(default_factory=list)
    worst_trunk: bool = False
    worst_outage: Literal["none", "sure", "possible"] = "none"
    """`possible`: the day may also pass with no outage."""


@dataclass(frozen=True)
class Dispatch:
    weight: float
    built: Built
    x: Array


@dataclass(frozen=True)
class Solved:
    published: Dispatch
    reserve_kwh: Array
    """By column of the published program."""
    marginal_per_kwh: Array
    objective: float
    gap: float | None = None
    gap_cost: float | None = None
    status: Literal["optimal", "time_limit", "unproven", "draft"] = "draft"
    trunk: tuple[Dispatch, ...] = ()
    branches: tuple[Case, ...] = ()
    believed_loss: float = 0.0
    """The value of the load that the branches expect to lose."""
    iterations: tuple[tuple[float, float, float], ...] = ()
    """Lower bound, upper bound and seconds."""
    worst_case: str | None = None
    searched_locally: bool = False
    """A worse case than the one found may exist."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    refund: float = 0.0
    """See engine/model/whole.py."""
    cases: "Cases | None" = None
    """Still in the solver, for a warm start or to write the model."""


@dataclass
class Run:
    """The clock, the threads and the listeners of one solve."""

    threads: int
    seconds: float
    say: Callable[[float, str], None] = lambda share, message: None
    on_draft: Callable[[Solved], None] | None = None
    proving: bool = True
    """If not, the forecast's case alone is solved, and there is no gap."""
    warm_start: Solved | None = None
    """The same problem, with no more floors than it has now."""
    started: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def left(self) -> float:
        return self.seconds - self.elapsed

    def each(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """HiGHS releases the interpreter's lock, so threads use the cores."""
        items = list(items)
        if self.threads == 1 or len(items) < 2:
            return [function(item) for item in items]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(function, items))
