"""A farm with a fortnight of its past in files, small enough to backtest in seconds."""

import numpy as np
import pandas as pd

from tests.cases import small

FIRST, STORM = "2021-06-10", "2021-06-11"


def site(**settings):
    van = {"vehicle": "van", "lot": "yard", "arrival": "17:00", "departure": "07:00", "capacity_kwh": 60}
    return small.site(
        {"name": "Farm", "solver": {"method": "hsro"}, "uncertainty": {"ev_sigma": 0.05}} | settings,
        critical_kw=30,
        batteries=[
            small.battery(capacity_kwh=400, power_kw=150, initial_soc=0.5, charge_efficiency=0.9, grid_forming=True)
        ],
        lots=[{"name": "yard", "charger_kw": 11, "v2g": True}],
        vehicles=[van | {"arrival_kwh": 25, "departure_kwh": 50, "v2g": True}],
    )


def past(seed=0):
    """Prices that peak in the evening, and a gale after that peak on one day."""
    rng, times = np.random.default_rng(seed), pd.date_range(small.START, periods=24 * 16, freq="h", name="time")
    evening = np.exp(-(((times.hour - 17) / 2.5) ** 2))
    gale = (times.strftime("%Y-%m-%d") == STORM) & (times.hour >= 17)
    columns = {
        "prices": {"price_per_mwh": 50 + 100 * evening + rng.normal(0, 15, len(times))},
        "load": {"load_kw": 60 + 30 * evening + rng.normal(0, 5, len(times))},
        "weather": {"gust_m_s": np.where(gale, 31.0, 6.0), "wind_m_s": np.where(gale, 20.0, 4.0), "weather_code": 0},
    }
    return {kind: pd.DataFrame(values, times).round(2) for kind, values in columns.items()}


def files(folder, tables=None):
    folder.mkdir(exist_ok=True)
    tables = tables or past()
    for kind, table in tables.items():
        table.to_csv(folder / f"{kind}.csv", date_format="%Y-%m-%dT%H:%M:%SZ")
    return {kind: folder / f"{kind}.csv" for kind in tables}
