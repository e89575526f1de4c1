"""A stretch of a sampled day: a dispatch, and its AC flow."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.assess.exposure import RATING_SLACK
from engine.assess.operation import Operation, operate
from engine.model.build import Built
from engine.model.network import column
from engine.physics.checks.network import BAND_PU
from engine.risk.cases import Case
from engine.solve.problem import Dispatch


@dataclass(frozen=True)
class Stretch:
    dispatch: Dispatch
    operation: Operation
    steps: int
    """How many of the case's steps came to pass."""

    @staticmethod
    def of(built: Built, x: Array) -> "Stretch":
        """Where the AC flow has no solution, the connection's power is the linear model's."""
        operation, program = operate(built, x), built.program
        lost = ~operation.flow.converged
        for power, unit in ((operation.p_kw, "kw"), (operation.q_kvar, "kvar")):
            power[lost, -1] = (program.read(x, f"import_{unit}") - program.read(x, f"export_{unit}"))[lost, 0]
        return Stretch(Dispatch(1.0, built, x), operation, built.setting.case.steps)

    @property
    def case(self) -> Case:
        return self.dispatch.built.setting.case

    def read(self, name: str) -> Array:
        return self.dispatch.built.program.read(self.dispatch.x, name)[: self.steps]

    @property
    def outside_band(self) -> Array:
        """By step: whether a live bus is outside its band or, off the grid, the island's limits."""
        setting, voltage = self.operation.setting, self.operation.flow.voltage_pu
        rules, on_grid = setting.day.settings.islanding, setting.topology.on_grid
        lowest, highest = (column(setting.day.site.buses, name) for name in ("v_min_pu", "v_max_pu"))
        outside = voltage < np.where(on_grid, lowest, np.minimum(lowest, rules.v_min_pu)) - BAND_PU
        outside |= voltage > np.where(on_grid, highest, np.maximum(highest, rules.v_max_pu)) + BAND_PU
        return np.asarray((outside & (voltage > 0))[: self.steps].any(axis=1))

    @property
    def breaks_a_limit(self) -> bool:
        flow = self.operation.flow
        return bool(self.outside_band.any() or (flow.loading > 1 + RATING_SLACK).any() or not flow.converged.all())
