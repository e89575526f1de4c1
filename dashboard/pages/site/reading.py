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
from engine.site.schema import Site
from engine.site.units import WindUnit
from engine.tables.questions import Question
from engine.words import number

# Within this share, the peak that was typed is as good as the measured one.
CLOSE_ENOUGH = 0.15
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


def accepted(reading: Reading, options: Mapping[str, str]) -> dict[str, str]:
    """The options to keep with a file. Whoever accepts it has seen the zone that was assumed, and so settles it."""
    assumed = reading.timezone and any("was assumed" in text and "--timezone" in text for text in reading.warnings)
    return {key: options[key] for key in OPTIONS if options.get(key)} | (
        {"timezone": str(reading.timezone)} if assumed else {}
    )


def peak_beside(site: Site, reading: Reading) -> tuple[str, bool]:
    """Both peaks in words, and whether they are far apart. Critical load is a share of the readings."""
    stated, critical = sum(bus.load_kw for bus in site.buses), sum(bus.critical_kw for bus in site.buses)
    measured = float(reading.frame["load_kw"].quantile(0.99)) * site.settings.sources.load.scale
    if stated <= 0 or not measured > 0:
        return "", False
    text = (
        f"The readings usually peak near {number(measured, 'kW')}, and the site's peak load is {number(stated, 'kW')}."
    )
    if far := abs(measured / stated - 1) > CLOSE_ENOUGH:
        text += (
            f" Critical load is {words.percent(critical / stated)} of the readings, so it would peak near "
            f"{number(measured * critical / stated, 'kW')}, not {number(critical, 'kW')}."
        ) * bool(critical)
    return text, far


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


def as_read(reading: Reading, clock: words.Clock, wind_unit: WindUnit, body: Node = None) -> list[Node]:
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
        body or parts.chart(reading_figure(reading, clock, wind_unit), f"The values in {reading.name}"),
        parts.more("The gaps" if len(reading.gaps) <= 20 else "The first 20 gaps", parts.bullets(gaps))
        if gaps
        else None,
        html.Div(parts.bullets(map(in_fields, reading.notes)), className="muted") if reading.notes else None,
    ]
