"""A stretch of a sampled day: its set-points, its AC flow and what it costs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, column
from engine.assess.indices import cash_by_step
from engine.assess.operation import Operation, operate
from engine.assess.replay import RATING_SLACK, Replay
from engine.model.build import Built
from engine.physics.checks.network import BAND_PU
from engine.risk.cases import Case
from engine.solve.run import Dispatch


@dataclass(frozen=True)
class Stretch:
    values: Callable[[str], Array]
    operation: Operation
    cash: Array
    """By step, without the demand charge."""
    steps: int
    """How many of the case's steps came to pass."""

    @staticmethod
    def of(built: Built, x: Array) -> "Stretch":
        """Where the AC flow has no solution, the connection's power is the linear model's."""
        operation, program = operate(built, x), built.program
        lost = ~operation.flow.converged
        for power, unit in ((operation.p_kw, "kw"), (operation.q_kvar, "kvar")):
            power[lost, -1] = (program.read(x, f"import_{unit}") - program.read(x, f"export_{unit}"))[lost, 0]
        costs = cash_by_step(Dispatch(1.0, built, x), operation)
        cash = np.sum(list(costs.values()), axis=0)
        return Stretch(lambda name: program.read(x, name), operation, cash, built.scenario.case.steps)

    @staticmethod
    def simulated(replay: Replay) -> "Stretch":
        operation, read = replay.operation, replay.values
        data, case = operation.scenario.data, operation.scenario.case
        site, units = data.site, data.site.generators
        drawn_kw, drawn_kvar = np.nan_to_num([operation.p_kw[:, -1], operation.q_kvar[:, -1]])
        per_h = drawn_kw * np.where(drawn_kw > 0, case.buy_per_kwh[case.span], case.sell_per_kwh[case.span])
        per_h += np.abs(drawn_kvar) * data.settings.grid.reactive_price_per_mvarh / 1000
        per_h += read("generator_kw") @ column(units, "cost_per_kwh") + read("on") @ column(units, "running_cost_per_h")
        per_h += read("store_discharge_kw") @ column(site.storage, "wear_per_kwh")
        per_h += (
            read("stay_discharge_kw")
            @ np.r_[column(site.lots, "wear_per_kwh"), 0][data.stays.hub.clip(max=len(site.lots))]
        )
        changes = np.diff(np.vstack([operation.scenario.start.on, read("on") > 0]), axis=0)
        starts = (changes > 0) @ column(units, "start_cost") + (changes < 0) @ column(units, "stop_cost")
        return Stretch(read, operation, per_h * data.hours + starts, case.steps)

    @property
    def case(self) -> Case:
        return self.operation.scenario.case

    def read(self, name: str) -> Array:
        return self.values(name)[: self.steps]

    @property
    def outside_band(self) -> Array:
        """By step: whether a live bus is outside its band or, off the grid, the island's limits."""
        scenario, voltage = self.operation.scenario, self.operation.flow.voltage_pu
        rules, on_grid = scenario.data.settings.islanding, scenario.topology.on_grid
        lowest, highest = (column(scenario.data.site.buses, name) for name in ("v_min_pu", "v_max_pu"))
        outside = voltage < np.where(on_grid, lowest, np.minimum(lowest, rules.v_min_pu)) - BAND_PU
        outside |= voltage > np.where(on_grid, highest, np.maximum(highest, rules.v_max_pu)) + BAND_PU
        return np.asarray((outside & (voltage > 0))[: self.steps].any(axis=1))

    @property
    def breaks_a_limit(self) -> bool:
        flow = self.operation.flow
        return bool(self.outside_band.any() or (flow.loading > 1 + RATING_SLACK).any() or not flow.converged.all())
