"""What the numbers that were passed over, beside a load or above it, say of how it was read."""

import re

import numpy as np
import pandas as pd

from engine.forecast.readers import units
from engine.forecast.readers.quantities import candidates
from engine.forecast.readers.reading import Job, listing
from engine.forecast.readers.registers import role
from engine.forecast.readers.time_columns import START, TimeColumns
from engine.forecast.readers.timeline import Series
from engine.tables import Table, key_of
from engine.tables.table import quoted

_MULTIPLIER = r"multipl|constant|(^|_)[cpv]t(_ratio)?$|(?<!power_)(?<!load_)(?<!leistungs)fa[ck]tor$"
_NO_MULTIPLIER = (
    r"(^|_)(id|no|nr|number|meter|account|service|site|version|code|zip|year|total|count|rows|interval|duration|"
    r"resolution|min(utes)?|seconds|tz|time_?zone|elevation|latitude|longitude)(_|$)|%"
)
_RATIO = r"(\d{1,5}(?:[.,]\d+)?)(?: ?[:/] ?(\d{1,3}))?"


def doubt_multiplier(table: Table, when: TimeColumns, series: Series, job: Job) -> None:
    """Some exports have applied their meter's multiplier and some have not, and few say which."""
    lines = [re.split(r"\s*[:=\t]\s*", "\t".join(filter(None, row)), maxsplit=1) for row in table.preamble]
    said = [(line[0], line[1]) for line in lines if len(line) == 2]
    for key in [key for key in table.titles if key not in (*series.frame, *when.keys, *job.statuses)]:
        if re.search(_MULTIPLIER, key) or (len(set(table.sample(key))) == 1 and len(table.frame) > 12):
            said += [(table.title(key), cell) for cell in table.distinct(key)[:20]]
    minutes = series.durations.median().total_seconds() / 60
    doubted: list[str] = []
    named: list[str] = []
    for name, text in said:
        found, key = re.fullmatch(_RATIO, text), key_of(name)
        value = float(found[1].replace(",", ".")) / (int(found[2] or 1) or 1) if found else None
        if value in (0, 1) or not re.search(r"\d", text):
            continue
        if re.search(_MULTIPLIER, key) and not re.search("co2|emission|carbon", key):
            doubted.append(f"{quoted(name)} is {quoted(text)}")
        elif value and role(name) == "load" and not (re.search(_NO_MULTIPLIER, key) or units.power(name)):
            # Transformers have round ratios.
            is_round = value % 5 == 0 and value not in (minutes, 60 * minutes)
            (doubted if is_round else named).append(f"{quoted(name)} is {quoted(text)}")
    for remarks, facts in ((job.warnings, doubted), (job.joined, named)):
        if facts:
            remarks.append(
                f"{', '.join(facts[:3])}, and the values were not multiplied by it. If it is the meter's multiplier, "
                "and the export has not done so either, set sources.load.scale."
            )


def doubt_starts(table: Table, when: TimeColumns, series: Series, key: str, job: Job) -> None:
    """A running total that has each row's energy in it already was read at the interval's end."""
    if job.shifted or job.options.stamps or series.has_ends or when.count or re.search(START, " ".join(when.keys)):
        return
    rows = series.frame.index[:200]

    def numbers(column: str) -> np.ndarray:
        return pd.to_numeric(table.frame.loc[rows, column].str.replace(",", "."), errors="coerce").to_numpy(float)

    def fits(total: np.ndarray, energy: np.ndarray) -> bool:
        return bool(np.isclose(np.diff(total), energy, rtol=0.01).mean() > 0.9)

    if len(rows) > 6 and (others := [other for other in candidates(table, when) if other not in series.frame]):
        own, totals = numbers(key), {table.title(other): numbers(other) for other in others[:12]}
        if closing := [title for title, total in totals.items() if fits(total, own[1:]) and not fits(total, own[:-1])]:
            job.warnings.append(
                f"{listing(closing)} has each row's energy in it already, as if times marked the ends of intervals. "
                "They were read as starts. Say which with --stamps end or --stamps start."
            )
