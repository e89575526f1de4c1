"""The curved parts of the feeder, as planes added where a solution needs them: losses and line ratings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Array
from engine.model.feeder.network import VOLT
from engine.model.program import ABSENT, Rows

if TYPE_CHECKING:
    from engine.model.build import Built

RATING_SIDES = 32


@dataclass(frozen=True)
class Tangents:
    """By step and line: the loss that a solution shows, the true one, and the tangent plane there."""

    shown_kva: Array
    true_kva: Array
    columns: Array
    values: Array
    """`values · x[columns]` is the loss above the plane, which is never negative for a true loss."""

    def rows(self, where: Array, width: int) -> Rows:
        return Rows.of(self.columns[where], self.values[where], 0, np.inf, width)


def loss_tangents(built: Built, x: Array) -> Tangents:
    """The loss |z|·(P² + Q²)/V² is convex, so a tangent found in one case holds in all."""
    program, network = built.program, built.scenario.data.network
    p, q = program.read(x, "line_kw"), program.read(x, "line_kvar")
    voltage2 = np.maximum(program.read(x, "voltage2")[:, network.from_bus], 0.1 * VOLT)
    slope = network.z * network.tap2 * VOLT / voltage2
    true = slope * (p**2 + q**2)
    columns = [program.columns(name) for name in ("loss_kva", "line_kw", "line_kvar")]
    return Tangents(
        shown_kva=program.read(x, "loss_kva"),
        true_kva=true,
        columns=np.stack([*columns, program.columns("voltage2")[:, network.from_bus]], axis=-1),
        values=np.stack([np.ones_like(p), -2 * slope * p, -2 * slope * q, true / voltage2], axis=-1),
    )


def rating_cuts(built: Built, x: Array) -> Rows:
    """The sides of each line's inscribed polygon that the solution crosses, at the end where more flows."""
    program, network = built.program, built.scenario.data.network
    p, q, loss = (program.read(x, name) for name in ("line_kw", "line_kvar", "loss_kva"))
    r, reactance = (part / np.maximum(network.z, 1e-30) for part in (network.r, network.x))
    far = np.hypot(p - r * loss, q - reactance * loss) > np.hypot(p, q)
    p, q = p - far * r * loss, q - far * reactance * loss
    wedge = 2 * np.pi / RATING_SIDES
    angle = (np.floor(np.arctan2(q, p) / wedge) + 0.5) * wedge
    a, b = np.cos(angle) / np.cos(wedge / 2), np.sin(angle) / np.cos(wedge / 2)
    crossed = a * p + b * q - program.read(x, "overload_kva") > network.rating_kva * (1 + 1e-6)
    crossed &= program.columns("line_kw") != ABSENT
    columns = np.stack([program.columns(name) for name in ("line_kw", "line_kvar", "loss_kva", "overload_kva")], -1)
    values = np.stack([a, b, -(far * (a * r + b * reactance)), -np.ones_like(a)], axis=-1)
    limit = np.broadcast_to(network.rating_kva, crossed.shape)[crossed]
    return Rows.of(columns[crossed], values[crossed], -np.inf, limit, program.width)
