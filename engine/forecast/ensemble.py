"""The gusts of a forecast's members, where it has any."""

import pandas as pd

from engine.forecast.horizon import QUARTER
from engine.forecast.readers.weather import member_columns
from engine.forecast.report import Report
from engine.forecast.resample import to_quarters
from engine.site.schema import Site


def gust_members(site: Site, report: Report) -> pd.DataFrame:
    """As `Forecast.gust_members`. The report is told how the forecast's error is allowed for."""
    source, span, rules = report.source, report.span, site.settings.islanding
    if not (source and source.reading and rules.use_weather and site.has_grid):
        return pd.DataFrame()
    reading, stated = source.ensemble or source.reading, f"an error of {rules.forecast_error:.0%} in the gusts"
    names = member_columns(reading.frame)
    if source.ensemble_failure:
        cause = f"No ensemble came from {source.origin}: {source.ensemble_failure}."
        action = "If that lasts, set sources.weather.ensemble = false."
        report.add("weather_no_ensemble", "info", cause, f"The storm risk allows for {stated} instead.", action)
    if not names or reading.typical_year:
        if rules.forecast_error:
            report.details.append(f"The storm risk allows for {stated}.")
        return pd.DataFrame()
    names = ["gust_m_s"] * ("gust_m_s" in reading.frame) + names
    report.details.append(f"The storm risk is the mean over {len(names)} members of an ensemble.")
    quarters = span.quarters.append(span.later.quarters)
    fine = to_quarters(reading.frame[["time", *names]], reading.durations, quarters)
    by_step = fine.groupby(pd.RangeIndex(len(fine)) // (span.step // QUARTER)).max()
    by_step = by_step.set_axis(span.times.append(span.later.times)).dropna(how="all")
    return by_step.rename(columns={"gust_m_s": "gust_m_s_control"}) if source.ensemble else by_step
