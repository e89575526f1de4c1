"""Expected flows are pandapower 3.5.6's."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.errors import InputError
from engine.physics.flow import ac_flow, nominal_flow
from engine.site.importers import import_network
from engine.site.importers.matlab import read_case
from engine.site.importers.matpower import read_matpower
from engine.site.loading import load_site
from engine.site.writing import init_site

CASE = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ % kW
    1 3   0  0 0 0   1 1 0 20 1 1.1 0.9;
    2 1 500 90 0 0.1 1 1 0 10 1 1.1 0.9;
    3 1 300 60 0 0   1 1 0 10 1 1.1 0.95
];
mpc.gen = [1 0 0 10 -10 1.02 10 1 10 0];
mpc.branch = [
    1 2 0.01 0.04 0    2 0 0 0.975 30 1;
    2 3 0.02 0.01 0.002 0 0 0 0    0 1;
    1 3 0.02 0.01 0.002 0 0 0 0    0 0;
];
define_constants;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;
"""


@pytest.mark.parametrize(
    ("file", "buses", "load_kw", "loss_kw", "v_min_pu"),
    [
        ("matpower/case33bw.m", 33, 3715.0, 202.68, 0.91309),
        ("matpower/case69.m", 69, 3802.1, 224.99, 0.90919),
        ("matpower/case118zh.m", 118, 22709.7, 1298.09, 0.86880),
        ("matpower/case141.m", 141, 11944.6, 632.70, 0.92786),
        ("matpower/case533mt_hi.m", 533, 14873.5, 175.12, 0.95875),
        ("pandapower/case33bw.json", 33, 3715.0, 202.68, 0.91309),
        ("pandapower/cigre_mv.json", 15, 44742.1, 303.58, 0.92298),
    ],
)
def test_real_feeders_survive_import_writing_and_loading(
    shared_data, tmp_path, file, buses, load_kw, loss_kw, v_min_pu
):
    init_site(tmp_path, shared_data / "feeders" / file)
    flow = nominal_flow(load_site(tmp_path))
    assert flow["buses"] == buses
    assert flow["load_kw"] == pytest.approx(load_kw, abs=0.051)
    assert flow["loss_kw"] == pytest.approx(loss_kw, abs=0.005)
    assert flow["v_min_pu"] == pytest.approx(v_min_pu, abs=5e-6)


def test_the_weakest_bus_of_the_33_bus_feeder(shared_data):
    flow = nominal_flow(import_network(shared_data / "feeders/matpower/case33bw.m").site)
    assert (flow["wsi"], flow["weakest_bus"]) == (pytest.approx(0.6951, abs=5e-5), "18")


def test_three_slack_buses_are_refused_by_name(shared_data, refusals):
    assert (
        "several sources, at buses 1, 2, 3" in refusals(import_network, shared_data / "feeders/matpower/case16ci.m")[0]
    )


def test_a_case_in_the_sites_units():
    site = read_matpower(CASE, "tiny.m").site
    assert (site.grid_bus, site.settings.grid.voltage_pu) == ("1", 1.02)
    # The open line is not charged; the closed one adds 10 kvar at each end to the 100 kvar capacitor.
    assert [(b.load_kw, b.shunt_kvar, b.v_min_pu) for b in site.buses] == [
        (0, 0, 0.9),
        (500, -110, 0.9),
        (300, -10, 0.95),
    ]
    assert [(x.line, x.r_ohm, x.x_ohm, x.tap, x.rating_kva, x.normally_open) for x in site.lines] == [
        ("1-2", 0.1, 0.4, 0.975, 2000, False),
        ("2-3", 0.2, 0.1, 1, None, False),
        ("1-3", 0.2, 0.1, 1, None, True),
    ]


def test_numbers_are_read_as_matlab_reads_them():
    text = "%{\nmpc.b = 1;\n%}\nmpc.a = [1 -2, 1 - 2 -2^2 2^-1 ...\n 12/sqrt(4) (1 -2) 1.e1 .5]; mpc.t = {'50% a'};"
    case = read_case(text, "x.m")
    assert case.pop("a").tolist() == [[1, -2, -1, -4, 0.5, 6, -1, 10, 0.5]]
    assert case == {"t": ["50% a"]}


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("disp('hello');", "line 17: Unknown statement: disp('hello');"),
        ("mpc = scale_load(2, mpc);", "scale_load"),
        ("x = rand(1);", "rand is not a known"),
        ("if 0\nmpc.baseMVA = 1;\nend", "if 0"),
        ("mpc.bus = mpc.bus';", "Unknown statement"),
        ("mpc.bus(4, 1) = 4;", "no such row"),
        ("mpc.bus = [1 2; 3];", "first has 2"),
        ("mpc.bus = [1 2", "ends inside"),
        ("x = " + "(" * 999, "nested"),
        ("x = 1;" * 999, "statements"),
        ("mpc.dcline = [1 2 1];", "mpc.dcline"),
        ("mpc.branch(3, BR_STATUS) = 1;", "Line 1-3 closes a loop with 1-2, 2-3"),
        ("mpc.branch(2, BR_STATUS) = 0;", "to bus 3"),
        ("mpc.branch(2, T_BUS) = 7;", "no bus 7"),
        ("mpc.bus(2, PD) = 1/0;", "mpc.bus row 2, column 3"),
        ("mpc.bus(2, BASE_KV) = 0;", "0 kV"),
        ("mpc.bus(3, BUS_TYPE) = PV; mpc.gen(1, GEN_BUS) = 3;", "generator at bus 3"),
    ],
)
def test_what_cannot_be_held_is_refused_by_name(refusals, more, words):
    (found,) = refusals(read_matpower, CASE + more, "tiny.m")
    assert found.startswith("tiny.m")
    assert words in found


@settings(max_examples=150)
@given(st.integers(0, len(CASE)), st.integers(0, 6), st.text("01 ;,:[](){}'=-*/^.\n%ex", max_size=3))
def test_a_damaged_case_is_read_or_refused(at, cut, text):
    try:
        assert read_matpower(CASE[:at] + text + CASE[at + cut :], "tiny.m").site.buses
    except InputError as error:
        assert error.problems[0].file == "tiny.m"


TRAFO = {"hv_bus": 1, "lv_bus": 2, "sn_mva": 0.63, "vn_hv_kv": 20.5, "vn_lv_kv": 0.42, "vkr_percent": 1.1}
TRAFO |= {"vk_percent": 6, "pfe_kw": 1.2, "i0_percent": 0.8, "tap_side": "hv", "tap_neutral": 0, "tap_pos": -2}
TRAFO |= {"tap_step_percent": 2.5, "tap_changer_type": "Ratio", "tap_step_degree": 0}
CABLE = {
    "length_km": 4,
    "r_ohm_per_km": 0.3,
    "x_ohm_per_km": 0.12,
    "c_nf_per_km": 250,
    "g_us_per_km": 1,
    "max_i_ka": 0.3,
}
NET = {
    "bus": [{"vn_kv": kv} for kv in (20, 20, 0.4, 0.4, 0.4)],
    "ext_grid": [{"bus": 0, "vm_pu": 1.02}],
    "line": [
        {"from_bus": 0, "to_bus": 1, "parallel": 2} | CABLE,
        {"from_bus": 3, "to_bus": 4, "length_km": 0.1, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08},
    ],
    "trafo": [TRAFO],
    "switch": [{"bus": 2, "element": 3, "et": "b", "closed": True}],
    "load": [{"bus": 4, "p_mw": 0.2, "q_mvar": 0.08, "scaling": 0.9}, {"bus": 3, "p_mw": 0.25, "q_mvar": 0.1}],
    "sgen": [{"bus": 4, "p_mw": 0.03, "name": "Roof"}],
    "shunt": [{"bus": 3, "q_mvar": -0.02, "vn_kv": 0.42, "step": 2}],
}


def saved(folder, **changes):
    def frame(rows):
        columns = sorted({column for row in rows for column in row})
        table = {"columns": columns, "index": list(range(len(rows))), "data": [[*map(r.get, columns)] for r in rows]}
        return {"_class": "DataFrame", "_object": json.dumps(table), "orient": "split"}

    tables = {name: frame(rows) for name, rows in (NET | changes).items()}
    (folder / "net.json").write_text(json.dumps({"_class": "pandapowerNet", "_object": tables}))
    return folder / "net.json"


@pytest.mark.parametrize(
    ("tap", "loss_kw", "far_pu"),
    [
        ({}, 10.94709, 1.057481),
        ({"tap_side": "lv", "tap_pos": 3}, 11.02306, 1.078638),
        ({"tap_pos": 3, "tap_step_degree": 30}, 12.45706, 0.931554),
    ],
)
def test_taps_magnetising_shunts_and_a_bus_switch(tmp_path, tap, loss_kw, far_pu):
    imported = import_network(saved(tmp_path, trafo=[TRAFO | tap]))
    site = imported.site
    loads = [[-bus.load_kw for bus in site.buses]], [[-bus.load_kvar for bus in site.buses]]
    assert ac_flow(site, *loads, True, [1.02] + [None] * 4).voltage_pu[0, 4] == pytest.approx(far_pu, abs=1e-6)
    assert nominal_flow(site)["loss_kw"] == pytest.approx(loss_kw, abs=1e-3)
    assert site.lines[2].rating_kva == pytest.approx(3**0.5 * 20 * 600)
    assert any("sgen 0 (Roof)" in note for note in imported.notes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"gen": [{"bus": 1, "name": "Diesel"}]}, "gen 0 (Diesel)"),
        ({"trafo3w": [{"hv_bus": 1}]}, "trafo3w 0"),
        ({"something_new": [{"bus": 1}]}, "something_new"),
        ({"ext_grid": [{"bus": 0}, {"bus": 4}]}, "buses 0, 4"),
        ({"ext_grid": []}, "No bus is connected"),
        ({"trafo": [TRAFO, TRAFO]}, "closes a loop"),
        ({"trafo": [TRAFO | {"sn_mva": 0}]}, "sn_mva"),
        ({"switch": [{"bus": 2, "element": 3, "et": "b", "closed": False}]}, "to bus 3, 4"),
        ({"load": [{"bus": 4, "p_mw": 0.2, "const_z_p_percent": 50}]}, "load 0"),
        ({"load": [{"bus": 4, "p_kw": 200}]}, "pandapower 2"),
        ({"load": [{"bus": 9, "p_mw": 1}]}, "no bus 9"),
        ({"load": [{"bus": 4, "p_mw": "much"}]}, "p_mw"),
        ({"bus": [{"vn_kv": 20}] * 20_001}, "limits"),
    ],
)
def test_a_net_that_cannot_be_held_is_refused_by_name(tmp_path, refusals, changes, words):
    (found,) = refusals(import_network, saved(tmp_path, **changes))
    assert words in found


@pytest.mark.parametrize("text", ["", "time,price\n1,2\n", "{}", '{"bus": {"_class": "DataFrame", "_object": 5}}', "{"])
def test_other_files_are_refused(tmp_path, refusals, text):
    (tmp_path / "feeder").write_text(text)
    assert "feeder" in refusals(import_network, tmp_path / "feeder")[0]
