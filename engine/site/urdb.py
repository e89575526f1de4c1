"""A record of OpenEI's Utility Rate Database, as periods like those of site.toml."""

from collections.abc import Iterator
from datetime import UTC, datetime, time
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from engine.errors import InputError, refuse
from engine.site.tariff import ImportedTariff, TariffPeriod, TierUnit
from engine.tables import parse_json, read_bytes

_AGAIN = "Download the tariff again from OpenEI, as JSON with full detail"
_TIER_UNITS = {unit.lower(): unit for unit in get_args(TierUnit)}
_TERMS = {
    "demandreactivepowercharge": "the charge for reactive demand",
    "mincharge": "the minimum charge",
    "minmonthlycharge": "the minimum charge",
    "annualmincharge": "the yearly minimum charge",
    "lookbackpercent": "the demand ratchet",
    "demandratchetpercentage": "the demand ratchet",
    "coincidentratestructure": "the charge on the grid's own peak",
    "fueladjustmentsmonthly": "the monthly fuel adjustments",
    "fixedchargeeaaddl": "the charge for further meters",
    "energyattrs": "further energy terms, given as text",
    "demandattrs": "further demand terms, given as text",
    "fixedattrs": "further fixed terms, given as text",
}
# Fields that say whom the tariff is for and where it is from, or that only qualify one of _TERMS.
_DESCRIBING = (
    *("label", "uri", "revisions", "approved", "is_default", "eiaid", "startdate", "supersedes", "sector", "country"),
    *("servicetype", "description", "source", "peakkw", "voltage", "phasewiring", "latest_update", "demandunits"),
    *("minchargeunits", "lookbackrange", "lookbackmonths", "coincidentrateunit", "coincidentrateschedule"),
)
Index = Annotated[int, Field(ge=0)]
Schedule = Annotated[
    list[Annotated[list[Index], Field(min_length=24, max_length=24)]], Field(min_length=12, max_length=12)
]


class _Tier(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    rate: float = 0.0
    adj: float = 0.0
    max: float | None = None
    sell: float | None = None
    unit: str | None = None


Structure = list[Annotated[list[_Tier], Field(min_length=1)]]


class _Rate(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)

    name: str = ""
    utility: str = ""
    enddate: Annotated[float, Field(ge=0, le=1e10)] | None = None
    dgrules: str = ""
    energyratestructure: Structure = []
    energyweekdayschedule: Schedule | None = None
    energyweekendschedule: Schedule | None = None
    demandratestructure: Structure = []
    demandweekdayschedule: Schedule | None = None
    demandweekendschedule: Schedule | None = None
    demandrateunit: str = "kW"
    flatdemandstructure: Structure = []
    flatdemandmonths: Annotated[list[Index], Field(min_length=12, max_length=12)] | None = None
    flatdemandunit: str = "kW"
    demandwindow: float | None = None
    fixedchargefirstmeter: float = 0.0
    fixedchargeunits: str = "$/month"
    fixedmonthlycharge: float = 0.0


def read_urdb(path: Path) -> ImportedTariff:
    record = _record(parse_json(read_bytes(path), str(path)), path)
    try:
        rate = _Rate.model_validate({key: value for key, value in record.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        raise refuse(first["msg"], _AGAIN, path, ".".join(map(str, first["loc"]))) from None
    if not (rate.energyratestructure or rate.demandratestructure or rate.flatdemandstructure):
        raise refuse("It has no energyratestructure and no demand charges, so it is no OpenEI tariff", _AGAIN, path)
    try:
        return _Import(rate, path).tariff()
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ").partition(";")[0]
        raise refuse(f"One of its rates cannot be right: {cause}", _AGAIN, path) from None


def _record(document: Any, path: Path) -> dict[str, Any]:
    items = document.get("items", [document]) if isinstance(document, dict) else document
    if not (isinstance(items, list) and items and isinstance(items[0], dict)):
        raise refuse("It holds no tariff", _AGAIN, path)
    if len(items) > 1:
        raise refuse(f"It holds {len(items)} tariffs", "Keep the one that is yours", path, "items")
    return items[0]


class _Import:
    def __init__(self, rate: _Rate, path: Path) -> None:
        self.rate, self.path = rate, path
        self.unused: list[str] = []

    def tariff(self) -> ImportedTariff:
        rate, fixed = self.rate, self.rate.fixedchargefirstmeter
        periods = (*self.energy(), *self.flat_demand(), *self.period_demand())
        if rate.fixedchargeunits not in ("$/month", "$/day", "$/year"):
            self.unused.append(f"the fixed charge in {rate.fixedchargeunits[:30]}")
        monthly = fixed * {"$/month": 1, "$/year": 1 / 12}.get(rate.fixedchargeunits, 0)
        if rate.demandwindow and rate.demandwindow not in (15, 30, 60):
            self.unused.append(f"the demand window of {rate.demandwindow:g} minutes")
        if rate.dgrules == "Buy All Sell All":
            self.unused.append("the rule that all generation is sold")
        for key, value in (rate.model_extra or {}).items():
            said = any(value) if isinstance(value, list) else value
            if said and not key.startswith(_DESCRIBING) and not key.endswith("comments"):
                self.unused.append(f"{_TERMS[key]} ({key})" if key in _TERMS else key[:40])
        return ImportedTariff.model_validate(
            {
                "name": ", ".join(filter(None, (rate.utility, rate.name)))[:200] or self.path.name,
                "periods": periods,
                "fixed_per_month": monthly if fixed else rate.fixedmonthlycharge,
                "fixed_per_day": fixed * (rate.fixedchargeunits == "$/day"),
                "billing_minutes": int(rate.demandwindow or 0) if rate.demandwindow in (15, 30, 60) else None,
                "pays_for_export": any(p.price_per_mwh is not None and p.export_price_per_mwh != 0 for p in periods),
                "last_date": datetime.fromtimestamp(rate.enddate, UTC).date() if rate.enddate else None,
                "unused": tuple(dict.fromkeys(self.unused)),
            }
        )

    def energy(self) -> Iterator[TariffPeriod]:
        for index, tiers, hours in self.scheduled("energy"):
            units = {(tier.unit or "kWh").lower() for tier in tiers[:-1]} or {"kwh"}
            if len(units) > 1 or not units <= _TIER_UNITS.keys():
                self.unused.append(f"the later tiers of energy period {index + 1}, whose units are not known")
                tiers, units = tiers[:1], {"kwh"}
            price, later = self.tiers(tiers, 1000, f"energyratestructure.{index}")
            sell = None if self.rate.dgrules == "Net Metering" else 1000 * (tiers[0].sell or 0)
            unit = _TIER_UNITS[units.pop()]
            yield TariffPeriod(price_per_mwh=price, tiers=later, tier_unit=unit, export_price_per_mwh=sell, **hours)

    def period_demand(self) -> Iterator[TariffPeriod]:
        if self.rate.demandratestructure and self.in_kw(self.rate.demandrateunit, "demand charges by period"):
            for index, tiers, hours in self.scheduled("demand"):
                first, later = self.tiers(tiers, 1, f"demandratestructure.{index}")
                if first or later:
                    name = f"demand period {index + 1}"
                    yield TariffPeriod(name=name, demand_charge_per_kw=first, demand_tiers=later, **hours)

    def flat_demand(self) -> Iterator[TariffPeriod]:
        structure, seasons = self.rate.flatdemandstructure, self.rate.flatdemandmonths
        if not (structure and self.in_kw(self.rate.flatdemandunit, "flat demand charges")):
            return
        if seasons is None and len(structure) > 1:
            raise self.fault("It does not say in which months each flat demand charge holds", "flatdemandmonths")
        seasons = seasons or [0] * 12
        for index in sorted(set(seasons)):
            tiers = self.numbered(structure, index, "flatdemandmonths")
            first, later = self.tiers(tiers, 1, f"flatdemandstructure.{index}")
            months = tuple(month for month, season in enumerate(seasons, 1) if season == index)
            name = f"flat demand {index + 1}"
            yield TariffPeriod(name=name, months=months, demand_charge_per_kw=first, demand_tiers=later)

    def scheduled(self, kind: str) -> Iterator[tuple[int, list[_Tier], dict[str, Any]]]:
        """Each run of hours with one period: its index, its tiers, and when it holds."""
        structure = getattr(self.rate, f"{kind}ratestructure")
        if not structure:
            return
        keys = [f"{kind}{days}schedule" for days in ("weekday", "weekend")]
        weekdays, weekends = (getattr(self.rate, key) for key in keys)
        if weekdays is None or weekends is None:
            raise self.fault(f"It has {kind} rates, but not their schedule", keys[weekdays is not None])
        months: dict[tuple[int, str, int, int], list[int]] = {}
        for month, (work, rest) in enumerate(zip(weekdays, weekends, strict=True), 1):
            on_work, on_rest = _runs(work), _runs(rest)
            for index, first, last in dict.fromkeys(on_work + on_rest):
                days = "12345" * ((index, first, last) in on_work) + "67" * ((index, first, last) in on_rest)
                months.setdefault((index, days, first, last), []).append(month)
        for (index, days, first, last), held in months.items():
            hours = {"months": tuple(held), "days": days, "start": time(first), "end": time(last % 24)}
            yield index, self.numbered(structure, index, keys[days == "67"]), hours

    def numbered(self, structure: list[list[_Tier]], index: int, place: str) -> list[_Tier]:
        if index >= len(structure):
            raise self.fault(f"It names period {index}, but the rates run from 0 to {len(structure) - 1}", place)
        return structure[index]

    def tiers(self, tiers: list[_Tier], scale: float, place: str) -> tuple[float, tuple[tuple[float, float], ...]]:
        prices = [round(scale * (tier.rate + tier.adj), 9) for tier in tiers]
        edges = [tier.max for tier in tiers[:-1] if tier.max]
        if len(edges) < len(tiers) - 1:
            raise self.fault("A tier that is not the last has no max", place)
        return prices[0], tuple(zip(edges, prices[1:], strict=True))

    def in_kw(self, unit: str, what: str) -> bool:
        if unit.lower() == "kva":
            self.unused.append(f"the power factor in the {what}, which are per kVA and are taken per kW")
        elif unit.lower() != "kw":
            self.unused.append(f"the {what}, which are per {unit[:20]}")
        return unit.lower() in ("kw", "kva")

    def fault(self, cause: str, place: str) -> InputError:
        return refuse(cause, _AGAIN, self.path, place)


def _runs(hours: list[int]) -> list[tuple[int, int, int]]:
    runs = ((index, list(run)) for index, run in groupby(range(24), hours.__getitem__))
    return [(index, run[0], run[-1] + 1) for index, run in runs]
