"""A file as Daybreak read it, and the fields that settle what it leaves open."""

import re
from collections.abc import Collection, Mapping

from dash import html

from dashboard.figures.readings import reading_figure
from dashboard.ui import forms, parts
from dashboard.ui.markup import Node
from engine import words
from engine.errors import InputError
from engine.forecast.readers import Reading
from engine.tables.questions import Question

OPTIONS = {
    "select": "Select",
    "column": "Column",
    "timezone": "Time zone",
    "unit": "Unit",
    "date_order": "Date order",
    "decimal": "Decimal",
    "stamps": "Stamps",
}
_EXAMPLES = {
    "select": "A zone, meter or sheet",
    "column": "The one with the values",
    "timezone": "Such as Europe/Paris",
    "unit": "Such as kW or m/s",
}
_CHOICES = {
    "date_order": {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"},
    "decimal": {".": "Point", ",": "Comma"},
    "stamps": {"start": "Start of the interval", "end": "End of the interval"},
}
_FLAG = re.compile(rf"--({'|'.join(OPTIONS).replace('_', '-')})\b")


def in_fields(text: str) -> str:
    """The reader names the command line's flags. Here they are fields."""
    return _FLAG.sub(lambda flag: f"“{OPTIONS[flag[1].replace('-', '_')]}”", text)


def open_options(error: InputError) -> list[str]:
    named = {flag.replace("-", "_") for flag in _FLAG.findall(str(error))}
    return [key for key in OPTIONS if key in named or (isinstance(error, Question) and key in error.trials)]


def option_fields(values: Mapping[str, str], keys: Collection[str] = OPTIONS) -> list[Node]:
    return [
        forms.choice(OPTIONS[key], key, {"": "As the file says"} | _CHOICES[key], values.get(key, ""))
        if key in _CHOICES
        else forms.entry(OPTIONS[key], key, values.get(key, ""), placeholder=_EXAMPLES[key])
        for key in keys
    ]


def as_read(reading: Reading, clock: words.Clock, body: Node = None) -> list[Node]:
    """`body` stands in for the chart."""
    frame = reading.frame
    times = frame[frame.columns[0]]
    facts = {
        "Layout": reading.layout,
        "Rows": f"{len(frame):,}",
        "Unit in the file": reading.unit or words.UNKNOWN,
        "Zone in the file": reading.timezone or words.UNKNOWN,
        "Step": f"{reading.step.total_seconds() / 60:g} min" if reading.step else words.UNKNOWN,
        "First": clock.full(times.min()) if len(frame) else words.UNKNOWN,
        "Last": clock.full(times.max()) if len(frame) else words.UNKNOWN,
        "Gaps": f"{len(reading.gaps):,}" if reading.gaps else "None",
    }
    gaps = [f"{clock.full(start)} to {clock.full(end)}" for start, end in reading.gaps[:20]]
    return [
        [parts.banner(in_fields(warning), "warning") for warning in reading.warnings],
        parts.facts(facts),
        body or parts.chart(reading_figure(reading, clock), f"The values in {reading.name}"),
        parts.more("The gaps" if len(reading.gaps) <= 20 else "The first 20 gaps", parts.bullets(gaps))
        if gaps
        else None,
        html.Div(parts.bullets(map(in_fields, reading.notes)), className="muted") if reading.notes else None,
    ]
