"""What follows from a lot's number of chargers before anything is solved."""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Array
from engine.assets.vehicles import Lot


def at_once_kw(lots: Sequence[Lot], hub: Array, kw: Array) -> Array:
    """By lot: its strongest vehicles on all its chargers."""
    return np.array(
        [np.sort(kw[hub == i])[-lot.chargers :].sum() if lot.chargers else np.inf for i, lot in enumerate(lots)]
    )


def in_whole_turns(lots: Sequence[Lot], hub: Array, share: Array) -> Array:
    """By stay: the part of its even share of the chargers that is whole steps on one, where vehicles must wait."""
    part = np.ones(len(hub))
    for i, lot in enumerate(lots):
        if lot.chargers:
            there = (share > 0) & (hub == i)
            each = np.minimum(lot.chargers / np.maximum(there.sum(axis=1), 1), 1)
            turns, waits = each @ share, there[each < 1].any(axis=0)
            part[waits] = np.floor(turns[waits] + 1e-9) / turns[waits]
    return part


def feeds_from(lots: Sequence[Lot], hub: Array, share: Array, spare_kwh: Array, v2g: Array) -> Array:
    """By stay: the step from which it has a charger in an outage, in which nobody swaps vehicles.

    A charger that is free goes to the vehicle with most to spare, which keeps it until it leaves.
    """
    first = np.zeros(len(hub))
    for i, lot in enumerate(lots):
        if lot.chargers:
            first[hub == i] = np.inf
            queue = np.flatnonzero((hub == i) & v2g)
            queue = queue[np.argsort(-spare_kwh[queue], kind="stable")]
            for step, there in enumerate(share[:, queue] > 1 - 1e-9):
                holding = there & (first[queue] <= step)
                first[queue[there & ~holding][: lot.chargers - holding.sum()]] = step
    return first
