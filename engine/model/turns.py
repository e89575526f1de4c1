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


def in_whole_turns(lots: Sequence[Lot], hub: Array, share: Array, kwh: Array, step_kwh: Array) -> Array:
    """By stay: where vehicles must wait for a charger in these steps, only whole steps on one are counted on."""
    waits = np.zeros(len(hub), bool)
    for i, lot in enumerate(lots):
        if lot.chargers:
            there = (share > 0) & (hub == i)
            waits |= there[there.sum(axis=1) > lot.chargers].any(axis=0)
    return np.where(waits, kwh // step_kwh * step_kwh, kwh)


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
