"""What load that is not served is worth, in the site's own money."""

from statistics import median
from typing import Self

from pydantic import Field, model_validator

from engine.records import Record
from engine.site.tariff import Tariff

# Roughly how many make a euro or a dollar. A value of lost load is itself known no better than to a factor of two.
_PER_EURO = {
    0.3: "BHD KWD OMR",
    2: "AUD AZN BAM BBD BGN BZD FJD NZD TOP",
    4: "AED BRL BYN GEL ILS MYR PEN PGK PLN QAR RON SAR TND WST XCD ZŁ",
    7: "BOB CNY DKK GTQ HKD LYD MOP RMB TTD",
    10: "BWP GHS KR MAD NAD NOK SBD SCR SEK TJS",
    20: "CZK HNL LSL MDL MVR MXN SZL ZAR ZMW",
    40: "EGP MRU MUR NIO SRD THB TRY TWD UAH UYU",
    80: "AFN ALL BTN DOP GMD INR KGS MKD MZN PHP RUB ₹",
    150: "BDT CVE DJF DZD ETB GYD HTG ISK JMD JPY KES LRD NPR RSD VUV XPF YEN ¥",
    400: "AMD CRC HUF KMF KZT LKR PKR",
    700: "AOA CLP SOS XAF XOF",
    1500: "ARS IQD KRW MWK NGN RWF ₩",
    4000: "BIF CDF COP KHR MGA MMK MNT TZS UGX",
    15000: "GNF IDR LAK PYG UZS",
    25000: "VND",
    90000: "LBP",
}
PER_EURO = {code: float(units) for units, codes in _PER_EURO.items() for code in codes.split()}
# Ordinary load is worth at least this many times the usual price, whatever the currency is called.
TIMES_THE_PRICE = 4


class LostLoad(Record):
    critical_per_kwh: float = Field(20.0, gt=0)
    """What critical load that is not served is worth. It decides how much readiness a plan buys."""
    ordinary_per_kwh: float = Field(2.0, gt=0)
    """What any other load that is not served is worth."""
    shed_to_save: bool = False
    """Whether load may be shed, or a vehicle left short, because serving it costs more than it is worth."""

    @model_validator(mode="after")
    def _critical_first(self) -> Self:
        both = {"critical_per_kwh", "ordinary_per_kwh"} <= self.model_fields_set
        if both and self.critical_per_kwh < self.ordinary_per_kwh:
            raise ValueError("critical load must be worth at least as much as ordinary load")
        return self

    def fitted(self, currency: str, tariff: Tariff) -> "LostLoad":
        """With the defaults in this money. They still count as unset, and so follow a later change."""
        usual = LostLoad()
        stated = (tariff.price_per_mwh, *(period.price_per_mwh for period in tariff.all_periods))
        prices = [price for price in stated if price is not None]
        per_kwh = (median(prices or [0]) + tariff.import_adder_per_mwh) / 1000
        ordinary = max(usual.ordinary_per_kwh * PER_EURO.get(currency.upper(), 1), TIMES_THE_PRICE * per_kwh)
        ordinary, ratio = float(f"{ordinary:.2g}"), usual.critical_per_kwh / usual.ordinary_per_kwh
        critical = ratio * ordinary
        if "ordinary_per_kwh" in self.model_fields_set:
            ordinary = self.ordinary_per_kwh
            critical = critical if critical >= ordinary else ratio * ordinary
        if "critical_per_kwh" in self.model_fields_set:
            critical = self.critical_per_kwh
            ordinary = ordinary if ordinary <= critical else critical / ratio
        return LostLoad.model_construct(
            set(self.model_fields_set),
            critical_per_kwh=critical,
            ordinary_per_kwh=ordinary,
            shed_to_save=self.shed_to_save,
        )
