"""What a file's own columns of status or quality say of its rows. Only what is known to be good passes unnamed."""

import re
from dataclasses import replace

import pandas as pd

from engine.forecast.readers.quantities import candidates
from engine.forecast.readers.reading import Job, listing
from engine.forecast.readers.registers import is_register_column, role
from engine.forecast.readers.time_columns import TimeColumns
from engine.tables import Table, key_of
from engine.tables.numerals import matches
from engine.tables.table import FLAGS

_STATUS = (
    r"qualit|kwaliteit|[ck]alidad|kvalitet|laatu|status|statut|estado|flag|validat|validity|estimated_actual|"
    r"read(ing)?_?type|(^|_)(qc|stato|gute|alarms?|(error|fault)_?code)(_|$)|kennzeichen|zustand|obtencion"
)
_GOOD = (
    r"(ok(ay)?|good|valid(ated|e|o)?|verified|actual|a|w|r|real|reel(le)?|measured|metered|read|lu|normal|online|final|"
    r"approved|passed|none|no_(errors?|faults?)|192|wahrer|gultig(er)?|gemessen(er)?|messwert|uitgelezen|gevalideerd|"
    r"gemeten|malt|avlest|avlast|geldig|mesuree?)(_(value|read|reading|data|wert))?"
)
_BAD = (
    r"(^|_)(missing|invalid[eo]?|errors?|bad|fault|faulty|fail\w*|no_(data|value|read\w*)|not_(available|valid|ok|good)|null|"
    r"unavailable|offline|down|stale|questionable|suspect|fehl\w+|ungultig\w*|gestort\w*|ontbre\w+|ongeldig|"
    r"geen_gegevens|manquante?)(_|$)"
)
_NOT = r"(^|_)(n[a-z]{0,4}|ikke|inte|ej|ei|pas|kein|geen)_"
_ESTIMATED = r"^e$|(^|_)(estim|substitut|interpol|geschat|ersatzwert)"
_YES_OR_NO = (
    r"(is_?|data_)?(valid|validated|ok|good|invalid|missing|error|fault|estimated?|substituted|interpolated)(_?flag)?"
)
_ZERO = r"[-+]?0*[.,]?0+[.,]?(?:[eE][-+]?0+)?"
_MOST_LABELS = 50


def heed_quality(table: Table, when: TimeColumns, job: Job) -> Table:
    """The table without the values that it calls bad, and without the zeros that it flags in any other way."""
    others = [key for key in table.titles if key not in when.keys]
    flags = [key for key in others if _is_status(table, key)]
    worded = [key for key in others if key not in flags and not any(map(_has_digit, table.sample(key)))]
    if not (flags or worded):
        return table
    values = [key for key in candidates(table, when) if key not in flags]
    for flag in flags + [key for key in worded if key not in values]:
        labels, keys = table.distinct(flag)[:_MOST_LABELS], _flagged_columns(table, flag, values, job)
        # Under any other name, such as "Remark", only the words that are known to be bad count.
        if keys and (flag in flags or any(_verdict(flag, text) == "bad" for text in labels)):
            table = _heed(table, flag, keys, flag in flags, keys == values, job)
        elif keys and job.kind == "load" and 1 < len(labels) < _MOST_LABELS and not is_register_column(table, flag):
            _doubt_zeros(table, flag, keys, job)
    return table


def _doubt_zeros(table: Table, key: str, values: list[str], job: Job) -> None:
    """A label that stands only beside zeros may be a flag, whatever its column is called."""
    cells = table.frame[key]
    zero = pd.DataFrame({own: matches(table.frame[own], _ZERO) for own in values}).all(axis=1)
    if not zero.all() and (marks := sorted(set(cells[zero]) - set(cells[~zero].unique()))):
        job.statuses.append(key)
        job.warnings.append(
            f"Wherever {table.title(key)} says {listing(marks, 3)} the value is zero, which was kept. "
            "If that marks a missing value, name the column Status."
        )


def _has_digit(text: str) -> bool:
    return bool(re.match(r"\W*\d", text))


def _is_status(table: Table, key: str) -> bool:
    is_named = re.search(_STATUS, key) or re.fullmatch(_YES_OR_NO, key)
    # Numbers with a fraction are values, and labels with a unit are registers.
    is_other = re.search("dst|repeat|holiday|air_quality|time|(?<!vali)date|(^|_)[km]?wh?$", key)
    return bool(
        is_named
        and not is_other
        and not any(re.fullmatch(r"-?\d+[.,]\d*[1-9]|.*\(k(W|var)h?\)", c, re.I) for c in table.sample(key))
    )


def _flagged_columns(table: Table, flag: str, values: list[str], job: Job) -> list[str]:
    """Temp Flag speaks of Temp, and Status #2 of the column before it. Any other speaks of the whole row."""
    order = list(table.titles)
    stem = re.sub(f"_?({_STATUS}).*", "", flag)
    named = [key for key in order if stem and key != flag and f"{key}_".startswith(f"{stem}_")]
    # A station's table has many quantities, some of them empty throughout.
    if (own := [key for key in named if key in values]) or (
        job.kind == "weather" and set(named) - set(table.matching(_STATUS))
    ):
        return own
    if re.search(r" #\d+$", table.title(flag)):
        return [key for key in order[: order.index(flag)] if key in values][-1:] or values
    return [] if job.kind == "load" and role(stem) == "other" else values


def _verdict(flag: str, text: str) -> str:
    word = key_of(text)
    if (asked := re.fullmatch(_YES_OR_NO, flag)) and text.lower() in FLAGS:
        is_praise, is_set = bool(re.fullmatch(_GOOD, asked[2])), FLAGS[text.lower()]
        word = "ok" if is_set == is_praise else asked[2] if is_set else f"not_{asked[2]}"
    if re.fullmatch(_GOOD, word) or (word.endswith("_ok") and not re.search(f"{_NOT}|{_BAD}|{_ESTIMATED}", word)):
        return "good"
    return "estimated" if re.search(_ESTIMATED, word) else "bad" if re.search(_BAD, word) else "unknown"


def _heed(table: Table, flag: str, keys: list[str], is_status: bool, is_all: bool, job: Job) -> Table:
    job.statuses.append(flag)
    cells, title, values = table.frame[flag], table.title(flag), table.frame[keys]
    filled = values.ne("").any(axis=1)
    verdicts = {text: _verdict(flag, text) for text in cells[filled].unique().tolist()}
    has_good = "good" in verdicts.values()
    for blank in {"", "-", "{ }", "{}"} & set(verdicts) if not has_good else ():  # such a file marks only its faults
        verdicts[blank], has_good = "good", True
    bad, estimated, unknown = (
        [text for text, own in verdicts.items() if own == verdict and (is_status or verdict == "bad")]
        for verdict in ("bad", "estimated", "unknown")
    )
    if not (bad or estimated or unknown):
        return table
    dropped, reason = cells.isin(bad) & filled, f"{title} says {listing(bad, 3)}"
    if is_all and dropped.any() and dropped.equals(filled):
        raise job.refuse(f"In every row, {reason}", "Export another period, or delete that column if it is wrong")
    job.drop(table, dropped, reason)
    zeros = pd.DataFrame({key: matches(values[key], _ZERO) for key in keys})
    # Where no status is known to be good, the one that most measurements have is no flag.
    usual = [] if has_good else cells[(values.ne("") & ~zeros).any(axis=1)].mode().tolist()[:1]
    zeros = zeros.mul(cells.isin([text for text in estimated + unknown if text not in usual]), axis=0)
    flagged = zeros.any(axis=1)
    job.drop(table, flagged, f"a zero is no measurement where {title} says {listing(cells[flagged].unique(), 3)}")
    kept = filled & (values.ne("") & ~zeros).any(axis=1)
    if count := (cells.isin(estimated) & kept).sum():
        job.notes.append(f"{count:,} values are estimates, by column {title}: {listing(estimated, 3)}.")
    if (doubted := cells.isin(unknown) & kept).any():
        job.warnings.append(
            f"In {doubted.sum():,} rows, the first at {table.place(doubted.idxmax())}, {title} says "
            f"{listing(cells[doubted].unique(), 5)}, which is not known to mean a good value. They were kept."
        )
    return replace(table, frame=table.frame.assign(**{key: values[key].mask(dropped | zeros[key], "") for key in keys}))
