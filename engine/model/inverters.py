"""A battery and a PV array behind one inverter."""

from engine.assets.kind import Model
from engine.assets.storage import SIDES
from engine.model.data import PlanData, Scenario
from engine.model.program import Sheet


def equations(m: Model, data: PlanData) -> None:
    if not (shared := data.site.shared_inverters):
        return

    @m.Constraint(list(shared), range(len(SIDES)), (1, -1))
    def inverter_rating(m: Model, i: int, side: int, sign: int) -> Model:
        """What the two give or take together keeps the inverter's rating."""
        (a, b), pv = SIDES[side], shared[i]
        active = m.renewable_kw[pv] + m.store_discharge_kw[i] - m.store_charge_kw[i]
        reactive = m.store_give_kvar[i] + m.store_take_kvar[i] + m.pv_give_kvar[pv] + m.pv_take_kvar[pv]
        return a * sign * active + b * reactive <= data.site.pv[pv].kva


def fill(sheet: Sheet, scenario: Scenario) -> None:
    """The rating is the same in every case."""
