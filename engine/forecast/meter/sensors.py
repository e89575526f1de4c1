"""The columns beside a meter's import, without the stretches in which their sensors seem dead."""

import numpy as np
import pandas as pd

from engine.forecast.history.days import RECENT_DAYS
from engine.forecast.horizon import DAY, HOUR, QUARTER
from engine.forecast.readers.counters import frozen, unchanged
from engine.forecast.renewables import clear_sky_w_m2, sun_position
from engine.forecast.report import Report
from engine.site.schema import Site

_HOURS = QUARTER / HOUR
# How long each kind may plausibly do nothing. A standby generator may for good.
_LONGEST_REST_HOURS = {"pv": 23, "wind": 72, "lots": 168, "batteries": 168, "generators": np.inf}
_SUNNY_W_M2 = 100
# A battery that ends emptier than it began has given a little more than it took.
_BATTERY_SURPLUS = 0.02
_BLIND_HOURS = 4
_BOTH_WAYS = 0.3
_CHECK = "Check the sensor."


def assumed(cause: str, consequence: str, action: str, report: Report) -> None:
    report.mark("estimated", cause)
    report.add("load_includes_estimated", "warning", cause, consequence, action)


def measured_kw(kind: str, site: Site, recent: pd.DataFrame, report: Report) -> pd.Series | None:
    """The devices' own column, NaN where it is not known."""
    own = recent.get(f"{kind}_kw")
    if own is None or own.isna().all():
        return None
    column = f"The column {kind}_kw of {report.origin}"
    report.details.append(f"Its column {kind}_kw was taken out of the readings.")
    if kind != "batteries" and own.sum() < -own.abs().sum() / 2:
        cause = f"{column} is negative, so its sign was turned."
        assumed(cause, "If it holds something else, the load is wrong.", "Write it as positive values.", report)
        own = -own
    if kind == "batteries" and own.sum() > _BATTERY_SURPLUS * own.abs().sum():
        cause = f"{column} gives more energy than it takes, which no battery does."
        action = "Write it as positive when they give power, and negative when they charge."
        assumed(cause, "If its sign is the wrong way round, the batteries count twice.", action, report)
    hours = np.full(len(own), _HOURS)
    resting = unchanged(own.to_numpy(), hours, _LONGEST_REST_HOURS[kind])
    if kind == "pv" and (resting.any() or own.isna().any()):
        times = pd.DatetimeIndex(own.index) + QUARTER / 2
        clear = clear_sky_w_m2(sun_position(times, site.settings.latitude, site.settings.longitude)[0])
        awake = own.gt(0).groupby(times.floor("h")).transform("any")
        own = own.mask(own.isna() & ~awake & (clear < _SUNNY_W_M2), 0)  # inverters sleep at night
        resting &= (clear > 0) & bool((clear[resting] > _SUNNY_W_M2).any())
    dead = resting | frozen(own.to_numpy(), hours)
    if not dead.any():
        return own
    cause = f"{column} never changes {_when(own, dead, report)}, as if its sensor were dead."
    if kind not in ("pv", "wind"):  # these may well be idle or steady, and nothing else tells
        assumed(cause, "It was used all the same. If it is wrong, so is the load.", _CHECK, report)
        return own
    consequence = "That time was left out or, if too little remains, estimated as if the devices had worked."
    assumed(cause, consequence, _CHECK, report)
    return own.mask(dead)


def export_kw(site: Site, recent: pd.DataFrame, report: Report) -> pd.Series:
    """Zero where it is not known, which errs towards too much load."""
    own = recent.get("export_kw", pd.Series(0.0, recent.index)).fillna(0)
    hours = np.full(len(own), _HOURS)
    # Export that is held at a limit has no import beside it.
    if (dead := frozen(own.where(recent["load_kw"] > 0).to_numpy(), hours)).any():
        dead = frozen(own.to_numpy(), hours) & own.isin(own[dead]).to_numpy()
        cause = f"The export of {report.origin} never changes {_when(own, dead, report)}, so it was not used."
        assumed(cause, "The load is too high in the hours in which the site did export.", _CHECK, report)
        own = own.mask(dead, 0)
    # A meter cannot import much while it exports at its most.
    most, load_kw = own > own.max() / 2, recent["load_kw"]
    if most.sum() * _HOURS >= _BLIND_HOURS and load_kw[most].median() > _BOTH_WAYS * load_kw[own.eq(0)].median() > 0:
        cause = f"{report.origin} stays high while its export is at its highest, unlike a meter's import."
        consequence = "If it is the load itself, or net of the export already, the load by day is wrong."
        assumed(cause, consequence, "Check which column is read, and sources.load.includes.", report)
    blind = (recent["load_kw"].eq(0) & own.eq(0)).to_numpy()
    if {"batteries", "generators"} & set(site.settings.sources.load.includes or ()):
        # They can hold the meter at zero, so only days without any export tell.
        blind = blind & unchanged(own.to_numpy(), hours, 48)
    lately = recent.index > recent.index[-1] - RECENT_DAYS * DAY
    if blind.mean() > 0.02 or hours[blind & lately].sum() >= _BLIND_HOURS:
        cause = f"{report.origin} reads zero and has no export {_when(own, blind, report)}."
        consequence = "All generation then counts as used on site. If some was exported, the load is too high."
        assumed(cause, consequence, "Give a file with the meter's export too, or check that sensor.", report)
    return own


def _when(values: pd.Series, rows: np.ndarray, report: Report) -> str:
    return f"for {rows.sum() * _HOURS:,.0f} h, first at {report.clock(values.index[rows][0])}"
