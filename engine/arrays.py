"""What the numerical layers share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def runs(flags: ArrayLike) -> list[tuple[int, int]]:
    """Each unbroken stretch of true values, as first and past-the-last."""
    edges = np.flatnonzero(np.diff(np.r_[False, np.asarray(flags, bool), False]))
    return [(first, last) for first, last in edges.reshape(-1, 2).tolist()]


def column(rows: Sequence[Any], name: str, missing: float = np.inf) -> Array:
    """One numeric field of a table."""
    return np.array([missing if (value := getattr(row, name)) is None else value for row in rows], float)
