"""The [tariff] table of site.toml."""

from datetime import date, time
from pathlib import PurePath
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from engine.assets.kind import Amount, Name, Share, Size, need
from engine.records import Record

Price = Annotated[float, Field(ge=-1e9, le=1e9)]
TierUnit = Literal["kWh", "kWh daily", "kWh/kW"]
EVERY_DAY = "1234567"
ALL_HOURS = "all hours"
"""The name of `grid.demand_charge_per_kw` among the demand charges."""


class TariffPeriod(Record):
    """Hours of the local clock with their own prices. Where periods overlap, the later price wins."""

    name: Name | None = None
    """Periods of one name share one peak."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(default=tuple(range(1, 13)), min_length=1)
    days: str = Field(default=EVERY_DAY, pattern=r"^[1-7]{1,7}$")
    """The weekdays on which it starts; 1 is Monday. A holiday is a Sunday."""
    dates: tuple[date, ...] | None = Field(default=None, min_length=1)
    first_date: date | None = None
    last_date: date | None = None
    start: time = time(0)
    end: time = time(0)
    """On the next day if not after `start`."""
    price_per_mwh: Price | None = None
    tiers: tuple[tuple[Size, Price], ...] = ()
    """Pairs of the month's energy, and the price per MWh above it."""
    tier_unit: TierUnit = "kWh"
    import_adder_per_mwh: Price | None = None
    export_price_per_mwh: Price | None = None
    demand_charge_per_kw: Amount | None = None
    """Paid on the month's highest import in these hours. Demand charges add up."""
    demand_tiers: tuple[tuple[Size, Amount], ...] = ()
    """Pairs of kW, and the charge per kW above it."""
    month_peak_kw: Amount = 0.0
    """The month's peak so far in these hours, where no measured or carried state gives it."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        prices = (self.price_per_mwh, self.import_adder_per_mwh, self.export_price_per_mwh, self.demand_charge_per_kw)
        need(
            any(price is not None for price in prices),
            "a period needs price_per_mwh, import_adder_per_mwh, export_price_per_mwh or demand_charge_per_kw",
        )
        need((self.first_date or date.min) <= (self.last_date or date.max), "last_date is before first_date")
        need(self.name != ALL_HOURS, f"the name {ALL_HOURS} is kept for grid.demand_charge_per_kw; choose another")
        for key, first in (("tiers", "price_per_mwh"), ("demand_tiers", "demand_charge_per_kw")):
            edges = [edge for edge, _ in getattr(self, key)]
            need(not edges or getattr(self, first) is not None, f"{key} have no first tier; give it as {first}")
            need(edges == sorted(set(edges)), f"{key} are out of order; give pairs with rising amounts")
        return self

    @property
    def all_day(self) -> bool:
        return self.start == self.end and set(self.days) == set(EVERY_DAY) and not self.dates


class ImportedTariff(Record):
    """What was read from `tariff.urdb`. A stored plan keeps it, and so needs no file."""

    name: str
    periods: tuple[TariffPeriod, ...]
    fixed_per_month: Price = 0.0
    fixed_per_day: Price = 0.0
    billing_minutes: Literal[15, 30, 60] | None = None
    pays_for_export: bool = False
    last_date: date | None = None
    unused: tuple[str, ...] = ()


class Tariff(Record):
    urdb: str | None = Field(default=None, min_length=1)
    """An OpenEI tariff in JSON, relative to the site's folder."""
    price_per_mwh: Price | None = None
    """The energy price outside every period, for a site with no source of prices."""
    import_adder_per_mwh: Price = 0.0
    """Network charges and taxes on each MWh bought."""
    export_price_per_mwh: Price | None = None
    """Paid for each MWh sold. Unset: the energy price, plus `export_adder_per_mwh`."""
    export_adder_per_mwh: Price = 0.0
    """Negative for a fee."""
    fixed_per_month: Price = 0.0
    fixed_per_day: Price = 0.0
    vat: Share = 0.0
    """Added to all that is bought, and not to export."""
    holidays: str | None = None
    """The country whose public holidays count as Sundays, such as NL or US-CA."""
    holiday_dates: tuple[date, ...] = ()
    billing_day: int = Field(default=1, ge=1, le=28)
    """The day on which a billing month begins."""
    billing_minutes: Literal[15, 30, 60] | None = None
    """The interval over which a peak is measured. Unset: that of `urdb`, else 15."""
    peak_margin: float = Field(default=2.0, ge=0, le=5)
    """Standard deviations of forecast error that a plan keeps under a peak's target."""
    periods: tuple[TariffPeriod, ...] = ()
    imported: ImportedTariff | None = None
    """Set by Daybreak from `urdb`."""

    @field_validator("holidays")
    @classmethod
    def _known_country(cls, code: str | None) -> str | None:
        if code is not None:
            public_holidays(code, ())
        return code

    @model_validator(mode="after")
    def _one_charge_to_a_name(self) -> Self:
        for name, periods in self.demand_periods.items():
            rates = {(period.demand_charge_per_kw, period.demand_tiers) for period in periods}
            need(len(rates) == 1, f"the periods named {name} differ in their demand charge; give each its own name")
        return self

    @property
    def all_periods(self) -> tuple[TariffPeriod, ...]:
        return (*(self.imported.periods if self.imported else ()), *self.periods)

    @property
    def demand_periods(self) -> dict[str, list[TariffPeriod]]:
        """By the name of the peak that they share. One with no name goes by its place in site.toml."""
        found: dict[str, list[TariffPeriod]] = {}
        for number, period in enumerate(self.all_periods, 1 + len(self.periods) - len(self.all_periods)):
            if period.demand_charge_per_kw or period.demand_tiers:
                found.setdefault(period.name or f"period {number}", []).append(period)
        return found

    @property
    def sets_prices(self) -> bool:
        return self.price_per_mwh is not None or any(period.price_per_mwh is not None for period in self.all_periods)

    @property
    def origin(self) -> str:
        return PurePath(self.urdb).name if self.urdb else "tariff in site.toml"

    @property
    def interval_minutes(self) -> int:
        return self.billing_minutes or (self.imported.billing_minutes if self.imported else None) or 15


def public_holidays(code: str, years: tuple[int, ...]) -> list[date]:
    import holidays  # Slow to import, and most sites name no country.

    country, _, region = code.upper().partition("-")
    try:
        need(country.isalpha() and len(country) in (2, 3), "")
        return list(holidays.country_holidays(country, region or None, years))
    except (NotImplementedError, ValueError):
        raise ValueError("no holidays are known for this place; use an ISO 3166 code, such as NL or US-CA") from None
