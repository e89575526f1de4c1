"""Whether a file says, beside its values or above them, that they are export or no electricity."""

import re

import numpy as np

from engine.forecast.readers.choosing import holds
from engine.forecast.readers.layouts import columns
from engine.forecast.readers.reading import Job, listing
from engine.forecast.readers.registers import FROM_GRID, is_feed_in, is_other_commodity, role
from engine.tables import Table, key_of
from engine.tables.table import quoted

# Words that also tell of the file itself, as in "Exported on", and numbers that may be a date or a version.
_LOOSE = r"export|received|return|reverse|sold|(?<![\d_])_?2_\d+_\d"
_NAMES_A_REGISTER = r"obis|register|direction|richt[iu]ng|flow|channel|kana+l|kennzahl|quantity|measure"
_OF_ENERGY = r"(^|_)(energy|power|grid|active|[km]wh?)(_|$)"
_DESCRIBES = r".*(register|direction|flow|channel|entity|sensor|commodity|consumption|service|fuel|series).*|(.*_)?type"
_OF_THE_FILE = r"\d{4}|exported_(on|at|by|from)|(data|csv|file|excel)_export"


def question_direction(table: Table, imports: list[str], values: list[str], job: Job) -> None:
    """Refuses where all the rows are labelled as export, and warns where the label may mean something else."""
    if any(re.search(FROM_GRID, key_of(table.title(key))) for key in imports):
        return
    said = []
    for key in [key for key in table.titles if key not in values]:
        if len(set(table.sample(key))) <= 12 and (labels := list(filter(None, table.distinct(key)[:20]))):
            is_alike = len({role(label) for label in labels}) == 1
            said += [(table.title(key), labels[0])] if is_alike else []
    for row in table.preamble:
        cells = [cell[:200] for cell in row if cell]
        said += [(cells[0] if len(cells) > 1 or ":" in cell else "", cell) for cell in cells]
    is_mixed = any(re.search(FROM_GRID, key_of(label)) and role(label) == "load" for _, label in said)
    asked = (job.options.select or "").split(",")
    for name, label in said:
        key = key_of(label)
        if role(label) != "export" or any(holds(key, part) for part in asked):
            continue
        is_sure = (
            not re.search(_LOOSE, key) or re.search(_NAMES_A_REGISTER, key_of(name)) or re.search(r"\d-\d+:2\.", label)
        )
        if is_sure and not (is_mixed or job.options.column):
            remedy = "Export the electricity that is drawn from the grid. If this is it, name its column with --column"
            raise job.refuse(f"The file holds {quoted(label)}, which is export, not the site's load", remedy)
        may_be = key == "export" or re.search(_OF_ENERGY, key)
        if is_sure or (may_be and not re.search(_OF_THE_FILE, key)):
            job.warnings.append(f"The file says {quoted(label)}. If the values are export, they are not the load.")


def question_labels(table: Table, job: Job) -> None:
    """Refuses a file that says, in a column or above the table, that all of it is something else."""
    asked = [part for part in (job.options.select or "").split(",") if part]
    said = []
    for key in columns(table, _DESCRIBES):
        labels = list(filter(None, table.frame[key].unique()[:20]))
        is_sure = all(role(label) in ("export", "reactive") or is_other_commodity(label) for label in labels)
        said += [labels] if is_sure or re.search("register|entity|sensor", key) else []
    for row in table.preamble:
        found = re.match(r"(?i)\W*(?:commodity|service(?: type)?|fuel|type of readings?)\W+(.+)", " ".join(row))
        said += [[found[1]]] if found and is_other_commodity(found[1]) else []
    for labels in filter(None, said):
        if any(holds(key_of(label), part) for label in labels for part in asked):
            continue
        if all(role(label) != "load" for label in labels):
            remedy = "Export the electricity that is drawn from the grid. If this is it, name it with --select"
            raise job.refuse(f"The file holds {listing(labels, 3)}, which does not look like the site's load", remedy)
        if len(labels) == 1 and is_feed_in(labels[0]):
            doubt_feed_in(labels[0], job)


def import_kw(load_kw: np.ndarray, export_kw: np.ndarray, title: str, job: Job) -> np.ndarray:
    """A column that goes negative beside export is net of it already, and export must not be set off twice."""
    exporting, noise = export_kw > 0, 0.01 * np.nanmax(np.abs(load_kw), initial=0)
    if (exporting & (load_kw < -noise)).any():
        job.warnings.append(
            f"{quoted(title)} is negative beside export, so it was taken as net: the import is that plus the export."
        )
        gross = load_kw + np.where(exporting, export_kw, 0)
        return np.where(exporting & (gross < 0) & (gross > -noise), 0, gross)
    if exporting.sum() > 3 and np.isclose(load_kw, export_kw, rtol=0.02)[exporting].mean() > 0.8:
        job.warnings.append(f"{quoted(title)} equals the export whenever there is any, so it may not be the import.")
    return load_kw


def doubt_feed_in(name: str, job: Job) -> None:
    job.warnings.append(f"{quoted(name)} was read as import. If it counts what goes to the grid, it is not the load.")
