"""Pages speak of the Site page's fields, and offer only what can help."""

from dataclasses import replace

import pytest

from dashboard.figures.series import grid_proviso
from dashboard.pages import questions
from dashboard.pages.agenda import agenda
from dashboard.ui import wording
from engine.assess.drill import run_drill
from engine.assess.event import Event
from engine.jobs.changes import differences
from engine.records import Finding
from tests.cases.checks import approx, finding
from tests.cases.small import at, battery, forecast, generator, plan, site, window
from tests.dashboard.screens import links

STANDBY = {"standby_only": True, "start_delay_minutes": 0}


@pytest.mark.parametrize(
    ("action", "expected"),
    [
        ("Give must_run_kw in generators.csv.", "Give “Must run (kW)” in the Generators table."),
        ("Raise lost_load.ordinary_per_kwh.", "Raise “Other load lost”."),
        ("Keep headroom (islanding.change_over).", "Keep headroom (“Keep headroom to take over”, in Settings)."),
        (
            "Give a meter export with --load, or name one under [sources.load] in site.toml.",
            "Upload a meter export under Site, Sources and uploads.",
        ),
        ("Lower security.wsi_floor for my_unit in old-buses.csv.",) * 2,
    ],
)
def test_advice_names_what_the_site_page_shows(action, expected):
    assert wording.advice(action) == expected


def test_changes_are_told_by_their_titles_and_never_as_tuples():
    def priced(*prices, **store):
        periods = [{"start": f"1{n}:00", "end": f"1{n}:30", "price_per_mwh": price} for n, price in enumerate(prices)]
        return site({"tariff": {"price_per_mwh": 100, "periods": periods}}, batteries=[battery(name="a.b", **store)])

    said = differences(priced(250, power_kw=10), priced(300, power_kw=20)) + differences(priced(), priced(250))
    assert [wording.changes(one, "EUR") for one in said] == [
        "Period 1, Energy price (EUR/MWh): 250 → 300.",
        "Batteries · a.b, Power (kW): 10 → 20.",
        "Periods: added one with days 1234567, start 10:00:00, end 10:30:00, price per mwh 250.",
    ]
    for plain in ("name: a file.csv was added.", "See meter.csv: it is old."):
        assert wording.changes(plain).lower() == plain.lower()


@pytest.mark.parametrize("unit", [STANDBY, {"p_max_kw": 30}])
def test_no_load_is_shed_on_the_grid_to_gain_headroom(unit):
    made = plan(site({"islanding": {"change_over": "always"}}, 20, generators=[generator(**unit)]), forecast([50] * 2))
    assert made.tables["buses"]["shed_kw"].sum() == approx(0)


def test_headroom_is_not_advised_where_no_unit_may_run():
    made = plan(site(None, 20, generators=[generator(**STANDBY)]), forecast([50]))
    rough = finding(made, "black_start")
    assert "headroom" not in rough.action and questions._remedy(made, rough) is None
    drilled = run_drill(made, Event(start=at(0), hours=1)).summary.findings
    assert ["headroom" in one.action for one in drilled if one.code == "black_start"] == [False]


def test_what_only_may_run_out_is_drilled_for_the_long_outage(screen, village):
    made = village[1]
    storm = made.summary.windows[0].model_copy(update={"long_duration_hours": 33.5})
    view = screen.view()
    view.plan = replace(made, summary=made.summary.model_copy(update={"windows": (storm,)}))
    said = {"severity": "warning", "cause": "", "consequence": "", "action": "Enter it in deliveries.csv."}
    drill, table = links(questions.remedies(view, Finding(code="critical_may_run_out", start=storm.start, **said)))
    assert drill.endswith("hours=34") and table.endswith("table=deliveries")


def test_a_ride_through_is_offered_only_if_fuller_stores_could_hold_it():
    def offered(capacity_kwh):
        # 20 kW for an expected 6 h. The store holds 40 kWh, and this method does not fill it.
        store = battery(grid_forming=True, capacity_kwh=capacity_kwh, initial_soc=40 / capacity_kwh, power_kw=100)
        rules = {"islanding": {"windows": [window(2, 3, 0.1)]}}
        made = plan(site(rules, 20, batteries=[store]), forecast([50] * 3))
        return questions._remedy(made, finding(made, "critical_at_risk"))

    assert offered(100) is None
    assert offered(200).overrides == {"islanding.ride_through_hours": 6}


def test_charging_starts_with_its_first_spell_and_an_island_does_not_count_on_the_grid():
    made = plan(site(batteries=[battery(capacity_kwh=100)]), forecast([50] * 4))
    devices, steps = made.tables["devices"].copy(), made.tables["steps"]
    own = devices["device"] == "battery"
    devices.loc[own, ["p_kw", "energy_kwh", "reserve_kwh"]] = [[-60, 60, 0], [0, 60, 0], [-20, 80, 0], [0, 80, 80]]
    charged = replace(made, tables={**made.tables, "devices": devices})
    assert [time for time, text, _ in agenda(charged) if text.startswith("Start charging")] == [at(0)]
    island = replace(made, tables={**made.tables, "steps": steps.assign(islanded=[True, False, False, False])})
    assert (grid_proviso(made), grid_proviso(island)) == (", if the grid holds", ", if the grid is back when expected")
