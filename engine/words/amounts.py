"""Numbers, money, chances and durations."""

import math

UNKNOWN = "–"
SYMBOLS = {"EUR": "€", "USD": "$", "GBP": "£"}


def number(value: float | None, unit: str = "", digits: int | None = None, *, signed: bool = False) -> str:
    """Without `digits`: whole numbers from 10, one decimal from 1, two below that."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    size = abs(value)
    text = f"{size:,.{digits if digits is not None else 0 if size >= 10 else 1 if size >= 1 else 2}f}"
    if digits is None and "." in text:
        text = text.rstrip("0").rstrip(".")
    sign = "" if not text.strip("0.") else "−" if value < 0 else "+" if signed else ""
    return f"{sign}{text}\N{NO-BREAK SPACE}{unit}" if unit else sign + text


def amount(value: float, unit: str) -> str:
    return f"{value:,.0f} {unit}" if abs(value) >= 100 else f"{round(value, 3):.3g} {unit}"


def money(value: float | None, currency: str, *, signed: bool = False) -> str:
    text = number(value, digits=2 if value and 0.005 <= abs(value) < 10 else 0, signed=signed)
    if text == UNKNOWN:
        return text
    if currency not in SYMBOLS:
        return f"{text}\N{NO-BREAK SPACE}{currency}"
    digits = text.lstrip("+−")
    return text.removesuffix(digits) + SYMBOLS[currency] + digits


def dearer(gap_cost: float, currency: str, gap: float | None = None, peaks: bool = False) -> str:
    """A bound is rounded up. One above the whole cost is made of the prices that rank soft limits, and is no money."""
    given = "these reserves" + " and this estimated peak target" * peaks
    if gap and gap > 1:
        return f"not shown to be near the best plan with {given}"
    cents = math.ceil(100 * gap_cost - 0.01) / 100
    if cents <= 0:
        return f"no plan with {given} is cheaper"
    most = money(cents if cents < 10 else math.ceil(cents), currency)
    return f"at most {most} dearer than the best plan with {given}"


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return UNKNOWN
    return "over 99%" if 0.995 <= share < 0.99999 else f"{number(100 * share)}%"


def chance(probability: float) -> str:
    if probability < 0.001:
        return "under 0.1%"
    return "over 99%" if probability > 0.99 else f"{100 * probability:.2g}%"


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


def lasting(hours: float | None, at_least: bool = False) -> str:
    """A survival time. It is never rounded up."""
    if hours is None or not math.isfinite(hours):
        return UNKNOWN
    return "at least " * at_least + duration(hours).replace(" ", "\N{NO-BREAK SPACE}")
