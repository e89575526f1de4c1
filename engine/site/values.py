"""Turns what people write into a record, and each refusal into a cause and a remedy."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, tzinfo
from difflib import get_close_matches
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import AwareDatetime, BaseModel, ValidationError
from pydantic_core import ErrorDetails

R = TypeVar("R", bound=BaseModel)
Key = tuple[str | int, ...]

_CLOCK = re.compile(r"(\d{1,2})[:.h](\d\d)(?::(\d\d)(?:\.0+)?)?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
_FIRST_YEAR, _LAST_YEAR = 1900, 2200
_WANTED = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text, in quotes",
    "tuple": "a list, in square brackets",
    "list": "a list, in square brackets",
    "model": "a table of keys",
    "dict": "a table of keys",
    "time": "a time of day, such as 06:30",
    "date": "a date, such as 2026-12-25",
    "datetime": "a date and time, such as 2026-03-11 14:00",
}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


@dataclass(frozen=True)
class Fault:
    key: Key
    cause: str
    remedy: str


class _Refused(Exception):
    """Carries a cause and a remedy."""


def quoted(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    text = text if len(text) <= 60 else f"{text[:57]}..."
    return repr(text) if isinstance(value, str) else text


def suggest(word: str, known: Iterable[str], otherwise: str) -> str:
    by_case = {name.lower(): name for name in known}
    close = get_close_matches(word[:200].lower(), by_case, n=1, cutoff=0.7)
    return f"Did you mean {by_case[close[0]]}?" if close else otherwise


def plain_type(annotation: Any) -> Any:
    """The annotation without its constraints and without `| None`."""
    if get_origin(annotation) is Annotated:
        return plain_type(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        options = [option for option in get_args(annotation) if option is not NoneType]
        return plain_type(options[0]) if len(options) == 1 else annotation
    return annotation


@cache
def field_types(model: type[BaseModel]) -> dict[str, Any]:
    return {name: plain_type(field.annotation) for name, field in model.model_fields.items()}


def is_record(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def type_at(model: Any, key: Iterable[str | int]) -> Any:
    """The type of a nested key, or None if there is no such key."""
    for part in key:
        if is_record(model):
            model = field_types(model).get(str(part))
        elif get_origin(model) is dict:
            model = plain_type(get_args(model)[1])
        elif get_origin(model) is tuple and isinstance(part, int):
            model = plain_type(get_args(model)[0])
        else:
            return None
    return model


def make_record(model: type[R], given: Mapping[str, Any], zone: tzinfo) -> tuple[R | None, list[Fault]]:
    """The record, or every fault in it. Times without an offset are in `zone`."""
    faults: list[Fault] = []
    values = _prepare(model, given, zone, (), faults)
    try:
        record = model.model_validate(values)
    except ValidationError as error:
        named = {fault.key for fault in faults}
        faults += [_explain(model, detail) for detail in error.errors() if detail["loc"] not in named]
        return None, faults
    return (None if faults else record), faults


def _prepare(kind: Any, value: Any, zone: tzinfo, key: Key, faults: list[Fault]) -> Any:
    if isinstance(value, Mapping) and (is_record(kind) or get_origin(kind) is dict):
        return {name: _prepare(type_at(kind, [name]), item, zone, (*key, name), faults) for name, item in value.items()}
    if isinstance(value, list | tuple) and get_origin(kind) is tuple:
        return [_prepare(type_at(kind, [i]), item, zone, (*key, i), faults) for i, item in enumerate(value)]
    try:
        return value if value is None else _scalar(kind, value, zone)
    except _Refused as refusal:
        faults.append(Fault(key, *refusal.args))
        return None


def _scalar(kind: Any, value: Any, zone: tzinfo) -> Any:
    """Closes pydantic's gaps: it would read `true` as 1 kW, and `run_at = 6` as six seconds past midnight."""
    if kind in (float, int) and isinstance(value, bool):
        raise _Refused(f"{quoted(value)} is not a number", "Give a number")
    if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise _Refused("The text is not valid Unicode", "Give it in UTF-8")
    if kind is str and type(value) is int:
        return str(value)
    if kind is time:
        return _clock(value)
    if kind is date and isinstance(value, int | float):
        raise _Refused(f"{quoted(value)} is not a date", "Write it as 2026-12-25")
    if kind is AwareDatetime:
        return _instant(value, zone)
    if get_origin(kind) is Literal:
        return next((option for option in get_args(kind) if str(option).lower() == str(value).lower()), value)
    return value


def _clock(value: Any) -> time:
    if isinstance(value, time) and value.tzinfo is None:
        return value
    if isinstance(value, str) and (match := _CLOCK.fullmatch(value.strip())):
        hour, minute, second = (int(part or 0) for part in match.groups()[:3])
        half = (match[4] or "").lower()
        if (hour, minute, second, half) == (24, 0, 0, ""):
            return time(0)
        if (1 <= hour <= 12 if half else hour < 24) and minute < 60 and second < 60:
            return time(hour % 12 + 12 * (half == "p") if half else hour, minute, second)
    raise _Refused(f"{quoted(value)} is not a time of day", 'Write the local time, such as "06:30"')


def _instant(value: Any, zone: tzinfo) -> datetime:
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value.strip())
    except (AttributeError, ValueError):
        raise _Refused(f"{quoted(value)} is not a date and time", "Write it as 2026-03-11 14:00") from None
    if not _FIRST_YEAR <= moment.year <= _LAST_YEAR:
        raise _Refused(f"The year {moment.year} is out of range", f"Give a year from {_FIRST_YEAR} to {_LAST_YEAR}")
    if moment.tzinfo is None:
        first, second = moment.replace(tzinfo=zone), moment.replace(tzinfo=zone, fold=1)
        if first.astimezone(UTC) < second.astimezone(UTC):
            raise _Refused(
                f"{moment:%Y-%m-%d %H:%M} comes twice in {zone}, when the clocks go back",
                f"Write {first.isoformat()} for the first, or {second.isoformat()} for the second",
            )
        if first.utcoffset() != second.utcoffset():
            raise _Refused(f"The clocks of {zone} skip {moment:%Y-%m-%d %H:%M}", "Give a time outside that hour")
        moment = first
    return moment.astimezone(UTC)


def _explain(model: type[BaseModel], error: ErrorDetails) -> Fault:
    key = tuple(part for part in error["loc"] if part != "[key]")
    kind, limits, value = error["type"], error.get("ctx", {}), quoted(error["input"])
    if kind == "missing" or error["input"] is None:
        return Fault(key, "A value is needed here", "Fill it in")
    if kind == "extra_forbidden":
        parent = type_at(model, key[:-1])
        known = list(field_types(parent)) if is_record(parent) else []
        return Fault(key, "There is no such key", suggest(str(key[-1]), known, f"The keys here are {', '.join(known)}"))
    if kind in ("value_error", "assertion_error"):
        # The value is not repeated: it may be an address that holds a secret.
        cause, _, remedy = str(limits.get("error", error["msg"])).partition("; ")
        return Fault(key, _sentence(cause), _sentence(remedy) or "Correct it")
    for bound, words in _BOUNDS.items():
        if bound in limits:
            hint = " (shares run from 0 to 1)" if bound in ("le", "lt") and limits[bound] == 1 else ""
            return Fault(key, f"{value} is out of range", f"It must be {words} {limits[bound]:,.12g}{hint}")
    if kind == "literal_error":
        return Fault(key, f"{value} is not one of the choices", f"Use {limits['expected']}")
    if kind == "string_pattern_mismatch" and key[-1] == "days":
        return Fault(key, f"{value} is not a set of weekdays", "Write digits, such as 12345 for Monday to Friday")
    if kind.endswith(("_type", "_parsing", "_float", "_number")) and (wanted := _WANTED.get(kind.split("_")[0])):
        return Fault(
            key, "The value is of the wrong kind" if "url" in key else f"{value} does not fit", f"Give {wanted}"
        )
    return Fault(key, error["msg"].replace("String", "The text").replace("Tuple", "The list"), "Correct it")


def _sentence(text: str) -> str:
    """Capitalised, unless it opens with a key's name."""
    return text if "_" in text.partition(" ")[0] else text[:1].upper() + text[1:]
