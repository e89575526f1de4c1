"""A calibration as two tables of text, for the command and the page."""

from engine.risk.calibration.schema import Calibration, Interval
from engine.words import number

Table = tuple[list[str], list[list[str]]]
"""A header, and the rows."""
RANGES = (
    "Beside what is foreseen stands the range into which chance would put what is seen, nine times in ten. "
    "Beside a setting stands the range that holds the truth nine times in ten."
)


def comparison_table(found: Calibration) -> Table:
    rows = [
        [
            one.what,
            "" if one.hours is None else number(one.hours, digits=0),
            number(one.seen, one.unit),
            _ranged(one.now, one.unit),
            _ranged(one.fitted, one.unit),
        ]
        for one in found.comparisons
    ]
    return ["", "Hours", "Seen", "Foreseen now", "Foreseen after the fit"], rows


def settings_table(found: Calibration, keys: bool = True) -> Table:
    rows = [
        [
            one.meaning + f" ({one.key})" * keys,
            f"{one.now:g}",
            f"{one.fitted.value:g} ({one.fitted.low:g} to {one.fitted.high:g})",
        ]
        for one in found.settings
    ]
    return ["Setting", "Now", "Fitted"], rows


def _ranged(interval: Interval, unit: str) -> str:
    value = number(interval.value, unit)
    return value if interval.low == interval.high else f"{value} ({number(interval.low)} to {number(interval.high)})"
