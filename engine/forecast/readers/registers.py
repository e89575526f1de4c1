"""A meter's registers: which count import, which export, and how those of several tariffs add up."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from engine.forecast.readers import units
from engine.tables import Table, key_of, limits

REACTIVE = r"reactive|reactief|reaktiv|blind|varh?(_|$)|inducti|capaciti"
IMPORT = (
    r"load|demand|consum|consom|usage|import|verbr|bezug|bezogen|last|afname|of+take|forbruk|power|leistung|energ|deliver|"
    r"levering|elec|strom|stroom|prelev|soutir|purchas|from_grid|general|feed_?in|(^|_)1_(8|29)_\d"
)
FROM_GRID = r"import|deliver|from_grid|bezug|bezogen|afname|of+take|purchas|prelev|soutir|(^|_)1_(8|29)_\d(_|$)"
_EXPORT = (
    r"export|einspeis|eingespeist|terug|return|inje[ck]|surplus|received|reverse|to_grid|feed_?out|sold|vertid|exced|immess|"
    r"ruck(lief|speis)|(^|_)2_(8|29)_\d|"
    # A grid meter's "production" is what leaves the site. An inverter counts by no tariff.
    r"produc[a-z]*_tarif|electricity_meter_(energy|power)_production"
)
_EXPORT_CODE = r"(?<![\w+-])([AP][-−]|[-−][AP])(?![\w+-])|\d-\d+:2\.[4-9]\.\d"
_NOT_ELECTRIC = (
    r"(^|_)(gas|gaz|aardgas|erdgas|water|wasser|eau|steam|(?<!electric_)heat|district_heating|warmte|(fern)?warme)"
    r"(_|$)|^(gas|water|wasser)"
)
# A register of its own for what the utility switches, though the same name may be a heat meter's or a submeter's.
HEATER = r"hot_?water|water_heat(?:er|ing)|storage_heat(?:ers?|ing)|warm_?wa(?:ss|t)er"
_APPLIANCES = rf"pump|heater|boiler|plant|treatment|works|tower|station|street|{HEATER}"
GENERATION = r"generat|produ[ckz]|erzeug|opwek|yield|(^|_)(pv|solar)(_|$)"
_NOT_LOAD = (
    rf"{GENERATION}|(^|_)(wind|batter(y|ies)|soc|temp|co2|pf|cos_?phi)(_|$)|factor|apparent|"
    r"kvah?(_|$)|volt|current(?!_(power|load|demand|consum))|frequen|temperat|humid|carbon|emission|^(tariff?|rate)$|"
    r"pressure|extra_device"
)
_TARIFF = (
    r"(?<![a-z0-9])(?:(?:t|tariff?|tarief|rate|f|p|e)_?[1-6]|[12]_8_[1-9]|(?:(?:super_)?off|on|mid|part)?_?peak|shoulder|"
    r"weekday|weekend|day|night|dag|nacht|tag|jour|nuit|low|high|normal|normaal|laag|hoog|dal|piek|[hn]t|h[pc]|pleines|creuses|"
    r"(?:hoch|nieder)tarif|punta|llano|valle|(?:controlled(?:_load)?|dedicated_circuit|cl)(?:_?[12])?|general|anytime|"
    rf"{HEATER})(?![a-z0-9])"
)
_PHASE = r"(?<![a-z0-9])(?:(?:ph|f)ase_?(?:l?[123]|[abc])|l[123])(?![a-z0-9])"
_FILLERS = r"\d+|tarif+|tarief|rate|heures|load|usage|use|consumption|import|[km]?wh?"
NOT_WHOLE = r"self_?consum|eigenverbr|autoconsum|direkt_?verbr|(^|_)(dis)?charg(e|ing)_|inverter|wechselrichter"
_UNLIKELY = rf"{NOT_WHOLE}|forecast|prognos|peak_(demand|power)|(^|_)(max|min|last_year)(_|$)"
_MOST_REGISTERS = 12
_DEVICES = {
    "batteries": r"batter|speicher|powerwall",
    "generators": r"generator|genset",
    "lots": r"charger|wallbox|(^|_)ev(_|$)",
    "wind": r"turbine|(^|_)wind(_|$)",
    "pv": GENERATION,
}


def role(name: str) -> str:
    """What a column or a row's label counts: `export`, `reactive`, `other`, or `load` if nothing speaks against it."""
    key = key_of(name)
    if re.search(REACTIVE, key):
        return "reactive"
    if is_other_commodity(name) or units.is_money(name):
        return "other"
    is_export = re.search(_EXPORT, key) or re.search(_EXPORT_CODE, name)
    if is_export and not re.search("(^|_)net(_|$)|import.*export", key):
        return "other" if re.search("limit|max|volt|temp|kvah?(_|$)", key) else "export"
    return "other" if re.search(_NOT_LOAD, key) else "load"


def device(name: str) -> str | None:
    """The kind of device that a column's name speaks of. Generation with no other word is taken for PV."""
    key = key_of(name)
    if re.search(r"speed|gust|radia|(^|_)(dir|m_?2|m_s|km_h|mph)", key) or units.is_money(name):
        return None
    return next((kind for kind, pattern in _DEVICES.items() if re.search(pattern, key)), None)


def is_other_commodity(name: str) -> bool:
    key = key_of(name)
    return bool(re.search(_NOT_ELECTRIC, key) and not re.search(_APPLIANCES, key)) or units.other_commodity(name)


def is_feed_in(name: str) -> bool:
    """Most mean by it what goes to the grid, and some what comes from it."""
    return bool(re.search("feed_?in|^(netz_?)?lieferung", key_of(name)))


def tariff(name: str) -> tuple[str, ...]:
    """The words of a name that tell a tariff."""
    return tuple(word.strip("_") for word in re.findall(_TARIFF, key_of(name)))


def by_tariff(names: list[str]) -> bool:
    """Whether the names differ in a tariff and in nothing else: "High Street" and "General Hospital" do not."""
    # A word that all share, as the P1 of a Dutch meter, tells no tariff.
    shared = set.intersection(*(set(tariff(name)) for name in names)) if len(names) > 1 else set()
    tariffs = [tuple(word for word in tariff(name) if word not in shared) for name in names]
    words = [re.sub(_TARIFF, "", key_of(name)).split("_") for name in names]
    rests = {frozenset(word for word in own if word and not re.fullmatch(_FILLERS, word)) for own in words}
    return all(tariffs) and len(set(tariffs)) == len(names) and len(rests) == 1


def is_phase(name: str) -> bool:
    return bool(re.search(_PHASE, key_of(name)))


def phases(names: list[str], mark: str = _PHASE) -> list[str]:
    """The first three names that differ in a phase and in nothing else, if there are such."""
    groups: dict[str, list[str]] = {}
    for name in [name for name in names if re.search(mark, key_of(name))]:
        groups.setdefault(re.sub(mark, "", key_of(name)), []).append(name)
    return next((group for group in groups.values() if len(group) == 3), [])


def likeliest_load(names: list[str]) -> str:
    """An answer for --select, to stand in a command."""
    loads = [name for name in names if role(name) == "load"] or names
    loads.sort(key=lambda name: (bool(re.search(_UNLIKELY, key_of(name))), not re.search(FROM_GRID, key_of(name))))
    if len(loads) == 2 and all(map(is_phase, loads)):  # a split-phase service
        return ",".join(loads)
    return ",".join(phases(loads) or phases(loads, r"(?<![a-z0-9])[abc](?![a-z0-9])") or loads[:1])


def is_register_column(table: Table, key: str) -> bool:
    """Whether the column says which of one meter's registers each row is of."""
    labels = table.distinct(key) if len(set(table.sample(key))) <= _MOST_REGISTERS else []
    if (
        not 1 < len(labels) <= _MOST_REGISTERS
        or "" in labels
        or any(units.is_unit(label) and len(label) < 6 for label in labels)
    ):
        return False
    loads = [label for label in labels if role(label) == "load"]
    named = all(re.search(IMPORT, key_of(label)) or tariff(label) or is_phase(label) for label in loads)
    numbered = len({re.sub(r"\d", "", label) for label in loads}) == 1 and re.search("(?i)import|elec|regist", loads[0])
    # One of them may be the total of the others.
    tariffs = any(by_tariff([label for label in loads if label != total]) for total in ["", *loads * (len(loads) > 2)])
    are_parts = numbered or tariffs or phases(loads) == loads
    return bool(loads and named and (len(loads) == 1 or are_parts or any(map(is_feed_in, loads))))


def widened(table: Table, key: str, labels: list[str], times: list[str], unit: str | None) -> tuple[Table, list[str]]:
    """A column for each register, where the table has a row for each, and those columns' keys."""
    frame = table.frame
    names = frame[labels[0]]
    for other in labels[1:]:
        names = names + " " + frame[other]
    limits.check(names.nunique() * len(frame), limits.MAX_CELLS, "cells", table.name)
    # The hour that the clocks repeat has each time twice, and the second goes with the second.
    turn = frame.groupby([*times, names], sort=False).cumcount()
    row = frame.groupby([*times, turn], sort=False).ngroup()
    wide = frame[~row.duplicated()].drop(columns=[key, *labels])
    titles, keys = {column: table.titles[column] for column in wide}, []
    stated = units.power(table.title(key))
    sizes = frame[unit] if unit and not stated else pd.Series(stated.label if stated else "", frame.index, dtype="str")
    for number, name in enumerate(names.unique(), 1):
        own, column = names.eq(name), f"register_{number}"
        for source, target in ((frame[key], column), (sizes, f"{column}_unit")):
            cells = source[own].set_axis(row[own]).reindex(range(len(wide)), fill_value="")
            wide[target], titles[target] = cells.set_axis(wide.index), name
        keys.append(column)
    return replace(table, frame=wide, titles=titles), keys


def take_turns(parts: pd.DataFrame) -> bool:
    """Whether they seldom count in the same interval, as the registers of day and night."""
    counting = np.count_nonzero(np.nan_to_num(parts.to_numpy(dtype=float)), axis=1)
    return bool((counting > 1).sum() <= 0.2 * (counting > 0).sum())


def added(parts: pd.DataFrame) -> pd.Series:
    """The sum of each interval's registers; NaN where one that may have counted is missing."""
    values = parts.to_numpy(dtype=float)
    filled, counted = ~np.isnan(values), np.nan_to_num(values)
    known = filled.all(axis=1)
    if known.mean() < 0.5:  # such a file leaves an idle register empty
        known = filled.any(axis=1)
    elif take_turns(parts):
        known |= counted.any(axis=1)
    return pd.Series(np.where(known, counted.sum(axis=1), np.nan), parts.index)
