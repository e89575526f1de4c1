"""The engine names keys, files and commands. A page names the same things as the Site page shows them."""

import re
from functools import cache

from engine.errors import InputError
from engine.site.draft import site_tables
from engine.site.fields import Entry, columns, setting, table_title

SETTINGS = {
    "Place": "name timezone latitude longitude currency step_minutes wind_unit",
    "Grid connection": "grid.connected grid.import_limit_kw grid.export_limit_kw grid.rating_kva",
    "Tariff": "tariff.price_per_mwh tariff.import_adder_per_mwh tariff.export_price_per_mwh grid.demand_charge_per_kw "
    "tariff.fixed_per_month tariff.vat tariff.billing_day tariff.holidays",
    "Outages": "islanding.ride_through_hours islanding.repair_hours islanding.outages_per_year "
    "islanding.survival_hours islanding.accepted_break_seconds islanding.change_over islanding.instant_trip_share "
    "islanding.use_weather lost_load.critical_per_kwh lost_load.ordinary_per_kwh",
    "Inputs": "schedule.run_at schedule.watch_minutes sources.load.scale",
}
"""The keys that a browser can set, by their group."""
_EDITABLE = {key for keys in SETTINGS.values() for key in keys.split()}
_UPLOAD = "under Site, Sources and uploads"
_PHRASES = {
    r"Check it with `daybreak inspect \w+`; settle it under \[sources\.\w+\] in site\.toml": (
        f"Upload it again {_UPLOAD}, to see and settle how it is read"
    ),
    r"check the file with `daybreak inspect load`": f"see how the file is read {_UPLOAD}",
    r"Give (a meter export|a forecast|a file) with --\w+, or name one under \[sources\.\w+\] in site\.toml": (
        rf"Upload \1 {_UPLOAD}"
    ),
    r"name a log under \[sources\.sessions\] in site\.toml": f"upload a charger log {_UPLOAD}",
    r"Name your own files or feeds under \[sources\] in site\.toml": (
        f"Press Set up my site, or upload your own files {_UPLOAD}"
    ),
    r"Set sources\.(load|prices)\.unit or ": "Upload the file again with its unit, set ",
    r"set sources\.prices\.unit": "upload the file again with its unit",
    r"Set sources\.load\.includes to .*": "Say what the meter measures, under Site, Settings.",
    r"(?:with|in) sources\.load\.includes": "and say what the meter measures under Site, Settings",
    r"sources\.load\.includes\b(?!:)": "what the meter measures (Site, Settings)",
    r"Set islanding\.use_weather to true": "Turn on islanding.use_weather",
    r"In site\.toml, ": "The setting ",
    r" \(--timezone\)": "",
}
_TABLE = re.compile(rf"(?<![\w/.-])({'|'.join(site_tables())})\.csv\b")
_KEY = re.compile(r"(\()?(?<![\w./-])([a-z_]+(?:\.[a-z_]+)+)(?![\w/-])(\))?")
_COLUMN = re.compile(r"(?<![\w./'-])[a-z]+(?:_[a-z]+)+(?![\w'-]|\.\w)")
# As engine/jobs/changes.py writes them. A row's name is the user's, and may hold anything.
_CHANGED_CELL = re.compile(rf"(?<![\w.])({'|'.join(site_tables())})\.([^:]+?)(?:\.([a-z_0-9]+))?: ")
_CHANGED_KEY = re.compile(r"(?<![\w.])([a-z_]+(?:\.[a-z_0-9]+)*): (?=.*?(?:→|added|removed))")


@cache
def _column_names() -> dict[str, str]:
    entries = (entry for table in site_tables() for entry in columns(table, "").values())
    return {entry.key: entry.label if entry.unit.startswith("/") else entry.title for entry in entries}


def advice(text: str) -> str:
    """A finding's action. A key that only site.toml can set keeps its name."""
    for pattern, said in _PHRASES.items():
        text = re.sub(pattern, said, text)

    def key(found: re.Match[str]) -> str:
        if found[2] not in _EDITABLE:
            return found[0]
        name = f"“{setting(found[2], '').label}”"
        return f"({name}, in Settings)" if found[1] and found[3] else f"{found[1] or ''}{name}{found[3] or ''}"

    names = _column_names()
    text = _COLUMN.sub(lambda found: f"“{names[found[0]]}”" if found[0] in names else found[0], _KEY.sub(key, text))
    return tables(text)


def tables(text: str) -> str:
    return _TABLE.sub(lambda found: f"the {table_title(found[1])} table", text).replace(" (--timezone)", "")


def tables_named(text: str) -> list[str]:
    return list(dict.fromkeys(_TABLE.findall(text)))


def names_a_setting(text: str) -> bool:
    return "sources.load.includes" in text or any(found[2] in _EDITABLE for found in _KEY.finditer(text))


def setting_title(key: str, currency: str) -> str:
    """The key itself where it is no single setting."""
    entry, parts = _setting(key, currency), key.split(".")
    if entry is None:
        return key
    if parts[0] == "sources" and len(parts) == 3 and key not in _EDITABLE:
        return f"Source of {parts[1]}, {entry.title}"
    if len(parts) == 4 and parts[2].isdigit():
        return f"{parts[1].removesuffix('s').capitalize()} {parts[2]}, {entry.title}"
    return entry.title


def _setting(key: str, currency: str) -> Entry | None:
    try:
        return setting(key, currency)
    except (InputError, KeyError, AttributeError, TypeError):
        return None


def changes(text: str, currency: str = "") -> str:
    """Sentences such as `batteries.store.capacity_kwh: 200 → 120.`"""

    def cell(found: re.Match[str]) -> str:
        table, row, column = found.groups()
        entry = columns(table, currency).get(column)
        what = f"{row}, {entry.title}" if entry else f"{row}.{column}" if column else row
        return f"{table_title(table)} · {what}: "

    keyed = _CHANGED_KEY.sub(lambda found: f"{setting_title(found[1], currency)}: ", text)
    return tables(_CHANGED_CELL.sub(cell, keyed))
