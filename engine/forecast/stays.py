"""The stays of vehicles.csv, laid out over a horizon."""

import datetime as dt

import numpy as np
import pandas as pd

from engine.forecast.horizon import DAY, Horizon, from_wall_clock
from engine.forecast.schema import STAY_COLUMNS
from engine.site.schema import Site

MIN_SOC = 0.3


def stay_table(rows: pd.DataFrame | list[tuple]) -> pd.DataFrame:
    """STAY_COLUMNS with their types, even when empty."""
    types = dict.fromkeys(STAY_COLUMNS, "float64") | {"vehicle": "str", "lot": "str", "v2g": "bool"}
    types |= dict.fromkeys(("arrival", "departure"), "datetime64[us, UTC]")
    return pd.DataFrame(rows, columns=STAY_COLUMNS).astype(types)


def recurring_stays(site: Site, span: Horizon) -> pd.DataFrame:
    lots = {lot.name: lot for lot in site.lots}
    first, last = (moment.tz_convert(span.timezone).date() for moment in (span.start - 2 * DAY, span.far_end))
    rows = [
        (
            row.vehicle,
            row.lot,
            dt.datetime.combine(day, row.arrival),
            dt.datetime.combine(day + dt.timedelta(days=row.departure <= row.arrival), row.departure),
            row.capacity_kwh,
            row.arrival_kwh,
            row.departure_kwh,
            MIN_SOC * row.capacity_kwh if row.min_kwh is None else row.min_kwh,
            row.charger_kw or lots[row.lot].charger_kw,
            row.v2g and lots[row.lot].v2g,
            np.nan if row.trip_kwh is None else row.trip_kwh,
        )
        for day in pd.date_range(first, last).date
        for row in site.vehicles
        if str(day.isoweekday()) in row.days
    ]
    stays = pd.DataFrame(rows, columns=STAY_COLUMNS)
    for column in ("arrival", "departure"):
        stays[column] = from_wall_clock(stays[column], span.timezone)
    stays = overlapping(stay_table(stays), span)
    stays.loc[~stays["vehicle"].duplicated(), "trip_kwh"] = np.nan
    return stays


def overlapping(stays: pd.DataFrame, span: Horizon) -> pd.DataFrame:
    # A stay wholly inside the hour that spring skips has no length.
    real = stays["departure"] > stays["arrival"]
    inside = real & (stays["departure"] > span.start) & (stays["arrival"] < span.far_end)
    return stays[inside].sort_values(["vehicle", "arrival"], ignore_index=True)
