"""Whether a file's times open or close their intervals. A hint of "end" is acted on, asked about or named."""

import re

import numpy as np
import pandas as pd

from engine.forecast.readers.layouts import Layout
from engine.forecast.readers.lengths import DAY, HOUR, ZERO, commonest_step
from engine.forecast.readers.reading import Job
from engine.forecast.readers.time_columns import END_WORDS, START, TimeColumns, is_end
from engine.tables import Table, key_of
from engine.tables.grids import is_number
from engine.tables.stamps import Stamps
from engine.tables.table import quoted
from engine.tables.times import direction

_LOOKS_BACK = rf"{END_WORDS}|preceding|previous|trailing|vorangeg|voorgaand|precedent"
_OF_INTERVALS = r"time|stamp|interval|period|hour|minute|zeit|stunde|tijd|uur|kwartier|heure|horodat|hora"
_ABBREVIATED = r"(?:[(\[]|, ?|[Ww]h?[ _])(?:HE|H\.E\.|EOI)(?:[)\],]|$)|_(?:he|eoi)$"
_REMEDY = "Say which with --stamps end or --stamps start"


def closing_midnights(table: Table, key: str, wall: pd.Series, job: Job) -> np.ndarray:
    """The rows whose 00:00 comes after 23:45 of the same date, and so means 24:00."""
    closing = np.zeros(len(wall), dtype=bool)
    order, step = direction(wall), commonest_step(wall)
    if not order or step is None or step > HOUR:
        return closing
    rows = np.flatnonzero(wall.notna())[::order]
    times = wall.to_numpy()[rows]
    days = times.astype("datetime64[D]")
    goes_on = days[1:] == days[:-1]
    wraps = np.r_[False, goes_on & (np.diff(times) == (step - DAY).to_timedelta64())]
    last = (times == days) & ~np.r_[goes_on, False]
    if (wraps & last).any():
        closing[rows[last]] = True
    elif wraps.any() and not pd.Series(times).duplicated(keep=False)[wraps].any() and not job.probing:
        cause = "The clock passes midnight but the date stays the same, so it is not known which day these rows are of"
        raise job.refuse(cause, "Give each row its calendar date", table.place(wall.index[rows[wraps][0]], key))
    return closing


def marks_ends(table: Table, when: TimeColumns, stamps: Stamps, layout: Layout, job: Job) -> bool:
    """Whether each time closes its interval."""
    if said := job.option("stamps") or layout.stamps:
        return said == "end"
    if any(map(is_end, when.keys)):
        return True
    step = commonest_step(stamps.wall)
    if step is None or (re.search(START, " ".join(when.keys)) and not re.search(END_WORDS, "_".join(when.keys))):
        return False
    if layout.minutes_end and step < HOUR:
        return True
    first, last, place = stamps.wall.min(), stamps.wall.max(), f"column {table.title(when.keys[-1])}"
    if stamps.has_24 and first != first.normalize():
        return True
    ask_about_hints(table, when, layout, job)
    if layout.name != "table" or step > HOUR:
        return False
    opens_late = first == first.normalize() + step
    if stamps.has_24 or (opens_late and last == last.normalize() and not stamps.zone.eq("z").any()):
        cause = f"The times run from {first:%H:%M} to midnight, so each may mark the end of its interval"
        raise job.ask(cause, _REMEDY, place, stamps="end")
    whole_days = step < HOUR and first == first.floor("h") + step and (last - first + step) % DAY == ZERO
    if opens_late or whole_days:
        job.warnings.append(
            f"The first time is {first:%H:%M}, as if times marked the ends of intervals. They were read as starts. "
            f"{_REMEDY}."
        )
    return False


def ask_about_hints(table: Table, when: TimeColumns, layout: Layout, job: Job) -> None:
    """Asks where a title, a line above the table or a label in every row speaks of the end of an interval."""
    if layout.name != "table" and not layout.plain:
        return
    hints = [table.title(key) for key in when.keys if re.search(END_WORDS, key)]
    hints += [table.title(key) for key in when.end.keys] if when.end else []
    texts = [
        text[:500]
        for row in table.preamble
        for text in (row if sum(map(bool, row)) > 4 else [" ".join(filter(None, row))])  # names, or a sentence
    ]
    for key in table.titles:
        sample = table.sample(key)
        texts += [table.title(key)] if any(map(is_number, sample[:5])) else sample[:1] * (len(set(sample)) == 1)
    # "End time: 2024-03-31" says where the file ends.
    keys = {text: re.sub(rf"({END_WORDS})[a-z_]{{0,12}}(\d\d?_)*\d{{4}}", "_", key_of(text)) for text in texts}
    hints += [text for text, key in keys.items() if re.search(_LOOKS_BACK, key) and re.search(_OF_INTERVALS, key)]
    hints += [text for text in texts if re.search(_ABBREVIATED, text)]
    if hints:
        raise job.ask(
            f"The file says {quoted(hints[0])}, so each time may mark the end of its interval", _REMEDY, stamps="end"
        )
