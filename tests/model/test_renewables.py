"""PV and wind, solved by hand. The load is 100 kW."""

import numpy as np
import pytest

from tests.cases.checks import approx
from tests.cases.small import forecast, of, plan, site

PRICED = {"grid": {"reactive_price_per_mvarh": 20}}


def pv(**fields):
    return {"name": "pv", "peak_kw": 100} | fields


def test_all_is_used_unless_the_price_is_negative():
    both = site(pv=[pv()], wind=[{"name": "wind", "rated_kw": 80}])
    result = plan(both, forecast([50, -10], sell=[20, -10], available={"pv": 60, "wind": 70}))
    assert of(result, "pv") + of(result, "wind") == approx([60, 0, 70, 0])
    assert of(result, "grid") == approx([-30, 100])


def test_only_the_surplus_is_curtailed_where_selling_costs_money():
    result = plan(site(pv=[pv(peak_kw=200)]), forecast([50], sell=-10, available={"pv": 160}))
    assert of(result, "pv") == approx([100])


@pytest.mark.parametrize(
    ("mode", "kvar"), [({}, [0, 0]), ({"reactive": True}, [40, 0]), ({"reactive": True, "var_mode": True}, [40, 40])]
)
def test_reactive_power_by_day_and_in_var_mode_at_night(mode, kvar):
    result = plan(site(PRICED, pv=[pv(**mode)]), forecast([50, 50], kvar=40, available={"pv": [60, 0]}))
    assert of(result, "pv", "q_kvar") == approx(kvar)
    assert result.summary.cash_costs.get("reactive", 0) == approx(0.02 * (80 - sum(kvar)))


def test_an_inverter_gives_the_reactive_power_that_its_rating_leaves():
    # The circle leaves 80 kvar beside 60 kW. A polygon of 16 sides lies within 2% of it, inside.
    result = plan(site(PRICED, pv=[pv(reactive=True)]), forecast([200], kvar=100, available={"pv": 60}))
    assert of(result, "pv") == approx([60])
    assert 98 <= np.hypot(60, of(result, "pv", "q_kvar")[0]) <= 100
