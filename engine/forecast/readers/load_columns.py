"""Which of a table's columns and rows hold the load, and which only stand beside it."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from engine.errors import InputError
from engine.forecast.readers import units
from engine.forecast.readers.choosing import asked_columns, only_column
from engine.forecast.readers.directions import doubt_feed_in, question_direction, question_labels
from engine.forecast.readers.layouts import MISSING, Layout, columns
from engine.forecast.readers.measures import is_letters, stated_unit, unit_columns
from engine.forecast.readers.quantities import candidates
from engine.forecast.readers.reading import Job, listing
from engine.forecast.readers.registers import (
    FROM_GRID,
    GENERATION,
    IMPORT,
    by_tariff,
    device,
    is_feed_in,
    is_other_commodity,
    is_register_column,
    phases,
    role,
    take_turns,
    tariff,
    widened,
)
from engine.forecast.readers.time_columns import TimeColumns
from engine.tables import Table, key_of
from engine.tables.table import quoted

DEVICE_COLUMNS = ("pv_kw", "wind_kw", "batteries_kw", "generators_kw", "lots_kw")
IS_GROSS = "stands beside production, so it was taken for the load itself, with no generation netted off."
_NEUTRAL = "value|reading|total|site|mains|house|building|wert|waarde"
_NET = r"(^|_)net(_|$)"
_BOUND = r"(^|_)((max|min)(imum)?|contract(ed)?|subscribed)(_|$)"
# Not a tariff's energy, such as "Peak load (kWh)", nor its power, such as "Off-peak demand".
_PEAK = r"^peak_(demand|power|load)(_[km]?w)?$"
_INTERVALS_IN_AN_HOUR = (1, 2, 3, 4, 6, 12, 30, 60)


@dataclass(frozen=True)
class LoadColumns:
    imports: list[str]
    title: str
    """Of the column in which the file has the values."""
    exports: list[str]
    others: dict[str, str]
    """By their names in the plain layout: reactive load, and what the site's devices measured."""
    beside: tuple[str, ...]


def load_columns(
    table: Table, when: TimeColumns, names: list[str], layout: Layout, job: Job
) -> tuple[Table, LoadColumns]:
    """Also the table, which has a column for each register where it had a row for each."""
    keys = candidates(table, when)
    asked = asked_columns(
        table,
        names,
        job,
        lambda key: key in keys and _role(table, key) == "load",
        lambda found: _are_registers(table, found),
    )
    imports = asked or columns(table, layout.value)[:1] or _imports(table, keys, job)
    question_labels(table, job)
    title = table.title(imports[0])
    beside: list[str] = []
    if len(imports) == 1 and (labels := _register_labels(table, when, imports[0], job)):
        times = when.keys + (when.end.keys if when.end else [])
        unit = next(iter(unit_columns(table, imports[0])), None)
        if unit and unit not in labels and len(set(map(role, table.distinct(unit)[:20]))) > 1:
            labels.append(unit)  # one label may stand for both active and reactive energy
        beside = [table.title(key) for key in keys if key not in (*imports, *labels)]
        table, keys = widened(table, imports[0], labels, list(dict.fromkeys(times)), unit)
        named = [key for key in keys if job.summed and _role(table, key) not in ("export", "reactive")]
        asked, imports = [], named or _imports(table, keys, job)
    else:
        question_direction(table, imports, [*when.keys, *imports, *filter(partial(_varies, table), keys)], job)
    if foreign := [table.title(key) for key in imports if units.other_commodity(table.title(key))]:
        raise job.refuse(
            "This column holds gas, water or heat, not electricity", "Check the file", f"column {foreign[0]}"
        )
    rest = [key for key in keys if key not in imports]
    rivals = [key for key in rest if _role(table, key) == "load" and not _is_sold(table, key, keys)]
    unsold = [key for key in rest if _role(table, key) in ("load", "other") and not _is_sold(table, key, keys)]
    turning, filling = _fill_holes(table, imports, [key for key in unsold if key not in DEVICE_COLUMNS])
    if filling:
        job.warnings.append(
            f"{listing(map(table.title, filling))} counts only while the load is zero, and was left out. If it is "
            "export, put 'export' in its name. If it is a tariff's import, name all the registers with --select."
        )
    if turning and not asked:
        said = job.joined if all(tariff(table.title(key)) for key in turning) else job.warnings
        said.append(
            f"{listing(map(table.title, turning))} counts only while the rest do not, so it was added as import."
        )
        imports = imports + turning
        rest, rivals = ([key for key in group if key not in turning] for group in (rest, rivals))
    if asked and (parts := turning or (rivals if rivals and _are_registers(table, imports + rivals) else [])):
        job.warnings.append(f"This is only part of the import: {listing(map(table.title, parts))} was not added.")
    if not asked:
        _doubt_rivals(table, imports, rivals, job)
    # Beside its net or the site's consumption, the one import still has the export to itself.
    from_grid = [key for key in imports + rivals if re.search(FROM_GRID, key) and not re.search(_NET, key)]
    are_loads = all(_role(table, key) == "load" or key in turning for key in imports)
    one_meter = (not (asked and rivals) or from_grid == imports) and are_loads
    exports = [key for key in rest if _role(table, key) == "export" or _is_sold(table, key, keys)]
    # An inverter's portal gives consumption beside production. That is the load itself, with no export to set off.
    produced = {key for key in rest if re.search(GENERATION, key) and device(key)} - {*exports, *DEVICE_COLUMNS}
    is_gross = produced and re.search("consum|verbr|load", key_of(title)) and not _rests(table, imports, exports)
    if is_gross := is_gross and _numbers(table, imports).le(0).all(axis=1).mean() < 0.02:
        exports = []
        job.joined.append(f"{quoted(title)} {IS_GROSS}")
    sold = exports
    exports = _one_quantity(table, [key for key in exports if key not in DEVICE_COLUMNS]) if one_meter else []
    others = {key: key for key in DEVICE_COLUMNS if key in rest}
    reactive = (
        ["load_kvar"]
        if layout.plain and "load_kvar" in table.titles
        else [key for key in rest if _role(table, key) == "reactive"]
    )
    if len(reactive) == 1 and one_meter:
        others["load_kvar"] = reactive[0]
    elif reactive:
        job.notes.append("Reactive power was left out: it is not clear which column goes with the load.")
    if lost := [table.title(key) for key in sold if not exports] + [name for name in beside if role(name) == "export"]:
        job.warnings.append(
            f"The export in {listing(lost)} was left out: it is not clear that it goes with this "
            "load. If it does, keep only this meter's import and export in the file."
        )
    if left := [table.title(key) for key in rest if key not in (*exports, *others.values())] + beside:
        job.joined.append(f"Left out {listing(left)}, taken not to be the load.")
    return table, LoadColumns(imports, title, exports, others, () if is_gross else tuple(left))


def _doubt_rivals(table: Table, imports: list[str], rivals: list[str], job: Job) -> None:
    """Warns of columns that were passed over only because their names say nothing."""
    # A column that states its unit, or is named as a bound, was weighed against the load already.
    unweighed = [key for key in rivals if not re.search(rf"(?i)[(\[%]|{_BOUND}", f"{key}_{table.title(key)}")]
    unweighed = [key for key in unweighed if not stated_unit(table, key, units.power) and len(table.distinct(key)) > 2]
    twins = {table.title(key).partition(" #")[0] for key in imports}
    unweighed = [key for key in unweighed if table.title(key).partition(" #")[0] not in twins]
    if unweighed and not _are_registers(table, rivals * (len(rivals) > 1) or imports + rivals):
        names = listing(map(table.title, unweighed), 5)
        job.warnings.append(f"{names} was not read. If it is the load or a part of it, name it with --select.")


def _rests(table: Table, imports: list[str], exports: list[str]) -> bool:
    """Whether the import is mostly nothing while there is export, as a grid meter's is and a load is not."""
    values = _numbers(table, imports + exports)
    return bool(values.loc[values[exports].abs().gt(0).any(axis=1), imports].eq(0).all(axis=1).mean() > 0.5)


def _fill_holes(table: Table, imports: list[str], others: list[str]) -> tuple[list[str], list[str]]:
    """Of the columns that count only while the load is zero: further registers, and those that may be export."""
    unit = stated_unit(table, imports[0], units.power)
    sizes = {key: stated_unit(table, key, units.power) for key in others[:24] if not units.is_money(table.title(key))}
    others = [key for key, size in sizes.items() if (size and size.per_interval) == (unit and unit.per_interval)]
    turning: list[str] = []
    filling: list[str] = []
    if not others:
        return turning, filling

    def counted(keys: list[str]) -> np.ndarray:
        values = _numbers(table, keys)
        rises = values.ffill().diff().fillna(0)
        are_totals = (rises.ge(0).all().all() or rises.le(0).all().all()) and values.min().min() > 0
        return (rises if are_totals else values).abs().sum(axis=1).to_numpy()

    load = counted(imports)
    for key in others if (load == 0).mean() > 0.02 else ():
        try:
            own = counted([key])
        except InputError:  # a column that is not read need not hold numbers
            continue
        fills, overlaps = ((own > 0) & (load == 0)).sum(), ((own > 0) & (load > 0)).sum()
        if fills <= 0.02 * len(load) or overlaps > 0.2 * fills or len(np.unique(own)) < 3:
            continue
        # A tariff takes over at a stroke. Import fades before export begins, and many intervals have both.
        handing = (load > 0) & (np.r_[own[1:] > 0, False] | np.r_[False, own[:-1] > 0])
        is_abrupt = not overlaps and handing.any() and np.median(load[handing]) > 0.7 * np.median(load[load > 0])
        is_import = _role(table, key) == "load" and unit and unit.per_interval
        (turning if is_import or (is_abrupt and unit) else filling).append(key)
    return turning, filling


def _varies(table: Table, key: str) -> bool:
    return len(set(table.sample(key))) > 1


def _role(table: Table, key: str) -> str:
    own = [text for column in unit_columns(table, key) if key in column for text in table.frame[column].unique()[:3]]
    return role(" ".join([table.title(key), *own]))


def _is_sold(table: Table, key: str, keys: list[str]) -> bool:
    """Feed-in is export, unless the table has a feed-out, or nothing else that could be import."""
    titles = [table.title(other) for other in keys if _role(table, other) != "other"]
    is_alone = all(is_feed_in(title) for title in titles if role(title) == "load")
    return is_feed_in(table.title(key)) and _role(table, key) == "load" and not is_alone


def _imports(table: Table, keys: list[str], job: Job) -> list[str]:
    def named(key: str, pattern: str) -> object:
        return re.search(pattern, key_of(table.title(key)))

    found = [key for key in keys if _role(table, key) == "load" and not _is_sold(table, key, keys)]
    if keys and not found:
        cause = f"{listing(map(table.title, keys), 5)} does not look like the site's load"
        raise job.refuse(cause, "If it is, name it with --column")
    found = [key for key in found if key not in DEVICE_COLUMNS] or found
    likely = [
        key for key in found if stated_unit(table, key, units.power) or named(key, IMPORT) or tariff(table.title(key))
    ]
    found = [key for key in found if key in likely or re.fullmatch(_NEUTRAL, key)] if likely else found
    if given := units.power(job.options.unit or ""):
        sizes = {key: stated_unit(table, key, units.power) for key in found}
        found = [key for key, size in sizes.items() if not size or size.same_size(given)] or found
    found = [key for key in found if not named(key, _BOUND)] or found
    if sum(bool(tariff(table.title(key))) for key in found) == 1:
        rest = [key for key in found if not named(key, _PEAK)]
        found = rest if any(stated_unit(table, key, units.power) for key in rest) else found
    found = _one_quantity(table, found) or [only_column(table, found, job)]
    if len(found) == 1 and named(found[0], f"{_BOUND}|{_PEAK}"):
        job.warnings.append(f"{quoted(table.title(found[0]))} was read as the mean load, though it may be a bound.")
    if is_feed_in(table.title(found[0])) and not any(named(key, "feed_?out") for key in keys):
        doubt_feed_in(table.title(found[0]), job)
    return found


def _numbers(table: Table, keys: list[str]) -> pd.DataFrame:
    marks = {cell.lower() for key in keys for cell in table.frame[key][is_letters(table.frame[key])].unique()}
    return pd.DataFrame({key: table.numbers(key, (*MISSING, *marks)) for key in keys})


def _one_quantity(table: Table, keys: list[str]) -> list[str]:
    """The columns to add up, if these are one quantity: by tariff, with its total, or twice over. Else none."""
    if len(keys) < 2 or _are_registers(table, keys):
        return keys
    if len(keys) > 12:
        return []
    values = _numbers(table, keys)
    for key in keys:
        rest = [other for other in keys if other != key]
        if len(rest) > 1 and _are_registers(table, rest) and _alike(values[key].sum(), values[rest].sum().sum()):
            return [key]
    if len(keys) > 2:
        return []
    sizes = [stated_unit(table, key, units.power) for key in keys]
    if sizes[0] and sizes[1] and sizes[0].per_interval != sizes[1].per_interval:
        both = (values * [sizes[0].factor, sizes[1].factor]).dropna()
        energy, power = keys if sizes[0].per_interval else keys[::-1]
        misfit = min((both[power] - count * both[energy]).abs().sum() for count in _INTERVALS_IN_AN_HOUR)
        # The energy gives the mean, whether the power is the mean or the interval's peak.
        return [energy] if misfit < 0.1 * both[power].abs().sum() else []
    few, many = sorted(keys, key=lambda key: values[key].count())
    same_name = len({re.sub(r"[\d_]+|min(ute)?s?|hour(ly)?|daily", "", key) for key in keys}) == 1
    sums = values.groupby(values[few].notna().cumsum()).sum()
    add_up = ((sums[few] - sums[many]).abs() <= 0.05 * sums[few].abs()).mean() >= 0.5
    return [many] if same_name and add_up and values[many].count() > 1.8 * values[few].count() else []


def _alike(one: float, other: float) -> bool:
    return abs(one - other) <= 0.02 * abs(one)


def _are_registers(table: Table, keys: list[str]) -> bool:
    """Whether the columns are one meter's registers, each for another tariff or phase."""
    titles = [table.title(key) for key in keys]
    if len(keys) > 12 or len(set(map(role, titles))) > 1:
        return False
    if phases(titles) == titles:
        return True
    sizes = [stated_unit(table, key, units.power) for key in keys]
    if by_tariff(titles):
        # A peak and a low in kW may be statistics of one load.
        return not any(size and not size.per_interval for size in sizes) or take_turns(_numbers(table, keys))
    stems = {re.sub(r"\d", "", key_of(title)) for title in titles}
    if len(stems) > 1 or not re.search("import|export|elec|regist|return", stems.pop()):
        return False
    values = _numbers(table, keys)
    return take_turns(values) or (
        take_turns(values.diff().iloc[1:]) and bool((values.diff().fillna(0) >= 0).all().all())
    )


def _register_labels(table: Table, when: TimeColumns, key: str, job: Job) -> list[str]:
    """The columns that say which register a row is of. One that only names the hour's tariff does not."""
    labels = [other for other in table.titles if other not in (key, *when.keys) and is_register_column(table, other)]
    repeats = table.frame.duplicated(when.keys).sum()
    return [job.summed] * bool(job.summed) + [
        other
        for other in labels
        if re.search("register|entity|sensor|channel", other)
        or any(role(label) == "export" or is_other_commodity(label) for label in table.frame[other].unique())
        or table.frame.duplicated([*when.keys, other]).sum() < repeats - len(table.frame) / 10
    ]
