"""The array type of the numerical layers."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
