"""What a file's own column of quality flags says of its rows."""

import re
from dataclasses import replace

from engine.forecast.readers.layouts import columns
from engine.forecast.readers.quantities import candidates
from engine.forecast.readers.reading import Job, listing
from engine.forecast.readers.time_columns import TimeColumns
from engine.tables import Table, key_of

_FLAGS = (
    r"((data|read|reading|value|validation|validatie|mess)_?)?(quality|qualitat|kwaliteit|status|statut|flag)"
    r"(_?(flag|code))?|estimated_actual|read(ing)?_type"
)
_BAD = (
    r"missing|invalid|error|bad|fault(y)?|failed|no_data|not_available|questionable|suspect|"
    r"fehlend|fehlt|ungultig|gestort|ontbre\w+|ongeldig|geen_gegevens|manquante?|invalide"
)
_ESTIMATED = r"e|estim\w*|substitut\w*|interpol\w*|geschat\w*|ersatzwert"


def heed_quality(table: Table, when: TimeColumns, job: Job) -> Table:
    """The table without the values that it calls missing or bad, which are often written as zero."""
    for flag in columns(table, _FLAGS):
        cells = table.frame[flag]
        words = {text: key_of(text) for text in cells.unique()}
        bad, estimated = (
            [text for text, word in words.items() if re.fullmatch(pattern, word)] for pattern in (_BAD, _ESTIMATED)
        )
        if not (bad or estimated):
            continue
        keys = [key for key in candidates(table, when) if key != flag]
        filled = table.frame[keys].ne("").any(axis=1)
        dropped, reason = cells.isin(bad) & filled, f"{table.title(flag)} says {listing(bad, 3)}"
        if dropped.any() and dropped.equals(filled):
            raise job.refuse(f"In every row, {reason}", "Export another period, or delete that column if it is wrong")
        job.drop(table, dropped, reason)
        table = replace(table, frame=table.frame.assign(**{key: table.frame[key].mask(dropped, "") for key in keys}))
        if count := (cells.isin(estimated) & filled).sum():
            job.notes.append(f"{count:,} values are estimates, by column {table.title(flag)}.")
    return table
