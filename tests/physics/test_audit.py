"""A four-hour schedule made by hand passes, and each way of spoiling it is caught by the right rule."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest

from engine.forecast.schema import Forecast
from engine.physics.audit import audit
from engine.physics.flow import ac_flow
from engine.physics.schedule import Schedule
from engine.site.overrides import apply_overrides
from engine.site.schema import Site
from engine.site.state import State

NAN = math.nan
TIMES = pd.date_range("2021-03-11", periods=4, freq="h", tz="UTC", name="time")
SITE = Site(
    settings={"name": "Test", "timezone": "UTC", "latitude": 50, "longitude": 5},
    buses=[{"bus": "a", "kv": 10}, {"bus": "b", "kv": 10, "load_kw": 400, "load_kvar": 100, "critical_kw": 100}],
    lines=[
        {"line": "ab", "from_bus": "a", "to_bus": "b", "r_ohm": 5, "x_ohm": 5},
        {"line": "tie", "from_bus": "a", "to_bus": "b", "r_ohm": 5, "x_ohm": 5, "normally_open": True},
    ],
    generators=[
        {"name": "gen", "bus": "b", "p_max_kw": 600, "p_min_kw": 50, "cost_per_kwh": 1}
        | {"fuel_kwh": 1000, "idle_fuel_kwh_per_h": 10}
    ],
    batteries=[
        {"name": "bat", "bus": "b", "capacity_kwh": 200, "power_kw": 60, "min_soc": 0.1}
        | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    ],
    lots=[{"name": "lot", "bus": "b", "v2g": True, "reactive": True, "charge_efficiency": 0.9, "loss_per_kvar": 0.1}],
    pv=[{"name": "pv", "bus": "a", "peak_kw": 100, "reactive": True}],
    shiftable_loads=[{"name": "cold", "bus": "b"}],
    elastic_loads=[{"name": "pump", "bus": "b", "energy_kwh": 30, "max_kw": 20, "start": "01:00", "end": "03:00"}],
)
STAY = {"vehicle": "van", "lot": "lot", "arrival": TIMES[0] + pd.Timedelta("30min"), "departure": TIMES[3]}
STAY |= {"capacity_kwh": 60.0, "min_kwh": 18.0, "charger_kw": 10.0, "v2g": True}
CALM = {"gust_m_s": 5.0, "ghi_w_m2": 0.0, "weather_code": 0.0}
FORECAST = Forecast(
    series=pd.DataFrame({"load_kw": 400.0, "load_kvar": 100.0} | CALM, TIMES),
    steps=4,
    step_minutes=60,
    available_kw=pd.DataFrame({"pv": [0.0, 50, 80, 0]}, TIMES),
    stays=pd.DataFrame([STAY | {"arrival_kwh": 20.0, "departure_kwh": 42.5, "trip_kwh": NAN}]),
)
DISPATCH = {
    "gen": {"p_kw": [0, 100, 200, 0], "on": [False, True, True, False], "energy_kwh": [1000, 890, 680, 680]},
    "bat": {"p_kw": [-50, 36, 0, 0], "energy_kwh": [145, 100, 100, 100]},
    "pv": {"p_kw": [0, 50, 70, 0]},
    "pump": {"p_kw": [0, -20, -10, 0]},
    "van": {"p_kw": [-5, -10, -10, 0], "energy_kwh": [24.5, 33.5, 42.5, 42.5]},
    "b": {"shifted_kw": [40, -40, 0, 0]},
    "lines": {"ab": True, "tie": False},
    "stay": {"start_kwh": 20, "target_kwh": 42.5, "short_kwh": 0},
}
ISLAND = {"leader": "gen", "gen.on": True, "gen.p_kw": 0}
ISLAND_SITE = {"generators.gen.fuel_kwh": None}


def publish(site, changes):
    """The dispatch as tables. The leader takes up the balance, so that a change breaks only the rule it aims at."""
    given = {f"{name}.{key}": value for name, row in DISPATCH.items() for key, value in row.items()} | changes

    def get(key, default=0.0):
        return np.array(np.broadcast_to(given.get(key, default), 4), dtype=float)

    leader = given.get("leader", "grid")
    homes = {"grid": "a"} | {device.name: device.bus for device in site.devices if device.name != "cold"}
    power = {name: get(f"{name}.p_kw") + 1j * get(f"{name}.q_kvar") for name in (*homes, "van")}
    power["lot"] += power["van"]
    load = get("b.load_kw", 400 + get("b.shifted_kw") - get("b.shed_kw"))
    load = load + 1j * get("b.load_kvar", load / 4)
    net = np.array([sum(power[name] for name in homes if homes[name] == bus) for bus in "ab"]).T - np.outer(
        load, [0, 1]
    )
    closed = np.array([get("lines.ab"), get("lines.tie")]).T > 0
    flow = ac_flow(site, net.real, net.imag, closed, [1 if bus == homes[leader] else NAN for bus in "ab"])
    power[leader] += (flow.source_kw + 1j * flow.source_kvar).sum(axis=1)

    def table(rows):
        return pd.concat([pd.DataFrame({"time": TIMES} | row) for row in rows], ignore_index=True)

    def dispatch(name):
        energies = {column: get(f"{name}.{column}", NAN) for column in ("energy_kwh", "reserve_kwh")}
        return {"p_kw": power[name].real, "q_kvar": power[name].imag} | energies

    at_b = {"load_kw": load.real, "load_kvar": load.imag, "demand_kw": 400.0, "critical_kw": 100.0}
    at_b |= {column: get(f"b.{column}") for column in ("shed_kw", "critical_shed_kw", "shifted_kw")}
    stay = {key.removeprefix("stay."): value for key, value in given.items() if key.startswith("stay.")}
    return Schedule(
        step_hours=1.0,
        devices=table(
            {"device": name, "bus": bus, "on": get(f"{name}.on", 1) > 0, "leads": name == leader} | dispatch(name)
            for name, bus in homes.items()
        ),
        buses=table(
            {"bus": "ab"[i], "voltage_pu": flow.voltage_pu[:, i]} | {key: value * i for key, value in at_b.items()}
            for i in range(2)
        ),
        lines=table(
            {"line": name, "closed": closed[:, i]} | {c: getattr(flow, c)[:, i] for c in ("p_kw", "q_kvar", "loss_kw")}
            for i, name in enumerate(("ab", "tie"))
        ),
        vehicles=table([{"vehicle": "van", "lot": "lot", "stay": 0} | dispatch("van")]).iloc[:3],
        stays=pd.DataFrame([STAY | {"stay": 0, "final_kwh": get("van.energy_kwh")[2]} | stay]),
    )


@dataclass
class Case:
    """`codes` are all that the audit must report; those that are not fatal end in a question mark."""

    codes: str
    dispatch: dict = field(default_factory=dict)
    site: dict = field(default_factory=dict)
    state: dict = field(default_factory=dict)
    cell: tuple = ()
    options: dict = field(default_factory=dict)
    tables: dict = field(default_factory=dict)

    def run(self):
        site = apply_overrides(Site(**dict(SITE) | self.tables), self.site)
        schedule = publish(site, self.dispatch)
        if self.cell:
            table, row, column, value = self.cell
            getattr(schedule, table).loc[row, column] = value
        return audit(site, FORECAST, State(**self.state), schedule, **self.options)


def out(what, start="00:00", end="04:00"):
    return {"outages": [{"what": what, "start": f"2021-03-11T{start}Z", "end": f"2021-03-11T{end}Z"}]}


def spring(series_voltage_pu):
    row = {"name": "es", "bus": "b", "capacity_kwh": 100, "power_kw": 50, "loss_per_kvar": 0.05, "end_soc": 0.1}
    return {"springs": [row | {"series_voltage_pu": series_voltage_pu}]}


SPRING = {"es.q_kvar": 40, "es.energy_kwh": [48, 46, 44, 42], "b.load_kw": [440, 360, 400, 380]}
V2G = {"van.p_kw": [0, 9.17, -10, 0], "van.energy_kwh": [20, 10, 19, 19], "stay.short_kwh": 23.5}
CASES = [
    Case(""),
    # The network
    Case("balance", cell=("devices", 0, "p_kw", 400)),
    Case("reactive_balance", cell=("devices", 0, "q_kvar", 0)),
    Case("voltage_replay", cell=("buses", 4, "voltage_pu", 1.0)),
    Case("line_replay", cell=("lines", 0, "loss_kw", 0)),
    Case("malformed", cell=("lines", 4, "closed", True)),
    Case("malformed", cell=("devices", 5, "p_kw", NAN)),
    Case("malformed", cell=("devices", 5, "bus", "a")),
    Case("malformed", cell=("devices", 5, "leads", True)),
    Case("malformed", cell=("buses", 1, "time", TIMES[0])),
    Case("voltage_band?", site={"buses.b.v_min_pu": 0.98}),
    Case("line_rating?", site={"lines.ab.rating_kva": 450}),
    Case("station_rating? import_limit?", site={"grid.rating_kva": 450, "grid.import_limit_kw": 450}),
    Case(
        "export_limit?",
        {"gen.p_kw": [0, 100, 500, 0], "gen.energy_kwh": NAN},
        ISLAND_SITE | {"grid.export_limit_kw": 0},
    ),
    Case("power_factor?", site={"grid.min_power_factor": 0.95}),
    Case("dark reactive_demand lot_off", {"lines.ab": [1, 1, 0, 1], "b.load_kvar": 50}),
    Case("line_out", tables=out("ab")),
    Case("", {"lines.ab": False, "lines.tie": True}, tables=out("ab")),
    Case("leader out_of_service", tables=out("grid", "03:30")),
    Case("leader out_of_service", state={"islanded": True}),
    Case("leader out_of_service", options={"outage": True}),
    Case("out_of_service", site={"adjust.devices_out": ["bat"]}),
    Case("", tables=out("bat", "02:00")),
    Case("generator_out out_of_service", tables=out("gen")),
    # Islands
    Case("", ISLAND, ISLAND_SITE | {"buses.a.v_max_pu": 1}, tables=out("grid")),
    Case("", ISLAND | {"bat.reserve_kwh": 150}, ISLAND_SITE, options={"outage": True}),
    Case("off", ISLAND | {"grid.p_kw": 50}, ISLAND_SITE),
    Case("leader", ISLAND, ISLAND_SITE | {"generators.gen.grid_forming": False}),
    Case("generator_rating?", ISLAND, ISLAND_SITE | {"generators.gen.p_max_kw": 490}),
    Case("generator_rating", ISLAND, ISLAND_SITE | {"generators.gen.p_max_kw": 450}),
    Case("start_delay", ISLAND, ISLAND_SITE | {"generators.gen.start_delay_minutes": 30}, options={"outage": True}),
    # Loads
    Case("demand total_demand reactive_demand", site={"adjust.load_scale": 1.1}, dispatch={"b.load_kvar": 90}),
    Case("demand", site={"buses.b.critical_kw": 50}),
    Case("served", {"b.load_kw": [440, 360, 400, 380]}),
    Case("", {"b.shed_kw": [0, 0, 0, 350], "b.critical_shed_kw": [0, 0, 0, 50]}),
    Case("shedding", {"b.shed_kw": [0, 0, 0, 350]}),
    Case("shift_range", {"b.shifted_kw": [70, -70, 0, 0]}),
    Case("shift_range", tables=out("cold")),
    Case("shift_energy", {"b.shifted_kw": [0, -40, 0, 0]}),
    Case("", SPRING, tables=spring(0.05)),
    Case("served", SPRING, tables=spring(0)),
    Case("store_balance", SPRING | {"es.energy_kwh": 50}, tables=spring(0.05)),
    Case("elastic_power elastic_short?", {"pump.p_kw": [0, -30, 0, 0]}),
    Case("elastic_power elastic_short?", {"pump.p_kw": [-10, -20, 0, 0]}),
    Case("elastic_surplus", {"pump.p_kw": [0, -20, -20, 0]}),
    Case("elastic_surplus", site={"elastic_loads.pump.start": "22:00"}, state={"delivered_kwh": {"pump": 15}}),
    # Generators and renewables
    Case("off", {"gen.on": [0, 1, 0, 0], "gen.energy_kwh": [1000, 890, 690, 690]}),
    Case("least_output", site={"generators.gen.p_min_kw": 150}),
    Case("generator_reactive", {"gen.q_kvar": [0, -200, 0, 0]}),
    Case("", site={"generators.gen.ramp_kw_per_h": 100, "generators.gen.min_up_hours": 2}),
    Case("ramp", site={"generators.gen.ramp_kw_per_h": 90, "generators.gen.p_min_kw": 100}),
    Case("min_up?", site={"generators.gen.min_up_hours": 3}),
    Case("min_up?", site={"generators.gen.min_up_hours": 2}, state={"generators": {"gen": {"on": True, "hours": 1}}}),
    Case("min_down", site={"generators.gen.min_down_hours": 3, "generators.gen.initial_hours": 1}),
    Case("fuel_balance", {"gen.energy_kwh": [1000, 900, 700, 700]}),
    Case("fuel_balance", {"gen.energy_kwh": NAN}),
    Case("fuel", {"gen.energy_kwh": [300, 190, -20, -20]}, state={"energy_kwh": {"gen": 300}}),
    Case("spinning_reserve?", site={"security.spinning_reserve_share": 0.1}),
    Case("available", {"pv.p_kw": [0, 60, 70, 0]}),
    Case("inverter_rating", {"pv.q_kvar": [0, 0, 80, 0]}),
    Case("renewable_reactive", {"pv.q_kvar": 20}),
    Case("", {"pv.q_kvar": 20}, {"pv.pv.var_mode": True}),
    # Stores
    Case("store_balance", {"bat.energy_kwh": [150, 114, 114, 114]}),
    Case("store_balance", {"bat.energy_kwh": [145.6, 101.2, 101.8, 102.4]}),
    Case("store_balance", state={"energy_kwh": {"bat": 120}}),
    Case("store_rating", {"bat.q_kvar": 40}),
    Case("store_band", site={"batteries.bat.max_soc": 0.7}),
    Case("store_recovering? end_target?", site={"batteries.bat.min_soc": 0.6}),
    Case("reserve?", {"bat.reserve_kwh": 120}),
    # Vehicles
    Case("charger_rating", {"van.p_kw": [-10, -5, -10, 0], "van.energy_kwh": [29, 33.5, 42.5, 42.5]}),
    Case("lot_sum", {"lot.p_kw": [0, 0, 0, 10]}),
    Case("lot_limit", site={"lots.lot.limit_kw": 8}),
    Case("vehicle_balance", {"van.energy_kwh": [25, 35, 45, 45]}),
    Case("vehicle_start", {"stay.start_kwh": 30, "van.energy_kwh": [34.5, 43.5, 52.5, 52.5]}),
    Case("vehicle_band vehicle_target?", V2G),
    Case("v2g vehicle_band vehicle_target?", V2G, {"lots.lot.v2g": False}),
    Case("vehicle_band vehicle_short_hidden vehicle_target?", V2G | {"stay.short_kwh": 0}),
    Case("charger_reactive", {"van.q_kvar": [0, 1, 0, 0]}, {"lots.lot.reactive": False}),
    Case(
        "vehicle_floor? vehicle_target?",
        {
            "van.p_kw": [-5, 2.751, 0, 0],
            "van.energy_kwh": [14.5, 11.5, 11.5, 0],
            "stay.start_kwh": 10,
            "stay.short_kwh": 31,
        },
    ),
    Case("vehicle_reserve?", {"van.reserve_kwh": 30}),
    Case("malformed", {"stay.vehicle": "ghost"}),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.codes or "sound")
def test_the_audit_reports_exactly_what_is_wrong(case):
    assert {found.code + "?" * (not found.fatal) for found in case.run()} == set(case.codes.split())


def test_a_violation_says_where_when_and_by_how_much():
    fatal, soft = Case("", {"pv.p_kw": [5, 60, 70, 0]}, {"buses.b.v_min_pu": 0.98}).run()
    assert (fatal.subjects, fatal.times, fatal.worst, fatal.unit) == (("pv",), tuple(TIMES[:2]), 10, "kW")
    assert fatal.message == "PV or wind gives more than is available: pv, by 10.0 kW at 01:00 on 11 Mar."
    assert not soft.fatal


def test_a_schedule_for_another_day_or_without_a_vehicle_is_stopped():
    schedule = publish(SITE, {})
    tomorrow = replace(FORECAST, series=FORECAST.series.shift(1, freq="D"))
    assert [found.code for found in audit(SITE, tomorrow, None, schedule)] == ["malformed"]
    (found,) = audit(SITE, FORECAST, None, replace(schedule, stays=schedule.stays[:0], vehicles=schedule.vehicles[:0]))
    assert found.fatal
    assert "leaves out" in found.message


def test_a_load_that_the_feeder_cannot_carry_is_fatal():
    assert "no_solution" in {found.code for found in Case("", cell=("buses", 4, "load_kw", 1e6)).run() if found.fatal}


@pytest.mark.parametrize(("start_kwh", "codes"), [(14.5, []), (20, ["vehicle_start"])])
def test_a_second_stay_starts_with_what_the_trip_left(start_kwh, codes):
    times = [{"departure": TIMES[1]}, {"arrival": TIMES[2]}]
    terms = [{"departure_kwh": 24.5, "trip_kwh": NAN}, {"departure_kwh": 20, "trip_kwh": 10}]
    known = pd.DataFrame([STAY | {"arrival_kwh": 20} | a | b for a, b in zip(times, terms, strict=True)])
    schedule = publish(SITE, {"van.p_kw": [-5, 0, -10, 0], "van.energy_kwh": [24.5, 0, start_kwh + 9, 0]})
    stays = known.assign(stay=[0, 1], start_kwh=[20, start_kwh], final_kwh=[24.5, start_kwh + 9])
    schedule = replace(schedule, stays=stays, vehicles=schedule.vehicles.iloc[[0, 2]].assign(stay=[0, 1]))
    assert [found.code for found in audit(SITE, replace(FORECAST, stays=known), None, schedule)] == codes


def test_an_outage_starts_mid_plan_from_that_moments_state():
    site = apply_overrides(SITE, ISLAND_SITE)
    whole = publish(site, ISLAND)
    tables = {name: getattr(whole, name) for name in ("devices", "buses", "lines", "vehicles")}
    rest = replace(
        whole, stays=whole.stays.assign(start_kwh=33.5), **{n: t[t.time >= TIMES[2]] for n, t in tables.items()}
    )

    def codes(van_kwh=33.5, **options):
        state = State(energy_kwh={"bat": 100}, vehicles={"van": {"energy_kwh": van_kwh}})
        return {found.code for found in audit(site, FORECAST, state, rest, **options)}

    assert codes(outage=True) == set()
    assert codes(van_kwh=25, outage=True) == {"vehicle_start"}
    assert "demand" in codes(outage=True, load_scale=1.2)
    assert codes() == {"malformed"}
