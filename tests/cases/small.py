"""Builders for sites small enough to solve by hand."""

import numpy as np
import pandas as pd

from engine.forecast.schema import STAY_COLUMNS, Forecast
from engine.planning import make_plan
from engine.site.schema import Site

START = pd.Timestamp("2021-06-01", tz="UTC")
HOUR = pd.Timedelta(hours=1)
CERTAIN = dict.fromkeys(("price", "load", "reactive", "pv", "wind"), 0)
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}

FIXED_REPAIR = {"repair_hours": 5, "repair_spread": 0, "survival_hours": 12, "min_branch_probability": 0.002}
ROUND_RATES = {
    "gust_rates": [[20, 0.005], [26, 0.05], [33, 0.25]],
    "thunder_rate": 0.02,
    "freezing_rain_rate": 0.05,
    "alert_rates": {"minor": 0.002, "moderate": 0.015, "severe": 0.05, "extreme": 0.25, "unknown": 0.015},
    "window_rate": 0.01,
}
SURE = {"availability": 1, "start_failure_share": 0, "mean_hours_to_failure": 1e12}


def at(hours):
    return START + hours * HOUR


def site(settings=None, critical_kw=0, buses=None, **tables):
    """One bus named "a" with 100 kW of nominal load, unless `buses` is given. Devices default to the first bus.

    So that sums can be done by hand, failure rates are round, repairs take 5 h, and only starts at 17.5 outages a year
    or more hold a reserve.
    """
    buses = buses or [{"bus": "a", "kv": 10, "load_kw": 100, "critical_kw": critical_kw}]
    placed = {
        name: rows
        if name in ("lines", "vehicles", "outages", "deliveries")
        else [{"bus": buses[0]["bus"], **row} for row in rows]
        for name, rows in tables.items()
    }
    heading = {"name": "Small", "timezone": "UTC", "latitude": 52, "longitude": 5}
    settings = heading | (settings or {})
    settings["islanding"] = FIXED_REPAIR | ROUND_RATES | settings.get("islanding", {})
    return Site.model_validate({"settings": settings, "buses": buses, **placed})


def battery(**fields):
    """100 kWh and 50 kW, lossless, empty at both ends."""
    sizes = {"capacity_kwh": 100, "power_kw": 50, "min_soc": 0, "initial_soc": 0}
    return {"name": "battery", **sizes, **LOSSLESS, "availability": 1} | fields


def generator(**fields):
    return {"name": "diesel", "p_max_kw": 100, "cost_per_kwh": 0.3, **SURE} | fields


def stay(first, last, arrival_kwh, departure_kwh, **fields):
    defaults = {"vehicle": "car", "lot": "lot", "capacity_kwh": 60, "min_kwh": 0, "charger_kw": 10, "v2g": False}
    times = {"arrival": at(first), "departure": at(last), "trip_kwh": np.nan}
    return defaults | times | {"arrival_kwh": arrival_kwh, "departure_kwh": departure_kwh} | fields


def window(first, last, probability):
    return {"start": at(first), "end": at(last), "probability": probability}


def forecast(buy, load=100, sell=0, kvar=0, gust=5, available=None, stays=(), minutes=60, look_ahead=24):
    """One step for each price (per MWh). Every series holds its last value through the look-ahead."""
    length = len(buy) + look_ahead * 60 // minutes
    times = pd.date_range(START, periods=length, freq=f"{minutes}min", name="time")

    def held(values):
        values = np.atleast_1d(np.asarray(values, float))
        return np.pad(values, (0, length - len(values)), mode="edge")

    numbers = {"price_per_mwh": buy, "buy_per_mwh": buy, "sell_per_mwh": sell, "load_kw": load, "load_kvar": kvar}
    numbers |= {"gust_m_s": gust, "wind_m_s": 3, "ghi_w_m2": 0, "temperature_c": 10, "weather_code": 0}
    series = pd.DataFrame({name: held(values) for name, values in numbers.items()}, index=times)
    return Forecast(
        series=series.assign(price_estimated=False, load_estimated=False, gust_estimated=False),
        steps=len(buy),
        step_minutes=minutes,
        available_kw=pd.DataFrame({name: held(kw) for name, kw in (available or {}).items()}, index=times),
        stays=pd.DataFrame(list(stays), columns=STAY_COLUMNS),
    )


def plan(site, forecast, method="deterministic", state=None):
    return make_plan(site, forecast, state, method=method)


def of(plan, device, column="p_kw"):
    devices = plan.tables["devices"] if hasattr(plan, "tables") else plan.schedule.devices
    return devices.loc[devices["device"] == device, column].tolist()


def on_bus(plan, bus, column):
    buses = plan.schedule.buses
    return buses.loc[buses["bus"] == bus, column].tolist()


def codes(plan):
    return {finding.code for finding in plan.summary.findings}
