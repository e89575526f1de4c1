"""Lists, counts and durations in a sentence."""

import math
from collections.abc import Iterable, Sequence


def listed(names: Iterable[str], most: int = 4, others: str = "more") -> str:
    items = list(names)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} {others}"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def count(how_many: int, noun: str, plural: str = "") -> str:
    return f"{how_many:,} {noun if how_many == 1 else plural or noun + 's'}"


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def duration(hours: float, up: bool = False) -> str:
    """How long something lasts is rounded down, and how long it is lost, `up`."""
    unit, value = (
        ("s", 3600 * hours) if 0 < hours < 1 / 60 else ("min", 60 * hours) if 0 < hours < 1 - 1e-6 else ("h", hours)
    )
    digits = 10 if value < 10 and unit != "s" else 1
    # A whole number of quarters, such as 2.25 h, is given as it is.
    digits = 4 if unit == "h" and value < 10 and abs(4 * value - round(4 * value)) < 1e-5 else digits
    return f"{(math.ceil(value * digits - 0.01) if up else math.floor(value * digits + 1e-3)) / digits:g} {unit}"


def days(hours: float) -> str:
    tenths = math.floor(hours / 2.4 + 1e-6) / 10
    return duration(hours) if hours < 24 else f"{tenths:g} day{'s' * (tenths != 1)}"


def buses(names: Sequence[str], most: int = 8) -> str:
    return f"{'bus' if len(names) == 1 else 'buses'} {listed(names, most)}"
