"""The wait for a generator that is started when the grid is lost.

A step's mean power would let a unit that starts after 20 minutes serve those 20 minutes afterwards. So each wait that
ends inside a step gets a balance of its own, over the whole site and without losses.
"""

import numpy as np

from engine.arrays import Array
from engine.assets.generator import delay_steps
from engine.assets.kind import Model
from engine.assets.storage import lowest_kwh, out_kw
from engine.model.data import PlanData, Scenario
from engine.model.program import Sheet


def _waits(data: PlanData) -> tuple[Array, Array]:
    """The step of an outage in which each wait ends, and the share of that step which it takes."""
    delays = np.unique(delay_steps(data))
    return np.divmod(delays[delays % 1 > 0], 1)


def equations(m: Model, data: PlanData) -> None:
    (steps, shares), stores, units = _waits(data), data.site.storage, data.site.generators
    if not len(steps):
        return
    m.waits, m.bridges = m.indices(len(steps)), m.indices(len(steps) * len(stores))
    m.bridge_kw, m.bridge_floor_kwh = m.decision(m.bridges), m.given(m.bridges)
    m.wait_vehicles_kw, m.wait_load_kw, m.wait_critical_kw = m.decision(m.grid), m.given(m.waits), m.given(m.waits)

    @m.Constraint(m.grid)
    def wait_vehicles(m: Model, _: int) -> Model:
        """Vehicles give the same power throughout a step."""
        return m.wait_vehicles_kw[0] == sum(m.stay_discharge_kw[s] - m.stay_charge_kw[s] for s in m.stays)

    @m.Constraint(m.bridges)
    def wait_store_energy(m: Model, j: int) -> Model:
        """A store bridges the wait with what it held when the step began."""
        w, i = divmod(j, len(stores))
        drawn = float(shares[w] * data.hours / stores[i].losses[1]) * m.bridge_kw[j]
        return m.before(m.store_kwh[i]) - drawn >= m.bridge_floor_kwh[j]

    @m.Constraint(m.waits, range(2))
    def wait_balance(m: Model, w: int, critical: int) -> Model:
        """Load that nothing can serve during the wait is shed for that long: the critical load, and all load."""
        late = np.clip((delay_steps(data) - steps[w]) / shares[w], 0, 1).tolist()
        supply = m.wait_vehicles_kw[0] + sum(m.bridge_kw[w * len(stores) + i] for i in m.stores)
        supply += sum(units[g].p_max_kw * (m.on[g] - late[g] * m.starts[g]) for g in m.generators)
        supply += sum(m.critical_shed_kw.values()) / float(shares[w])
        if critical:
            return supply >= m.wait_critical_kw[w]
        relief = sum(m.spring_lower_kw.values()) - sum(m.spring_raise_kw.values())
        return supply + relief + sum(m.ordinary_shed_kw.values()) / float(shares[w]) >= m.wait_load_kw[w]


def fill(sheet: Sheet, scenario: Scenario) -> None:
    data, case, site = scenario.data, scenario.case, scenario.data.site
    steps, shares = _waits(data)
    if not len(steps):
        return
    islanded = case.sudden & ~scenario.topology.on_grid.any(axis=1, keepdims=True)
    waiting = islanded & (np.arange(case.steps)[:, None] == steps)
    sheet.only(waiting, "wait_balance")
    sheet.only(waiting.any(axis=1, keepdims=True), "wait_vehicles_kw", "wait_vehicles")
    sheet.only(waiting.repeat(len(site.storage), axis=1), "bridge_kw", "wait_store_energy")
    sheet.bound("wait_vehicles_kw", -np.inf)
    sheet.bound("bridge_kw", 0, np.tile(out_kw(scenario), len(steps)))
    sheet.give("bridge_floor_kwh", np.tile(lowest_kwh(scenario), len(steps)))

    free_kw = (case.available_kw[case.span] * scenario.usable(site.renewables)).sum(axis=1, keepdims=True)
    free_kw -= np.minimum(scenario.load_kw, 0).sum(axis=1, keepdims=True)
    live = scenario.topology.live
    for name, load in (("critical", scenario.critical_kw), ("load", scenario.critical_kw + scenario.ordinary_kw)):
        # What a dark bus sheds all step long relieves nobody else.
        lit, dark = ((load * where).sum(axis=1, keepdims=True) for where in (live, ~live))
        sheet.give(f"wait_{name}_kw", lit + dark / shares - free_kw)
