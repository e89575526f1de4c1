from datetime import time

import numpy as np
import pytest

from engine.site.loading import load_site
from engine.site.overrides import apply_overrides, parse_overrides


def test_values_are_read_by_the_type_of_their_key():
    texts = ["grid.bus=1.10", "name=a=b", "grid.trades=True", "solver.gap = 1e-3", "grid.rating_kva="]
    assert parse_overrides([*texts, "adjust.devices_out=dg1, 7", "islanding.gust_rates=[[20, 0.1]]"]) == {
        "grid.bus": "1.10",
        "name": "a=b",
        "grid.trades": True,
        "solver.gap": 0.001,
        "grid.rating_kva": None,
        "adjust.devices_out": ["dg1", "7"],
        "islanding.gust_rates": [[20, 0.1]],
    }


def test_a_text_without_a_value_is_refused(refusals):
    assert len(refusals(parse_overrides, ["solver.gap", "=5"])) == 2


def test_only_what_is_named_changes(depot):
    site = load_site(depot())
    changes = {"batteries.store.power_kw": np.float64(9), "buses.*.v_min_pu": 0.95, "schedule.run_at": "5:30"}
    changed = apply_overrides(site, changes)
    expected = site.model_dump()
    expected["batteries"][0]["power_kw"] = 9
    expected["settings"]["schedule"]["run_at"] = time(5, 30)
    for bus in expected["buses"]:
        bus["v_min_pu"] = 0.95
    assert changed.model_dump() == expected
    assert changed == load_site(depot(), changes)
    assert site.batteries[0].power_kw == 50


def test_one_alert_rate_leaves_the_others(depot):
    rates = apply_overrides(load_site(depot()), {"islanding.alert_rates.severe": 0.1}).settings.islanding.alert_rates
    assert (rates["severe"], rates["extreme"]) == (0.1, 0.021)


def test_none_restores_the_default(depot):
    site = apply_overrides(load_site(depot(), {"solver.gap": 0.1}), {"solver.gap": None, "buses.2.critical_kw": None})
    assert (site.settings.solver.gap, site.buses[1].critical_kw) == (0.005, 0)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("uncertainty.ev_sigm", 0.1, "Did you mean uncertainty.ev_sigma?"),
        ("uncertainty.ev_sigma", 10, "below 1"),
        ("name.x", 1, "no such key"),
        ("batteries.stor.power_kw", 1, "Did you mean store?"),
        ("batteries.store.power", 1, "Did you mean power_kw?"),
        ("batteries.power_kw", 1, "NAME.COLUMN"),
        ("batteries.store.power_kw", True, "not a number"),
        ("batteries.store.bus", "9", "no bus"),
        ("lines.tie.normally_open", False, "loop"),
        ("timezone", "../Mars", "time zone"),
    ],
)
def test_a_bad_override_is_named(depot, refusals, key, value, words):
    (found,) = refusals(apply_overrides, load_site(depot()), {key: value})
    assert found.startswith(f"--set, {key}:")
    assert words in found
