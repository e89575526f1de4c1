import base64
from datetime import UTC, datetime

import pytest
from werkzeug.datastructures import MultiDict

from dashboard.pages import what_if_form
from dashboard.pages.site.uploads import stored_name
from engine.jobs.variation import varied_site
from engine.site.loading import load_site
from tests.dashboard.screens import figures, filled
from tests.dashboard.village import BATTERY, GENERATOR

PRICES = "time,price_per_mwh\n2021-10-31T00:00Z,50\n2021-10-31T01:00Z,60\n2021-10-31T04:00Z,70\n2021-10-31T05:00Z,80\n"


def file_fields(kind, name, content):
    return {"kind": kind, "file_name": name, "file": base64.b64encode(content.encode()).decode()}


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_an_untouched_what_if_is_refused(screen):
    assert "Nothing differs" in screen.send("what_if", filled(screen.open("/what-if"), "what_if"))["error"]


def test_a_what_if_sets_only_what_was_changed_and_only_what_the_form_offers(screen, village):
    plan, view = village[1], screen.view("/what-if")
    fields = MultiDict(filled(screen.open("/what-if"), "what_if"))
    typed = {"adjust.load_scale": "120", "robust.load_budget": "3", "method": "robust", "out": GENERATOR}
    window = {"window_start": "2021-10-31T00:00Z", "window_end": "2021-10-31T01:00Z", "window_chance": "30"}
    for key, value in (typed | window | {"sources.load.file": "other.csv"}).items():
        fields[key] = value
    overrides, query = what_if_form.read(view, plan, fields)
    assert set(overrides) == {
        "adjust.load_scale",
        "robust.load_budget",
        "solver.method",
        "adjust.devices_out",
        "islanding.windows",
    }
    settings = varied_site(plan, overrides).settings
    assert (settings.adjust.load_scale, settings.robust.load_budget) == (1.2, 3)
    assert [window.probability for window in settings.islanding.windows] == [0.5, 0.3]
    again = MultiDict(filled(screen.open(view.link(**query)), "what_if"))
    assert what_if_form.read(view, plan, again)[0] == overrides


def test_a_value_out_of_range_queues_nothing(screen, village):
    error = screen.send("what_if", {"plan": village[1].id, "uncertainty.ev_sigma": "3"})["error"]
    assert "σ" in error and "--set" not in error
    assert screen.service.queue.depth() == 0


def test_an_outage_over_the_repeated_hour_takes_in_both_and_can_be_removed(screen):
    assert "message" in screen.send(
        "add_outage", {"what": "grid", "start": "2021-10-31T02:00", "end": "2021-10-31T02:30"}
    )
    (outage,) = load_site(screen.folder).outages
    assert (outage.start, outage.end) == (datetime(2021, 10, 31, tzinfo=UTC), datetime(2021, 10, 31, 1, 30, tzinfo=UTC))
    removal = filled(screen.open("/site?tab=outages"), "remove_outage")
    assert "message" in screen.send("remove_outage", removal)
    assert load_site(screen.folder).outages == ()
    assert "no longer" in screen.send("remove_outage", removal)["error"]
    assert "operator Added an outage grid" in screen.says("/history?tab=record")


@pytest.mark.parametrize(
    ("action", "fields", "expected"),
    [
        ("add_outage", {"what": "grid", "start": "2022-03-27T02:30"}, "clocks skip 02:30"),
        ("add_outage", {"what": "grid", "start": "2022-01-02T00:00", "end": "2022-01-01T00:00"}, "after the start"),
        ("add_outage", {"what": "turbine"}, "turbine"),
        ("devices_out", {"out": "turbine"}, "turbine"),
        ("report_state", {}, "holds no value"),
        ("report_state", {f"charge.{BATTERY}": "140"}, "between 0% and 100%"),
        ("report_state", {f"on.{GENERATOR}": "on"}, "how many hours"),
        ("report_state", {"peak": "-3"}, "month_peak_kw"),
        ("upload", {"kind": "prices"}, "Choose a file"),
        (
            "upload_state",
            file_fields("actuals", "meter.csv", "time,load_kw\n2021-10-31T00:00Z,lots\n"),
            "meter.csv, row 2",
        ),
        ("no_such_action", {}, "out of date"),
    ],
)
def test_a_bad_form_says_why_and_writes_nothing(screen, tmp_path, action, fields, expected):
    before = files_in(tmp_path)
    assert expected in screen.send(action, fields)["error"]
    assert files_in(tmp_path) == before


def test_devices_out_are_written_and_shown(screen):
    screen.send("devices_out", {"out": GENERATOR})
    assert load_site(screen.folder).settings.adjust.devices_out == (GENERATOR,)
    assert "Out of service" in screen.says("/site")
    screen.send("devices_out", {})
    assert "Out of service" not in screen.says("/site")


def test_a_reading_holds_only_what_was_filled_in(screen):
    screen.send("report_state", {"islanded": "yes"})
    untouched = dict(filled(screen.open("/site?tab=state"), "report_state"))
    screen.send("report_state", untouched | {f"charge.{BATTERY}": "25"})
    state = screen.store.state()
    assert (state.energy_kwh, state.islanded, state.generators) == ({BATTERY: 150.0}, True, {})


def test_metered_values_appear_against_the_plan_and_the_forecast(screen, village):
    forecast_kw = village[1].forecast.series["load_kw"].iloc[:2]
    rows = "".join(f"{time.isoformat()},{load + 12}\n" for time, load in forecast_kw.items())
    reply = screen.send("upload_state", file_fields("actuals", "meter.csv", f"time,load_kw\n{rows}"))
    (figure,) = figures(screen.open(reply["url"]))
    assert figure["data"][1]["y"][:2] == pytest.approx(list(forecast_kw + 12))
    assert "Mean error 12 kW over 1 day" in screen.says("/history?tab=errors")


def test_an_upload_is_shown_first_and_written_only_when_accepted(screen):
    before = files_in(screen.folder)
    url = screen.send("upload", file_fields("prices", "../my prices.csv", PRICES))["url"]
    drawn = screen.open(url)
    assert figures(drawn)[0]["data"][0]["y"] == [50, 60, 70, 80]
    assert "Gaps 1" in screen.says(url)
    assert "no longer held" in screen.says(url, browser="another")
    assert files_in(screen.folder) == before
    assert "message" in screen.send("accept_upload", filled(drawn, "accept_upload"))
    kept = screen.folder / load_site(screen.folder).settings.sources.prices.file
    assert kept.parent == screen.folder / "uploads" and kept.read_text() == PRICES
    assert screen.store.record()[0].action == "uploaded"


def test_an_ambiguous_upload_is_settled_on_the_page_and_the_choice_is_kept(screen):
    url = screen.send(
        "upload", file_fields("load", "meter.csv", "time,load_kw\n03/04/2021 00:00,5\n03/04/2021 01:00,6\n")
    )["url"]
    assert "cannot be read as it stands" in screen.says(url)
    assert "error" in screen.send("accept_upload", screen.view(url).query.to_dict())
    assert "First Sat 3 Apr 2021, 00:00" in screen.says(f"{url}&date_order=dmy")
    screen.send("accept_upload", filled(screen.open(f"{url}&date_order=dmy"), "accept_upload"))
    assert load_site(screen.folder).settings.sources.load.date_order == "dmy"


def test_a_stored_name_never_overwrites_other_content():
    assert stored_name("a.csv", b"1") != stored_name("a.csv", b"2")
    assert stored_name("..\\..\\site.toml", b"1").startswith("site-")
