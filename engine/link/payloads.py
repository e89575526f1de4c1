"""From a message's bytes to one value and its time. Nothing in a message is ever run or kept as it came."""

import json
import math
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from engine.site.mqtt import SWITCHES, MqttInput

MOST_BYTES = 64 * 1024
_NO_VALUE = ("", "unknown", "unavailable", "none", "null")
# As seconds this is the year 5138, and as milliseconds 1973.
_MILLISECONDS_FROM = 1e11


class Unreadable(Exception):
    """Its text says why, and quotes nothing of the message."""


def document(payload: bytes) -> Any:
    """JSON, or else plain text such as ON."""
    if len(payload) > MOST_BYTES:
        raise Unreadable(f"The message is over {MOST_BYTES // 1024} kB")
    text = payload.decode("utf-8-sig", "replace").strip()
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    return text


def value_of(source: MqttInput, sent: Any) -> float | None:
    """Scaled. A switch is 1 or 0. None where the sender says that it has no value."""
    found = None if sent in ("", None) else _at(sent, source.path)
    if isinstance(found, dict | list):
        raise Unreadable("The message holds several values; give the path of one")
    word = (f"{found:g}" if isinstance(found, float) else str(found)).strip().lower()
    if source.quantity in SWITCHES:
        for state, words in ((1.0, source.true_values), (0.0, source.false_values)):
            if word in map(str.lower, words):
                return state
    if word in _NO_VALUE:
        return None
    if source.quantity in SWITCHES:
        raise Unreadable("The value is in neither true_values nor false_values")
    with suppress(ValueError, OverflowError):
        if not isinstance(found, bool) and math.isfinite(number := float(found or 0) * source.scale):
            return number
    raise Unreadable("The value is not a number")


def time_of(source: MqttInput, sent: Any) -> datetime:
    """ISO 8601 with an offset, or seconds or milliseconds since 1970."""
    found = _at(sent, source.time_path)
    with suppress(ValueError, TypeError, OverflowError, OSError):
        seconds = float(found)
        return datetime.fromtimestamp(seconds / 1000 if seconds > _MILLISECONDS_FROM else seconds, UTC)
    with suppress(ValueError, TypeError, OverflowError):
        if (time := datetime.fromisoformat(found)).tzinfo:
            return time.astimezone(UTC)
    raise Unreadable("The time is neither ISO 8601 with an offset nor seconds since 1970")


def _at(sent: Any, path: str) -> Any:
    for key in path.split(".") if path else ():
        try:
            sent = sent[int(key) if isinstance(sent, list) else key]
        except (LookupError, TypeError, ValueError):
            raise Unreadable(f"The message has nothing at {path}") from None
    return sent
