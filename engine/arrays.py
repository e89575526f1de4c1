"""What the numerical layers share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def runs(flags: ArrayLike) -> list[tuple[int, int]]:
    """Each unbroken stretch of true values, as first and past-the-last."""
    edges = np.flatnonzero(np.diff(np.r_[False, np.asarray(flags, bool), False]))
    return [(first, last) for first, last in edges.reshape(-1, 2).tolist()]
