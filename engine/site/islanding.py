"""The [islanding] table of site.toml. docs/risk.md gives the source of each default rate."""

from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, Field, field_validator, model_validator

from engine.records import Record

LONGEST_OUTAGE_HOURS = 336
Severity = Literal["minor", "moderate", "severe", "extreme", "unknown"]
Rate = Annotated[float, Field(ge=0)]

GUST_RATES = ((20.0, 0.002), (26.0, 0.01), (33.0, 0.04), (45.0, 0.2))
ALERT_RATES: dict[str, float] = {
    "minor": 0.00023,
    "moderate": 0.0008,
    "severe": 0.0027,
    "extreme": 0.021,
    "unknown": 0.0027,
}
WINDOW_RATE, GUST_ERROR = 0.0025, 0.15
_OWN_CURVES_CALM_M_S = 15.0


class ManualWindow(Record):
    start: AwareDatetime
    end: AwareDatetime
    probability: float = Field(gt=0, lt=1)
    """That the grid fails at some time inside it."""
    reason: str = "Entered by the operator"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("the end must come after the start")
        return self


class Islanding(Record):
    use_weather: bool = True
    """If off, the weather and alerts raise no failure rate. Windows entered here still do."""
    outages_per_year: float = Field(1.5, gt=0, le=8760)
    """The grid's failure rate in calm weather."""
    calm_gust_m_s: float = Field(12.0, ge=0)
    """Gusts up to this are calm. With `gust_rates` of the site's own, the default is 15."""
    gust_rates: tuple[tuple[float, float], ...] = GUST_RATES
    """Pairs of gust (m/s) and failures per hour, interpolated on a log scale."""
    gust_error: float | None = Field(None, ge=0, le=0.5)
    """Of a forecast with no ensemble, as a share. Unset: 0.15, or none with `gust_rates` of the site's own."""
    thunder_rate: float = Field(0.0011, ge=0)
    freezing_rain_rate: float = Field(0.005, ge=0)
    alert_rates: dict[Severity, float] = Field(default=ALERT_RATES)  # type: ignore[arg-type]
    """Failures per hour under an official alert, by its severity. Known events have defaults of their own."""
    event_rates: dict[str, Rate] = Field(default={})
    """The same by words of the alert's name, such as flood. These go first."""
    storm_scale: float = Field(1.0, gt=0, le=1000)
    """Multiplies the rates of gusts, thunder and freezing rain, and the default ones of alerts. Calibration sets it."""
    gust_factor: float = Field(1.5, ge=1)
    """Gust over mean wind, where gusts are missing."""
    window_rate: float = Field(WINDOW_RATE, gt=0)
    """A window opens where the failure rate passes this."""
    repair_hours: float | None = Field(None, gt=0, le=LONGEST_OUTAGE_HOURS)
    """The median repair time in any weather. Unset: longer after worse weather."""
    repair_scale: float = Field(1.0, ge=0.01, le=100)
    """Multiplies the default repair times outside windows. Calibration sets it."""
    storm_repair_scale: float = Field(1.0, ge=0.01, le=100)
    """Likewise inside windows."""
    repair_spread: float = Field(1.0, ge=0, le=2)
    """The standard deviation of the repair time's logarithm; 0 is a fixed time."""
    storm_repair_spread: float | None = Field(None, ge=0, le=2)
    """Likewise inside windows. Unset: as outside. Calibration sets it."""
    windows: tuple[ManualWindow, ...] = ()
    min_branch_probability: float | None = Field(None, ge=0, le=1)
    """Outage starts less likely than this, per hour, hold no reserve. Unset: those with next to nothing at stake."""
    ride_through_hours: float = Field(0.0, ge=0, le=LONGEST_OUTAGE_HOURS)
    """Hours for which critical load must last at any time, storm or not."""
    survival_hours: int = Field(168, ge=1, le=LONGEST_OUTAGE_HOURS)
    """How far survival looks ahead."""
    accepted_break_seconds: float = Field(60.0, ge=0, le=7200)
    """The longest wait for a generator that critical load can stand. The default is NFPA 110's Type 60."""
    change_over: Literal["any", "windows", "always"] = "any"
    """When the plan must keep the headroom to take over from the grid within the accepted break."""
    instant_trip_share: float = Field(0.0, ge=0, le=1)
    """The share of ordinary load and charging that relays drop the moment the grid is lost."""
    v_min_pu: float = Field(0.9, ge=0.7, le=1)
    """In an island load is shed to keep this, or the bus's own band if that is wider. So too the next."""
    v_max_pu: float = Field(1.1, ge=1, le=1.3)

    @property
    def forecast_error(self) -> float:
        """A curve of the site's own may have been drawn against forecasts, and so hold their error already."""
        return GUST_ERROR * (self.gust_rates == GUST_RATES) if self.gust_error is None else self.gust_error

    def starts_in_time(self, delay_minutes: float) -> bool:
        """Whether a generator with this delay takes over within the accepted break. No delay is no stated delay."""
        return 0 < 60 * delay_minutes <= self.accepted_break_seconds + 0.01

    @field_validator("gust_rates")
    @classmethod
    def _rising(cls, pairs: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        gusts = [gust for gust, _ in pairs]
        if not pairs or gusts != sorted(set(gusts)) or any(rate <= 0 for _, rate in pairs):
            raise ValueError("give pairs of gust and rate, with rising gusts and rates above 0")
        return pairs

    @field_validator("event_rates")
    @classmethod
    def _named(cls, rates: dict[str, float]) -> dict[str, float]:
        if not all(any(letter.isalnum() for letter in name) for name in rates):
            raise ValueError("name each event with a word, as in {flood = 0.005}")
        return rates

    @model_validator(mode="after")
    def _own_curve(self) -> Self:
        """Sites that were written for the first release drew their curves from its calm gust."""
        if self.gust_rates != GUST_RATES and "calm_gust_m_s" not in self.model_fields_set:
            self.__dict__["calm_gust_m_s"] = _OWN_CURVES_CALM_M_S
        return self
