"""Vehicles that can feed an island. They stop charging when an outage begins."""

from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Array

# Up to this many are followed one by one. A larger fleet is followed by lot.
MOST_POOLS = 12


@dataclass(frozen=True)
class Fleet:
    """The vehicles of a pool are drawn down by the same share, so a pool never promises what one of them cannot do."""

    stays: Array
    """The rows of the plan's stays that take part. The arrays below are by these."""
    pool: Array
    pool_bus: Array
    spare_kwh: Array
    """By the step in which the outage starts: what each can give. One more row, of zeros, serves later starts."""
    kw: Array
    """By step: the power of its charger, or nothing unless it is there throughout the step."""
    _by_step: dict[int, Array] = field(default_factory=dict)

    @staticmethod
    def of(stays: Array, lot: Array, lot_bus: Array, spare_kwh: Array, kw: Array) -> "Fleet":
        """A large fleet counts only on the vehicles that are there when the outage starts."""
        lots, pool = np.unique(lot, return_inverse=True)
        if len(stays) <= MOST_POOLS:
            lots, pool = lot, np.arange(len(stays))
        else:
            spare_kwh = spare_kwh * (kw[: len(spare_kwh)] > 0)
        return Fleet(stays, pool, lot_bus[lots], np.pad(spare_kwh, ((0, 1), (0, 0))), kw)

    @staticmethod
    def none() -> "Fleet":
        nobody = np.zeros(0, int)
        return Fleet(nobody, nobody, nobody, np.zeros((1, 0)), np.zeros((0, 0)))

    def at(self, step: int) -> Array:
        """By start and pool: the energy of the vehicles now there, had none been used, and their power."""
        step = min(step, len(self.kw))
        if step not in self._by_step:
            kw = self.kw[step] if step < len(self.kw) else np.zeros(len(self.pool))
            kwh, (pooled, hours) = self.spare_kwh * (kw > 0), np.zeros((2, len(self.pool_bus), len(self.spare_kwh)))
            np.maximum.at(hours, self.pool, (kwh / np.maximum(kw, 1e-9)).T)
            np.add.at(pooled, self.pool, kwh.T)
            self._by_step[step] = np.ascontiguousarray(np.array([pooled, pooled / np.maximum(hours, 1e-9)]).T)
        return self._by_step[step]
