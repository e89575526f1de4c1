"""Every time series that one plan needs, on one time grid."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd
from pydantic import AwareDatetime

from engine.records import Finding, Record
from engine.site.sources import Kind

LOOK_AHEAD_HOURS = 24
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
