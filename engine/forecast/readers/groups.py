"""Rows that a file tells apart, by a label, a sheet or a block, and that were read as one series all the same."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine.forecast.readers import units
from engine.forecast.readers.choosing import METERS
from engine.forecast.readers.reading import Job, listing
from engine.forecast.readers.registers import is_feed_in, role, tariff
from engine.forecast.readers.time_columns import TimeColumns, clock_columns, date_columns
from engine.tables import Table, key_of
from engine.tables.blocks import lasting_words
from engine.tables.grids import is_number

_MOST_LABELS = 12
_MOST_CODES = 3
_OF_THE_CLOCK = (
    r"(^|_)(year|month|(week|holi)?day|week(end)?|wochentag|hour|min(ute)?|duration|length|resolution|tz|offset|"
    r"time_?zone|dst\w*|repeated\w*)(_|$)"
)


def name_groups(table: Table, when: TimeColumns, times: pd.Series, used: list[str], job: Job) -> None:
    """Words can only spare a warning here, so an unknown one never hides it. `times` are those of the rows read."""
    for place, labels, is_doubted in _splits(table, when, times.index, used, job):
        spans = times.groupby(labels).agg(["min", "max"]).sort_values("min")
        if len(spans) < 2:
            continue
        names = f"The rows of {listing(spans.index, 5)}{place}"
        is_tariff = _are_tariffs(list(spans.index), labels, times)
        if (spans["min"] < spans["max"].cummax().shift()).any() and not is_tariff:
            job.warnings.append(
                f"{names} alternate in time, and were read as one series. If they are different things, such as "
                "import and export, the values are wrong: choose with --select."
            )
        else:
            said = job.warnings if is_doubted and not is_tariff else job.joined
            said.append(f"{names} {'take turns' if is_tariff else 'follow one another'} and were joined.")


def _are_tariffs(names: list[str], labels: np.ndarray, times: pd.Series) -> bool:
    """Among tariffs, a label of any name is one more if it comes and goes by the clock, as export does not."""
    unknown = [name for name in names if not tariff(name)]
    if len(unknown) >= len(names) / 2 or any(role(name) == "export" or is_feed_in(name) for name in unknown):
        return False
    clocks = 2 if times.max() - times.min() > pd.Timedelta(days=60) else 1  # summer time
    changes = [times.iloc[1:][np.diff(labels == name)] for name in unknown]
    return all(len(own) >= 6 and own.dt.time.nunique() <= 2 * clocks for own in changes)


def _splits(
    table: Table, when: TimeColumns, rows: pd.Index, used: list[str], job: Job
) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Where the labels stand, each row's label, and whether they may differ in kind even if they follow one another."""
    if len(table.sections) > 1:
        starts, names = zip(*table.sections, strict=True)
        sheets = {frozenset(lasting_words(part)) for part in table.parts}
        yield "", np.array(names, object)[np.searchsorted(starts, rows, side="right") - 1], len(sheets) > 1
    for key in [key for key in table.titles if key not in (*when.keys, *used, *job.statuses)]:
        if re.fullmatch(METERS, key):
            is_label = 1 < table.frame[key].nunique() <= len(table.frame) / 3
        else:  # the weather's own words, such as the wind's direction, change by the hour
            is_label = job.kind != "weather" and _is_label(table, key, job)
        if is_label:
            cells = table.frame.loc[rows, key]
            is_meter = bool(re.fullmatch(METERS, key))
            yield f" ({table.title(key)})", cells.mask(cells.eq("") & is_meter).to_numpy(object), is_meter


def _is_label(table: Table, key: str, job: Job) -> bool:
    if len(set(table.sample(key))) > _MOST_LABELS or re.search(_OF_THE_CLOCK, key):
        return False
    labels = table.distinct(key)
    if not 1 < len(labels) <= min(_MOST_LABELS, len(table.frame) / 3):
        return False
    filled, title = list(filter(None, labels)), table.title(key)
    if all(units.is_unit(label) and len(key_of(label)) < 9 for label in filled) or units.is_unit(title):
        return False
    if any(is_number(label.strip("$€£ ")) for label in filled):  # a code, such as 1 and -1 for the direction
        is_code = len(labels) <= _MOST_CODES and all(re.fullmatch(r"[-+]?\d+|\d+\.\d+\.\d+", text) for text in filled)
        return job.kind == "load" and is_code
    return key not in date_columns(table) + clock_columns(table)
