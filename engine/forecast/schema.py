"""Every time series that one plan needs, on one time grid."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import AwareDatetime

from engine.records import Finding, Record
from engine.site.settings import LONGEST_OUTAGE_HOURS
from engine.site.sources import Kind

LOOK_AHEAD_HOURS = 24
# Cautious on purpose: an island must not lean on sunshine that nobody forecast.
OVERCAST_SHARE = 0.25
STAY_COLUMNS = (
    "vehicle",
    "lot",
    "arrival",
    "departure",
    "capacity_kwh",
    "arrival_kwh",
    "departure_kwh",
    "min_kwh",
    "charger_kw",
    "v2g",
    "trip_kwh",
)
ALERT_COLUMNS = ("start", "end", "event", "severity")


class SourceNote(Record):
    """Where one input came from and how far it can be trusted."""

    kind: Kind
    origin: str
    """A file's name, a service or a method. Never a secret."""
    status: Literal["ok", "estimated", "stale", "missing", "example"]
    as_of: AwareDatetime | None = None
    uncovered_hours: float = 0.0
    """Hours of the plan for which the source had no value."""
    detail: str = ""
    attribution: str = ""


@dataclass(frozen=True)
class Forecast:
    """The plan's `steps`, then a look-ahead for outages that run past its end.

    series: indexed by each step's start in UTC (`time`). `price_per_mwh`, `buy_per_mwh`, `sell_per_mwh`, `load_kw`
        and `load_kvar` are always known. `gust_m_s`, `wind_m_s`, `ghi_w_m2`, `temperature_c` and `weather_code` are
        NaN where unknown. `price_estimated`, `load_estimated` and `gust_estimated` are flags.
    available_kw: the same index, and a column for each PV and wind device.
    stays: STAY_COLUMNS, for every stay that overlaps the index, uncut. Energies are in the battery. `v2g` holds
        where both lot and driver allow it. `trip_kwh` is NaN unless the stay follows on from the vehicle's last.
    alerts: ALERT_COLUMNS, only those that threaten the grid at this place; severity in lower case.
    spreads: measured relative errors, by `price`, `load`, `reactive`, `pv` or `wind`, where history gave one.
    later_series, later_available_kw: the days after the look-ahead, without prices. Only outages and the
        targets of peaks reach them.
    gust_members: an ensemble's gusts, a column for each member, for the steps that it covers. `gust_m_s` is among them
        if the gust in `series` is only one of the members.
    quarters: by quarter hour, for demand charges. `load_kw` and `renewable_kw` give the swings within steps; before the
        plan's start it has the columns of engine/forecast/meter/imports.py.

    The site's `adjust` table is not applied here, so that a what-if can use a stored forecast.
    """

    series: pd.DataFrame
    steps: int
    step_minutes: int
    available_kw: pd.DataFrame
    stays: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STAY_COLUMNS))
    alerts: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=ALERT_COLUMNS))
    spreads: dict[str, float] = field(default_factory=dict)
    sources: tuple[SourceNote, ...] = ()
    findings: tuple[Finding, ...] = ()
    later_series: pd.DataFrame = field(default_factory=pd.DataFrame)
    later_available_kw: pd.DataFrame = field(default_factory=pd.DataFrame)
    quarters: pd.DataFrame = field(default_factory=pd.DataFrame)
    gust_members: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def whole(self) -> "Forecast":
        """With its later days, to the end of the longest outage that starts as the plan ends. Prices repeat."""
        known, day = len(self.series), 24 * self.steps_per_hour
        length = max(self.steps + LONGEST_OUTAGE_HOURS * self.steps_per_hour, known)
        times = pd.date_range(self.start, periods=length, freq=self.step, name="time")
        last_day = np.resize(np.arange(max(known - day, 0), known), length - known)
        series, available = (table.iloc[last_day].set_axis(times[known:]) for table in (self.series, self.available_kw))
        if self.later_series.index.equals(series.index):
            series, available = series.assign(**self.later_series), self.later_available_kw[list(available)]
        else:
            # A forecast that was stored without them: the last day's load, a dull sky and no wind.
            unknown = dict.fromkeys(("gust_m_s", "wind_m_s", "ghi_w_m2", "weather_code"), np.nan)
            sunlit = series["ghi_w_m2"].to_numpy()[:, None] > 0
            series, available = series.assign(**unknown, load_estimated=True), available * OVERCAST_SHARE * sunlit
        return replace(
            self, series=pd.concat([self.series, series]), available_kw=pd.concat([self.available_kw, available])
        )

    @property
    def times(self) -> pd.DatetimeIndex:
        return self.series.index

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def steps_per_hour(self) -> int:
        return 60 // self.step_minutes

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(minutes=self.step_minutes)

    @property
    def start(self) -> pd.Timestamp:
        return self.times[0]

    @property
    def end(self) -> pd.Timestamp:
        return self.start + self.steps * self.step
