"""How the needs of vehicles that stay past the plan's end are split between this plan and the next.

An even share of the later hours knows nothing of what the others need. So one linear program lays out all stays around
the plan's end, later arrivals too, and moves each share only as far as the chargers, lots and connection require.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.model.deferral import LATER_SHARE

# Prices of a kWh, of which only the order counts. A shortfall goes first to a stay that this plan can warn of.
MOVED, INTO_MARGIN, SHORT_AT_END, SHORT_ELSEWHERE = 1.0, 3.0, 100.0, 110.0
# A matrix over energies, one over turns, the upper bounds, and the prices of passing them.
_Rows = tuple[sparse.csr_array, sparse.csr_array, Array, Array | float]


@dataclass(frozen=True)
class Limit:
    """What some stays share."""

    among: Array
    kw: Array
    """By step."""
    chargers: float = np.inf
    spare_kw: Array | float = 0.0
    """More, which is counted on only where a vehicle would otherwise be short."""


def fitted_later_kwh(
    even_kwh: Array, need_kwh: Array, most_kwh: Array, kw_per_kwh: Array, limits: Sequence[Limit], steps: int
) -> Array:
    """By stay: what is left to the next plan. `most_kwh` is by step and stay, and this plan has the first `steps`.

    A stay with no need takes no part, and keeps its even share.
    """
    there = (most_kwh > 0) & (need_kwh > 0)
    crosses = np.asarray(there[:steps].any(axis=0) & there[steps:].any(axis=0))
    there &= there[there[:, crosses].any(axis=1)].any(axis=0)
    most_kwh = most_kwh * there
    binding = [
        limit
        for limit in limits
        if (most_kwh @ (kw_per_kwh * limit.among) > LATER_SHARE * limit.kw).any()
        or (there[:, limit.among].sum(axis=1) > limit.chargers).any()
    ]
    now, later = most_kwh[:steps].sum(axis=0), most_kwh[steps:].sum(axis=0)
    if binding and there.any():
        now, later = _Layout(most_kwh, kw_per_kwh, binding, steps).split(need_kwh, even_kwh, crosses)
    return np.where(crosses, np.minimum(np.maximum(even_kwh, need_kwh - now), later), even_kwh)


class _Layout:
    """A cell is one stay in one step. Its columns are its energy, and the part of a turn at a charger that it takes."""

    def __init__(self, most_kwh: Array, kw_per_kwh: Array, limits: Sequence[Limit], steps: int) -> None:
        step, stay = np.nonzero(most_kwh)
        (whole, stays), self.cells = most_kwh.shape, len(step)
        self.most_kwh, self.turn_kwh = most_kwh[step, stay], np.maximum(most_kwh.max(axis=0), 1e-9)
        self.waits = np.zeros(stays, bool)

        def sums(rows: Array, height: int, values: Array) -> sparse.csr_array:
            return sparse.csr_array((values.astype(float), (rows, np.arange(self.cells))), shape=(height, self.cells))

        self.now, self.later = sums(stay, stays, step < steps), sums(stay, stays, step >= steps)
        self.rows: list[_Rows] = []
        for limit in limits:
            power, none = sums(step, whole, (kw_per_kwh * limit.among)[stay]), sparse.csr_array((whole, self.cells))
            self.rows.append((power, none, limit.kw + limit.spare_kw, np.inf))
            self.rows.append(
                (power[steps:], none[steps:], LATER_SHARE * limit.kw[steps:], INTO_MARGIN / kw_per_kwh.min())
            )
            plugs = sums(step, whole, limit.among[stay])
            self.rows.append((none, plugs, np.full(whole, limit.chargers), np.inf))
            self.waits[stay[limit.among[stay] & (plugs.sum(axis=1) > limit.chargers)[step]]] = True
        self.plugged = self.waits[stay]
        self.stay = stay

    def _within_turns(self, kwh: Array) -> _Rows:
        """A vehicle that must wait for a charger gets no more than this from a whole turn, by cell."""
        each = sparse.eye_array(self.cells, format="csr")[self.plugged]
        return each, -(each * kwh).tocsr(), np.zeros(each.shape[0]), np.inf

    def split(self, need_kwh: Array, even_kwh: Array, crosses: Array) -> tuple[Array, Array]:
        """By stay: the energy that there is room for in this plan, and after it."""
        none, short = 0 * self.now, np.where(crosses, SHORT_AT_END, SHORT_ELSEWHERE)
        wishes = [(self.now, (need_kwh - even_kwh) * crosses), (self.later, even_kwh * crosses)]
        rows = [*self.rows, (-self.now - self.later, none, -need_kwh, short), self._within_turns(self.most_kwh)]
        if self.waits.any():
            # Whole turns are handed out first. Alone they are a flow with whole numbers, and so is its best corner.
            first = [*rows, *((-part, none, -kwh * ~self.waits, MOVED) for part, kwh in wishes)]
            # Each of a stay's turns gives a like part of its need, or several vehicles could share a last one.
            mean_kwh = need_kwh / np.maximum(np.ceil(need_kwh / self.turn_kwh - 1e-6), 1)
            first.append(self._within_turns(mean_kwh[self.stay]))
            for part, kwh, price in ((self.now + self.later, need_kwh, short), *((*one, MOVED) for one in wishes)):
                turns = np.minimum(np.ceil(kwh / self.turn_kwh - 1e-6), part.sum(axis=1)) * self.waits
                first.append((none, -part, -turns, price * self.turn_kwh))
            taken = self._solve(first)[1]
            for part in (self.now, self.later):
                rows += [
                    (none, part, np.ceil(part @ taken - 1e-6) + 1e-6, np.inf),
                    (none, -part, 1e-6 - part @ taken, np.inf),
                ]
        kwh = self._solve([*rows, *((-part, none, -kwh, MOVED) for part, kwh in wishes)])[0]
        return self.now @ kwh, self.later @ kwh

    def _solve(self, rows: Sequence[_Rows]) -> list[Array]:
        from scipy.optimize import milp  # Slow to import, and most sites have no crowded lot.

        upper = np.concatenate([row[2] for row in rows])
        price = np.concatenate([np.broadcast_to(row[3], len(row[2])) for row in rows])
        soft = np.isfinite(price)
        passing = -sparse.eye_array(len(upper), format="csc")[:, soft]
        matrix = sparse.hstack([sparse.vstack([sparse.hstack(row[:2]) for row in rows]), passing], format="csc")
        most = np.r_[self.most_kwh, self.plugged, np.full(soft.sum(), np.inf)]
        found = milp(
            np.r_[np.zeros(2 * self.cells), price[soft]], bounds=(0, most), constraints=(matrix, -np.inf, upper)
        )
        return np.split(found.x[: 2 * self.cells].clip(0), 2)
