"""A rate that changes with the amount."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Tiers:
    edges: tuple[float, ...]
    """Where each rate begins; the first at 0."""
    rates: tuple[float, ...]

    @staticmethod
    def of(first: float, later: Sequence[tuple[float, float]] = (), scale: float = 1.0) -> "Tiers":
        edges, rates = zip((0.0, first), *later, strict=True)
        return Tiers(edges, tuple(scale * rate for rate in rates))

    def tier_at(self, amount: float) -> int:
        """That of the next unit."""
        return bisect_right(self.edges, max(amount, 0)) - 1

    def rate_at(self, amount: float) -> float:
        return self.rates[self.tier_at(amount)]

    def cost(self, amount: float) -> float:
        tiers = zip(self.edges, (*self.edges[1:], amount), self.rates, strict=True)
        return float(sum(rate * max(min(amount, top) - edge, 0) for edge, top, rate in tiers))
