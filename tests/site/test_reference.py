"""docs/site.md names every key and column, with the default and range that the code has."""

import json
import re
from datetime import time
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest

from engine.site.draft import site_tables
from engine.site.settings import Correlation, ManualWindow, Settings
from engine.site.values import field_types, is_record

PAGE = Path(__file__).resolve().parents[2] / "docs" / "site.md"
ELSEWHERE = ("tariff", "sources", "schedule", "notices", "approval", "mqtt")
SECTIONS = {"Top-level keys": Settings}
SECTIONS |= {
    f"[{key}]": kind for key, kind in field_types(Settings).items() if is_record(kind) and key not in ELSEWHERE
}
SECTIONS |= {"[[uncertainty.correlations]]": Correlation, "[[islanding.windows]]": ManualWindow}
SECTIONS |= {f"{table}.csv": row for table, row in site_tables().items()}


def default_of(field):
    """None where the page has to say it in words."""
    if field.is_required():
        return "required"
    if isinstance(field.default, time):
        return f"`{field.default:%H:%M}`"
    if isinstance(field.default, bool) or (isinstance(field.default, str) and field.default):
        return f"`{json.dumps(field.default).strip(chr(34))}`"
    return f"{field.default:.4g}" if isinstance(field.default, int | float) else None


def range_of(model, name):
    if get_origin(kind := field_types(model)[name]) is Literal:
        return ", ".join(f"`{choice}`" for choice in get_args(kind))
    schema = model.model_json_schema()["properties"][name]
    schema = schema.get("anyOf", [schema])[0]
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    return ", ".join(f"{sign} {schema[key]:g}" for key, sign in signs.items() if schema.get(key, 1e9) != 1e9)


@pytest.mark.parametrize("title", SECTIONS)
def test_the_reference_is_whole_and_true(title):
    model = SECTIONS[title]
    section = PAGE.read_text("utf-8").split(f"\n### {title}\n")[1].split("\n#")[0]
    rows = {name: rest.split("|") for name, rest in re.findall(r"^\| `(\w+)` \|(.*)\|$", section, re.MULTILINE)}
    assert list(rows) == [name for name, kind in field_types(model).items() if not is_record(kind)]
    for name, cells in rows.items():
        _, default, limits, meaning = map(str.strip, cells)
        assert meaning and default, name
        assert default_of(model.model_fields[name]) in (None, default), name
        assert limits == range_of(model, name), name
