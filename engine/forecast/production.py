"""Someone else's forecast of a PV array's or a turbine's output, which stands in for our own where it reaches."""

from pathlib import Path

import numpy as np
import pandas as pd

from engine.assets.renewables import Pv, Wind
from engine.errors import InputError, Problem, refuse
from engine.forecast.horizon import HOUR, QUARTER
from engine.forecast.inputs import modified
from engine.forecast.renewables import sun_position
from engine.forecast.report import Report, age_text
from engine.forecast.resample import to_quarters
from engine.site.schema import Site
from engine.tables import key_of, read_table
from engine.tables.stamps import read_stamps
from engine.tables.times import instants, zone_of

_STARTS, _ENDS = ("time", "period_start", "start", "timestamp", "datetime"), ("period_end", "end")
# By column, the kW in one of its units. `pv_estimate` is Solcast's.
_POWERS = dict.fromkeys(("kw", "power_kw", "pv_kw", "wind_kw", "pv_estimate"), 1.0)
_POWERS |= dict.fromkeys(("w", "power_w", "watts"), 1e-3) | dict.fromkeys(("mw", "power_mw"), 1e3)
# Beyond this many times its size, the file is in another unit or for another plant.
_MOST_SHARE = 1.25
_STALE = 24 * HOUR
_OWN = "Daybreak's own forecast from the weather is used"


def _path(site: Site, device: Pv | Wind) -> Path:
    return (site.folder or Path()) / str(device.forecast_file)


def _read(site: Site, device: Pv | Wind, quarters: pd.DatetimeIndex) -> np.ndarray:
    """NaN where the file has no value."""
    powers = {key_of(f"{device.name}_kw"): 1.0} | _POWERS
    table = read_table(_path(site, device), expect=(*_STARTS, *_ENDS, *powers))
    when, power = table.find(*_STARTS, *_ENDS), table.find(*powers)
    if when is None or power is None:
        remedy = f"Give time, for each interval's start, or period_end; and power_kw, power_w or {device.name}_kw"
        raise refuse("It needs a column of times and one of power", remedy, table.name)
    times = instants(table, when, read_stamps(table, when, order=None), zone_of(site.settings.timezone))
    rows = pd.DataFrame({"time": times, "kw": table.numbers(power) * powers[power]}).dropna(subset="time")
    size_kw, most_kw = (device.peak_kw, device.kva) if isinstance(device, Pv) else (device.rated_kw,) * 2
    if (beyond := rows["kw"].abs() > _MOST_SHARE * size_kw).any():
        cause = f"{rows['kw'][beyond].iloc[0]:,.6g} kW is far beyond the {size_kw:,.6g} kW of {device.name}"
        raise refuse(cause, "Check the unit in the column's title", table.name, table.place(beyond.idxmax(), power))
    # Of two values for one time, as in the hour that a clock change repeats, the lower counts.
    rows = rows.groupby("time", as_index=False).min()
    if len(rows) < 2:
        raise refuse("It has fewer than two times", "Download it again", table.name)
    gaps = rows["time"].diff().dropna()
    length = min(gaps.mode().iloc[0], HOUR)
    if when in _ENDS:
        rows["time"] -= length
    return to_quarters(rows, pd.Series(length, rows.index), quarters)["kw"].to_numpy().clip(0, most_kw)


def production_problems(site: Site, quarters: pd.DatetimeIndex) -> list[Problem]:
    problems: list[Problem] = []
    for device in (device for device in site.renewables if device.forecast_file):
        try:
            _read(site, device, quarters)
        except InputError as error:
            problems += error.problems
    return problems


def given_kw(site: Site, report: Report) -> dict[str, np.ndarray]:
    """By device and quarter hour, NaN where no file says. One that cannot be read stops no plan."""
    quarters = report.span.quarters
    found = {device.name: np.full(len(quarters), np.nan) for device in site.renewables}
    for device in (device for device in site.renewables if device.forecast_file):
        name, file = device.name, _path(site, device).name
        try:
            kw = _read(site, device, quarters)
        except InputError as error:
            cause = f"The forecast for {name} cannot be read. {error.problems[0]}"
            report.add("production_unread", "warning", cause, f"{_OWN}.", "Mend the file.", subjects=(name,))
            continue
        needed = report.in_plan
        if isinstance(device, Pv):
            zenith = sun_position(quarters + QUARTER / 2, site.settings.latitude, site.settings.longitude)[0]
            if ((kw > 0.05 * device.peak_kw) & (zenith > 105)).any():
                cause = f"{file} has output for {name} while it is night at the site."
                action = "Write its times with their offset from UTC, and check the site's place."
                report.add("production_unread", "warning", cause, f"{_OWN}.", action, subjects=(name,))
                continue
            needed = needed & (zenith < 90)
        found[name] = kw
        if np.isfinite(kw).any():
            report.details.append(f"The output of {name} is from {file}.")
        if (lacking := np.isnan(kw) & needed).any():
            cause = f"{file} has no output of {name} for {report.when(lacking)}."
            report.add("production_gap", "warning", cause, f"{_OWN} there.", "Renew the file.", lacking, (name,))
        if (
            np.isfinite(kw).any()
            and (age := min(report.now, report.span.start) - modified(_path(site, device))) > _STALE
        ):
            cause, consequence = f"{file} is {age_text(age)} old.", f"{name} may give less than is planned."
            report.add("production_stale", "warning", cause, consequence, "Renew the file.", subjects=(name,))
    return found
