"""A one-bus plan whose every number is written down here, for tests that need no solver."""

import numpy as np
import pandas as pd

from engine.assess.plan import Indices, Plan, Summary
from engine.forecast.schema import Forecast, SourceNote
from engine.records import Finding
from engine.risk.schema import Window
from engine.site.schema import Site
from engine.site.state import State

HOUR = pd.Timedelta(hours=1)
START = pd.Timestamp("2021-03-11T06:00:00Z")
CAR_KW = [-7.4, -7.4, 3.0, 0.0]
"""Into the feeder, in the plan's second to fifth hours."""


def at(text):
    return pd.Timestamp(text, tz="UTC").to_pydatetime()


def site(battery="store", vehicle="van", name="Clinic"):
    return Site.model_validate(
        {
            "settings": {"name": name, "timezone": "Europe/Amsterdam", "latitude": 52.0, "longitude": 5.0},
            "buses": [{"bus": "1", "kv": 0.4, "load_kw": 100, "critical_kw": 30}],
            "batteries": [{"name": battery, "bus": "1", "capacity_kwh": 200, "power_kw": 100, "grid_forming": True}],
            "generators": [{"name": "diesel", "bus": "1", "p_max_kw": 50, "cost_per_kwh": 0.4, "fuel_kwh": 500}],
            "pv": [{"name": "roof", "bus": "1", "peak_kw": 40}],
            "lots": [{"name": "yard", "bus": "1", "v2g": True}],
            "vehicles": [
                {"vehicle": vehicle, "lot": "yard", "arrival": "08:00", "departure": "12:00"}
                | {"capacity_kwh": 60, "arrival_kwh": 20, "departure_kwh": 30}
            ],
        }
    )


def plan(plan_id="p1", start=START, hours=24, created=None, battery="store", vehicle="van", name="Clinic", **summary):
    start = pd.Timestamp(start)
    index = pd.date_range(start, periods=hours + 24, freq="h", name="time", unit="us")
    times = index[:hours]
    series = pd.DataFrame(
        {"price_per_mwh": 50.0, "load_kw": 100.0, "gust_m_s": np.nan, "price_estimated": False}, index
    )
    sources = (SourceNote(kind="prices", origin="prices.csv", status="estimated", detail="From recent days."),)
    forecast = Forecast(series, hours, 60, pd.DataFrame({"roof": 10.0}, index), spreads={"load": 0.05}, sources=sources)
    car = np.zeros(hours)
    car[1:5] = CAR_KW
    units = [
        ("grid", "grid", 90 - car, np.nan, np.nan),
        (battery, "battery", 0.0, 100.0, 60.0),
        ("roof", "pv", 10.0, np.nan, np.nan),
        ("yard", "ev_lot", car, 0.0, 0.0),
    ]
    devices = pd.concat(
        [
            pd.DataFrame(
                {"time": times, "device": device, "kind": kind, "bus": "1", "p_kw": p_kw, "q_kvar": 0.0}
            ).assign(energy_kwh=energy, reserve_kwh=reserve, on=True)
            for device, kind, p_kw, energy, reserve in units
        ],
        ignore_index=True,
    )
    frame = pd.DataFrame({"time": times})
    stay = {"stay": 0, "vehicle": vehicle, "lot": "yard"}
    tables = {
        "devices": devices,
        "buses": frame.assign(bus="1", voltage_pu=1.0, load_kw=100.0, load_kvar=0.0, shed_kw=0.0, critical_shed_kw=0.0),
        "lines": frame[:0].assign(line="", p_kw=0.0, q_kvar=0.0, loss_kw=0.0, loading=0.0),
        "vehicles": frame[1:5]
        .assign(**stay, p_kw=CAR_KW, q_kvar=[0, 0, 0, 2.0], energy_kwh=[26.7, 33.5, 30.2, 30.2])
        .reset_index(drop=True),
        "stays": pd.DataFrame([stay | {"arrival": times[1], "departure": times[5], "charger_kw": 11.0}]),
        "steps": frame.assign(buy_per_mwh=50.0, position_kw=np.nan, outage_hours=5.0, islanded=False),
        "survival": frame.assign(critical_hours=6.0, critical_at_least=False, all_hours=1.0, all_at_least=False),
    }
    indices = dict.fromkeys(Indices.model_fields, 1.0) | {"weakest_bus": "1", "critical_survival_hours": 6.0}
    fields = {
        "id": plan_id,
        "created": created or start - HOUR / 2,
        "site": name,
        "timezone": "Europe/Amsterdam",
        "start": start,
        "end": start + hours * HOUR,
        "step_minutes": 60,
        "method": "hsro",
        "status": "optimal",
        "gap": 0.001,
        "seconds": 1.5,
        "currency": "EUR",
        "cash_cost": 108.59,
        "objective": 110.0,
        "cash_costs": {"energy": 108.59},
        "other_costs": {"lost_load": 1.41},
        "verdict": "Ready for the storm.",
        "indices": indices,
        "storm_risk": "window",
        "windows": [
            Window(start=times[3], end=times[5], probability=0.2, duration_hours=7, reason="Gusts up to 27 m/s"),
        ],
        "findings": [Finding(code="x", severity="warning", cause=battery, consequence="It is low.", action="Look.")],
        "sources": sources,
    }
    return Plan(Summary.model_validate(fields | summary), site(battery, vehicle, name), forecast, State(), tables)


def assert_same_plan(found, expected):
    assert found.summary == expected.summary
    assert found.site.model_dump() == expected.site.model_dump()
    assert found.state == expected.state
    assert found.tables.keys() == expected.tables.keys()
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(found.tables[name], table, check_exact=True)
    for name, value in vars(expected.forecast).items():
        if isinstance(value, pd.DataFrame):
            same = {"check_freq": False, "check_dtype": not value.empty, "check_column_type": not value.empty}
            pd.testing.assert_frame_equal(getattr(found.forecast, name), value, check_exact=True, **same)
        else:
            assert getattr(found.forecast, name) == value
