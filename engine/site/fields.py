"""A key or a column as a person meets it: its name, unit, default and meaning, all read off the schema."""

import re
from dataclasses import dataclass
from datetime import datetime, time
from typing import Any, Literal, get_args, get_origin

from pydantic import AwareDatetime, BaseModel

from engine.errors import InputError, refuse
from engine.site.draft import site_tables
from engine.site.settings import Settings
from engine.site.sheets import tidy_text
from engine.site.values import field_types, quoted, type_at
from engine.tables import Table
from engine.tables.table import FLAGS
from engine.words import capitalised

# By the end of a name, the longest first. ¤ is the site's currency.
_UNITS = {
    **{"_litres_per_h": "L/h", "_gallons_per_h": "US gal/h", "_kwh_per_h": "kWh/h", "_kw_per_h": "kW/h"},
    **{"_hours_per_year": "h a year", "_per_year": "a year", "_per_mwh": "¤/MWh", "_per_kwh": "¤/kWh"},
    **{"_per_kw": "¤/kW", "_per_month": "¤/month", "_per_h": "¤/h", "_kwh": "kWh", "_kw": "kW", "_kvar": "kvar"},
    **{"_kva": "kVA", "_pu": "pu", "_ohm": "Ω", "_deg": "°", "_m_s": "m/s", "_m": "m", "_litres": "L"},
    **{"_gallons": "US gal", "_hours": "h", "_minutes": "min", "_seconds": "s"},
}
_OWN_UNITS = {
    **{"kv": "kV", "loss_per_kw": "kW/kW", "loss_per_kvar": "kW/kvar", "temperature_coefficient": "1/K"},
    **{"start_cost": "¤", "stop_cost": "¤", "mean_hours_to_failure": "h", "latitude": "°", "longitude": "°"},
    "self_discharge_per_day": "0–1",
}
# Where a name without its unit would be a riddle.
_LABELS = {
    **{"kv": "Voltage", "load_kw": "Usual peak load", "load_kvar": "Reactive load", "critical_kw": "Critical load"},
    **{"v_min_pu": "Lowest voltage", "v_max_pu": "Highest voltage", "r_ohm": "Resistance", "x_ohm": "Reactance"},
    **{"p_max_kw": "Rated output", "p_min_kw": "Least output", "rated_kw": "Rated output", "peak_kw": "Peak power"},
    **{"q_min_kvar": "Least reactive", "q_max_kvar": "Most reactive", "min_kw": "Least power", "max_kw": "Most power"},
    **{"min_soc": "Lowest charge", "max_soc": "Highest charge", "initial_soc": "Charge at start"},
    **{"end_soc": "Charge at end", "taper_soc": "Taper from", "min_kwh": "Lowest energy", "v2g": "V2G", "vat": "VAT"},
    **{"arrival_kwh": "On arrival", "departure_kwh": "At departure", "rated_m_s": "Rated wind", "lot": "Lot"},
    **{"run_hours": "Run this year", "initial_hours": "In that state for", "mean_hours_to_failure": "Time to failure"},
    **{"timezone": "Time zone", "connected": "Has a grid", "run_at": "Morning plan at", "scale": "Meter's multiplier"},
    **{
        "critical_per_kwh": "Critical load lost",
        "ordinary_per_kwh": "Other load lost",
        "price_per_mwh": "Energy price",
    },
    **{
        "survival_hours": "Survival looks ahead",
        "repair_hours": "Usual repair time",
        "fixed_per_month": "Fixed charge",
    },
    **{"watch_minutes": "Read the sources every", "includes": "The meter's readings include", "days": "Weekdays"},
    **{"change_over": "Keep headroom to take over", "use_weather": "Follow the weather"},
    **{"ride_through_hours": "Ride-through", "step_minutes": "Length of a step", "outages_per_year": "Outages"},
}
_COMPASS = {"latitude": "NS", "longitude": "EW"}
_SO_TOO = re.compile(r"\s*So too (?:the next ?(\w*)|[^.]*)\.")
_DEFAULT = re.compile(r"\s*(?:Default|Unset|Empty): (.*)\.$")
_COUNTS = {"": 1, "two": 2, "three": 3, "four": 4, "five": 5}


@dataclass(frozen=True)
class Entry:
    key: str
    label: str
    unit: str
    help: str
    default: str
    """In words. Empty if a value is required."""
    kind: Any

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def choices(self) -> tuple[str, ...]:
        if self.kind is bool:
            return "yes", "no"
        return tuple(map(str, get_args(self.kind))) if get_origin(self.kind) is Literal else ()

    def read(self, text: str) -> Any:
        """What was typed or pasted, as a value that validation can judge. None if it is empty."""
        if not (text := tidy_text(text)):
            return None
        if self.kind is bool:
            if text.lower() not in FLAGS:
                raise refuse(f"{quoted(text)} is neither yes nor no", "Write yes or no")
            return FLAGS[text.lower()]
        if self.kind not in (float, int):
            return int(text) if text in self.choices and text.isdigit() else text
        if self.unit == "0–1" and text.endswith("%"):
            return round(_number(text[:-1]) / 100, 12)
        found = self.key in _COMPASS and re.fullmatch(rf"([\d.,]+)\s*°?\s*([{_COMPASS[self.key]}]?)", text.upper())
        value = _number(found[1]) * (-1 if found[2] in ("S", "W") else 1) if found else _number(text)
        return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _number(text: str) -> float:
    if re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", text):
        return float(text)
    try:
        (value,) = Table.of("", {"value": [text]}).numbers("value").dropna()
    except (InputError, ValueError) as error:
        if "thousands" in str(error):
            raise refuse(
                f"{quoted(text)} can be read in two ways", "Use a decimal point, and no thousands mark"
            ) from None
        raise refuse(f"{quoted(text)} is not a number", "Give the number alone, without its unit") from None
    return float(value)


def as_text(value: object) -> str:
    """As `Entry.read` takes it back."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return repr(value + 0.0).removesuffix(".0")
    if isinstance(value, time):
        return value.isoformat("auto" if value.second else "minutes")
    if isinstance(value, datetime):
        return value.isoformat(" ", "auto" if value.second else "minutes")
    if isinstance(value, list | tuple):
        return ", ".join(map(as_text, value)) or "nothing"
    return "" if value is None else str(value)


def columns(table: str, currency: str) -> dict[str, Entry]:
    model = site_tables()[table]
    return {name: _entry(model, name, name, currency) for name in model.model_fields}


def setting(key: str, currency: str) -> Entry:
    """`key` is dotted. A number in it is a place in a list."""
    *path, name = key.split(".")
    return _entry(type_at(Settings, [0 if part.isdigit() else part for part in path]), name, key, currency)


def table_title(table: str) -> str:
    return getattr(site_tables()[table], "plural", "") or capitalised(table.replace("_", " "))


def _entry(model: type[BaseModel], name: str, key: str, currency: str) -> Entry:
    field, kind = model.model_fields[name], field_types(model)[name]
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix) and name not in _OWN_UNITS), "")
    unit = _OWN_UNITS.get(name) or _UNITS.get(suffix, "")
    if not unit and kind is float and any(getattr(limit, "le", None) == 1 for limit in field.metadata):
        unit = "0–1"
    unit = "0–1" if name.endswith("_soc") else "local time" if kind in (time, AwareDatetime) else unit
    meaning = _meaning(model, name).replace("`", "")
    if field.is_required():
        default = ""
    elif stated := _DEFAULT.search(meaning):
        default, meaning = stated[1], meaning[: stated.start()]
    else:
        default = f"{field.default:.4g}" if isinstance(field.default, float) else as_text(field.default) or "none"
    label = _LABELS.get(name) or capitalised(name.removesuffix(suffix).removesuffix("_share").replace("_", " "))
    return Entry(key, label, unit.replace("¤", currency), meaning, default, kind)


def _meaning(model: type[BaseModel], name: str) -> str:
    """A field with no words of its own may be covered by an earlier one's "So too the next"."""
    names = list(model.model_fields)
    for distance, earlier in enumerate(names[names.index(name) :: -1]):
        if text := model.model_fields[earlier].description:
            shared = _SO_TOO.search(text)
            reach = _COUNTS.get(shared[1] or "", 1) if shared else 0
            return _SO_TOO.sub("", text) if distance <= reach else ""
    return ""
