from itertools import combinations

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from dashboard.figures.diagram import one_line
from dashboard.figures.layout import lay_out
from dashboard.figures.readings import MOST_POINTS, thinned
from engine.paths import example_site_dir
from engine.site.importers import import_network
from engine.site.loading import load_site
from engine.site.schema import Site


def feeder(parents):
    lines = [
        {"line": f"l{i}", "from_bus": str(p), "to_bus": str(i), "r_ohm": 3, "x_ohm": 4}
        for i, p in enumerate(parents, 1)
    ]
    buses = [{"bus": str(i), "kv": 11} for i in range(len(parents) + 1)]
    settings = {"name": "Tree", "timezone": "UTC", "latitude": 0, "longitude": 0}
    return Site.model_validate({"settings": settings, "buses": buses, "lines": lines})


def assert_nothing_crosses(site):
    """A line runs up or down its parent's column, then one column along."""
    layout = lay_out(site)
    assert len(set(layout.place.values())) == len(site.buses)
    cells = {bus: {place} for bus, place in layout.place.items()}
    for bus, parent in layout.parent.items():
        (x, y0), (x1, y1) = layout.place[parent], layout.place[bus]
        assert x1 == x + 1
        cells[parent] |= {(x, y) for y in range(min(y0, y1), max(y0, y1) + 1)}
    assert not any(first & second for first, second in combinations(cells.values(), 2))


@given(st.lists(st.integers(0, 1000), max_size=60))
def test_no_tree_crosses_itself(draws):
    assert_nothing_crosses(feeder([max(0, i - draw % 7) for i, draw in enumerate(draws)]))


def test_the_example_is_drawn_as_in_the_textbooks():
    site = load_site(example_site_dir())
    assert_nothing_crosses(site)
    assert [lay_out(site).place[str(bus)] for bus in range(1, 19)] == [(x, 0) for x in range(18)]


def test_distance_adds_up_the_impedances_even_on_a_very_long_feeder():
    assert lay_out(feeder(range(2000))).ohm["2000"] == 10_000


def test_533_buses_fit(shared_data):
    site = import_network(next(shared_data.rglob("case533mt_hi.m"))).site
    assert_nothing_crosses(site)
    figure = one_line(site)
    assert figure["layout"]["height"] <= 900
    opened = {
        name
        for trace in figure["data"]
        if trace.get("meta", {}).get("opens") == "bus"
        for name in trace["meta"]["names"]
    }
    assert len(opened) == 533


def test_thinning_a_long_file_keeps_its_spikes():
    column = pd.Series(1.0, range(100_000))
    column[[31_337, 77_777]] = [900.0, -5.0]
    shown = thinned(column)
    assert len(shown) <= MOST_POINTS and (shown.max(), shown.min()) == (900, -5)
