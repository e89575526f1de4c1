"""All that a file calls a column, and a warning where any of it speaks against the way it is read."""

import re

from engine.forecast.readers import units
from engine.forecast.readers.layouts import columns
from engine.forecast.readers.reading import Job, listing
from engine.forecast.readers.registers import GENERATION, HEATER, NOT_WHOLE, is_other_commodity, is_phase, role
from engine.forecast.readers.units import Unit
from engine.tables import Table, key_of
from engine.tables.table import quoted

_SUBJECTS = r"(entity|sensor|statistic)(_id)?|commodity|fuel|product|series|channel|register|(.*_)?type"
_NOT_BUYING = r"export|feed_?in|sell|einspeis|terug|inject|temperat|humid|carbon|co2"
# A sheet is often called "Export" for no other reason than that it was exported.
_MERE_FILE = r"export\w*|report\w*"


def names_of(table: Table, key: str) -> list[str]:
    """Its title, the title above that, its sheet, and a sensor or label that all its rows share."""
    names = [table.title(key), re.sub(f"(?i){_MERE_FILE}", "", table.label).strip()]
    if table.preamble and len(above := table.preamble[-1]) == len(table.titles):
        names.append(above[list(table.titles).index(key)])
    for other in columns(table, _SUBJECTS):
        if len(set(table.sample(other))) == 1 and not units.is_unit(table.sample(other)[0][:5]):
            names += table.sample(other)[:1]
    return list(filter(None, names))


def doubt_load_names(table: Table, imports: list[str], unit: Unit, job: Job) -> None:
    names = {key: names_of(table, key) for key in imports}
    phases = [name for own in names.values() for name in own if is_phase(name)]
    if phases and len(imports) < 3 and not any("part of the import" in text for text in job.warnings):
        job.warnings.append(f"{listing(phases)} may not be all the phases, and then it is only part of the load.")
    is_asked = job.options.select or job.options.column
    for own in names.values():
        for name in own:
            key, stated = key_of(name), units.power(name)
            is_sheet = name in table.label
            is_given = role(name) == "export" or re.search("feed_?in", key) if is_sheet else False
            if is_other_commodity(name) or is_given or (re.search(GENERATION, key) and not is_asked):
                job.warnings.append(f"{quoted(name)} was read as load, though it may be no electricity that is drawn.")
            elif re.search(NOT_WHOLE, key) and not is_asked:
                job.warnings.append(f"{quoted(name)} was read as the site's load, though it may be one device's share.")
            elif re.search(HEATER, key) and not is_asked:
                job.warnings.append(
                    f"{quoted(name)} was counted as import, as a controlled load is. If it is heat, or part of "
                    "another register, name the others with --select."
                )
            if name != own[0] and stated and not (stated.same_size(unit) or units.power(own[0])):
                job.warnings.append(f"The values were read in {unit.label}, though the file says {quoted(name)}.")


def doubt_price_names(table: Table, key: str, is_chosen: bool, job: Job) -> None:
    for name in names_of(table, key)[is_chosen:]:
        if is_other_commodity(name) or re.search(_NOT_BUYING, key_of(name)):
            job.warnings.append(f"{quoted(name)} was read as the price of buying electricity, though it may not be.")
