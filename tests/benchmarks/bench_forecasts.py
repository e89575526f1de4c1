"""The errors of the forecasts from history, beside those of "the same day last week".

    python -m tests.benchmarks.bench_forecasts DATA_FOLDER

Every day after a file's first four weeks is forecast at local midnight from what came before, and scored by the hour.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from engine.forecast.history import forecast_load, forecast_prices, forecast_sessions, relative_error
from engine.forecast.horizon import DAY, HOUR, from_wall_clock, horizon, wall_clock
from engine.forecast.readers import read_file

AMSTERDAM, EASTERN, PACIFIC = "Europe/Amsterdam", "America/New_York", "America/Los_Angeles"
SERIES = [
    ("load", "year-2021/load.csv", AMSTERDAM, {}),
    ("load", "load/pjm_hrl_load_metered.csv", EASTERN, {}),
    ("load", "load/ucsd_GeiselLibrary_2019.csv", PACIFIC, {"unit": "kW"}),
    ("prices", "year-2021/prices.csv", AMSTERDAM, {}),
    ("prices", "prices/pjm/da_hrl_lmps_a.csv", EASTERN, {}),
    ("prices", "prices/entsoe_csv/GUI_ENERGY_PRICES_202312312300-202412312300.csv", "Europe/Helsinki", {}),
]
LOGS = [("ev/acn_office1.json", PACIFIC), ("ev/norway_residential.csv", "Europe/Oslo")]


def days(times, zone):
    local = wall_clock(times, zone)
    for date in pd.date_range(local.min().date() + 28 * DAY, local.max().date() - DAY).date:
        span = horizon(zone, 60, date)
        yield span.times[: span.steps]


def week_before(times, zone):
    return from_wall_clock(wall_clock(times, zone) - 7 * DAY, zone)


def score_series(kind, path, zone, options):
    column, forecast = ("load_kw", forecast_load) if kind == "load" else ("price_per_mwh", forecast_prices)
    series = read_file(kind, path, site_timezone=zone, **options).frame.set_index("time")[column].resample("h").mean()
    rows, within = [], []
    for number, times in enumerate(days(series.index, zone)):
        actual, ours = series.reindex(times).to_numpy(), forecast(series, times, zone).to_numpy()
        rows.append(np.column_stack([actual, ours, series.reindex(week_before(times, zone))]))
        if number % 5 == 0 and (spread := relative_error(forecast, series, times, zone)):
            within.extend((np.abs(ours - actual) <= 2 * spread * np.abs(ours))[~np.isnan(actual)])
    table = np.concatenate(rows)
    return len(rows), table[~np.isnan(table).any(axis=1)], f"{np.mean(within):.0%}"


def score_log(path, zone):
    log = read_file("sessions", path, site_timezone=zone).frame
    energy, plugged = [], []
    for times in days(pd.DatetimeIndex(log["arrival"]), zone):
        expected = forecast_sessions(log, times[0], times[-1] + HOUR, zone)
        cases = [(log, times), (expected, times), (log, week_before(times, zone))]
        arrived = [(rows[rows["arrival"].between(at[0], at[-1] + HOUR, inclusive="left")], at) for rows, at in cases]
        energy.append([rows["energy_kwh"].sum() for rows, _ in arrived])
        plugged.append(np.column_stack([plugged_in(rows, at + HOUR / 2) for rows, at in arrived]))
    return len(energy), np.array(energy), np.concatenate(plugged)


def plugged_in(sessions, times):
    at = times.to_numpy("datetime64[us]")[:, None]
    arrival, departure = (sessions[name].to_numpy("datetime64[us]") for name in ("arrival", "departure"))
    return ((arrival <= at) & (at < departure)).sum(axis=1)


def show(what, name, count, table, within=""):
    actual, ours, naive = table.T
    errors = [np.abs(guess - actual).mean() / np.abs(actual).mean() for guess in (ours, naive)]
    print(f"| {what} | {name} | {count} | {errors[0]:.1%} | {errors[1]:.1%} | {within} |", flush=True)
    return errors[0] < errors[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real data files")
    data = parser.parse_args().data
    print("| Forecast | Data | Days | Error | Same day last week | Within two spreads |\n|---|---|---|---|---|---|")
    beaten = [
        show(kind, name, *score_series(kind, data / name, zone, options)) or kind != "load"
        for kind, name, zone, options in SERIES
    ]
    for name, zone in LOGS:
        count, energy, plugged = score_log(data / name, zone)
        show("EV energy a day", name, count, energy)
        show("EVs plugged in", name, count, plugged)
    if not all(beaten):
        raise SystemExit("The load forecast does not beat the same day last week.")


if __name__ == "__main__":
    main()
