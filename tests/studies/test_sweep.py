import pytest

from engine.errors import DaybreakError, InputError
from engine.jobs import studies
from engine.planning import make_plan
from engine.solve.highs import SolverError
from engine.store import Store
from engine.studies.sweep import read_values
from tests.cases import small

CAPACITY = "batteries.battery.capacity_kwh"


@pytest.fixture(scope="module")
def plan():
    site = small.site(batteries=[small.battery(wear_per_kwh=0)])
    return small.plan(site, small.forecast([100, 300]))


@pytest.fixture
def swept(plan, tmp_path):
    store = Store(tmp_path / "store")
    store.save(plan)

    def swept(key, values, **options):
        made = studies.sweep(store, plan.id, key, values, "me", workers=1, **options)
        assert [entry.id for entry in store.entries()] == [plan.id]
        return store.load_study("sweep", made).summary

    return swept


def costs(summary):
    return [point["figures"].get("cash_cost") for point in summary["points"]]


def test_a_larger_battery_saves_the_spread_until_its_power_runs_out(swept):
    summary = swept(CAPACITY, "20:80:20")
    assert [point["value"] for point in summary["points"]] == [20, 40, 60, 80]
    assert costs(summary) == pytest.approx([36, 32, 30, 30])


def test_other_settings_hold_at_every_point(swept):
    assert costs(swept(CAPACITY, "20,40", overrides={"adjust.price_scale": 2})) == pytest.approx([72, 64])


def test_it_says_when_a_setting_does_nothing(swept):
    assert "no effect on this day with method deterministic" in swept("robust.load_budget", "0,3")["notes"][0]


def test_a_point_that_fails_is_named_and_the_others_stand(swept, monkeypatch):
    def failing(site, *more):
        if site.batteries[0].capacity_kwh >= 40:
            raise SolverError("No schedule.")
        return make_plan(site, *more)

    monkeypatch.setattr("engine.planning.make_plan", failing)
    summary = swept(CAPACITY, "20,40")
    assert costs(summary) == [pytest.approx(36), None]
    assert summary["notes"][0] == "With 40 there is no plan. No schedule."
    with pytest.raises(DaybreakError, match="No value gave a plan"):
        swept(CAPACITY, "40,60")


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("uncertainty.ev_sigma", "0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("robust.load_budget", "6:0:-3", [0, 3, 6]),
        (CAPACITY, " 5, 1e3,5 ,2", [2, 5, 1000]),
        ("islanding.use_weather", "True,false", [False, True]),
        ("solver.method", "robust,hsro", ["robust", "hsro"]),
    ],
)
def test_values_are_a_list_or_a_range(key, text, values):
    assert read_values(key, text) == values


@pytest.mark.parametrize(
    ("key", "values", "said"),
    [
        (CAPACITY, "5", "too few"),
        (CAPACITY, "10:0:5", "too few"),
        (CAPACITY, "0:1e30:1", "too many"),
        (CAPACITY, "0:10:0", "not a range"),
        (CAPACITY, "0:nan:1", "not a range"),
        (CAPACITY, "a:b:c", "not a range"),
        (CAPACITY, "1,,2", "empty"),
        (CAPACITY, "10,-5", f"{CAPACITY} = -5"),
        (CAPACITY, "10,lots", f"{CAPACITY} = lots"),
        (CAPACITY, "10,nan", f"{CAPACITY} = nan"),
        (f"{CAPACITY}=5", "1,2", "no column capacity_kwh=5"),
        ("batteries.batery.capacity_kwh", "1,2", "battery"),
        ("lost_load.critical", "1,2", "critical_per_kwh"),
        ("step_minutes", "15,30", "A sweep keeps its plan's forecast"),
        ("adjust.devices_out", "battery,other", "single number"),
    ],
)
def test_bad_values_are_refused_before_anything_is_planned(plan, key, values, said):
    with pytest.raises(InputError) as refusal:
        studies.sweep_variants(plan, key, values, {})
    assert said in str(refusal.value)
