"""A plan as a folder of CSV or Parquet tables, with summary.json."""

import json
import re

import pandas as pd

from engine.assess.plan import Plan
from engine.store.exports.destination import SUMMARY
from engine.store.exports.document import identity, plan_tables, printable, summary_document
from engine.store.format import to_parquet
from engine.store.schema import Entry

# What a spreadsheet would run. A leading apostrophe is doubled, so that dropping one always gives the name back.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r']")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


def csv_files(plan: Plan, entry: Entry) -> dict[str, bytes]:
    return _with_summary({f"{name}.csv": csv_table(table) for name, table in plan_tables(plan).items()}, plan, entry)


def parquet_files(plan: Plan, entry: Entry) -> dict[str, bytes]:
    stamp = {"daybreak": json.dumps(identity(entry))}
    files = {f"{name}.parquet": to_parquet(t.reset_index(drop=True), stamp) for name, t in plan_tables(plan).items()}
    return _with_summary(files, plan, entry)


def _with_summary(files: dict[str, bytes], plan: Plan, entry: Entry) -> dict[str, bytes]:
    summary = summary_document(plan, entry) | {"files": list(files)}
    return {SUMMARY: json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n", **files}


def csv_table(table: pd.DataFrame) -> bytes:
    shown = printable(table)
    for name, column in table.items():
        if column.dtype.kind == "b":
            shown[name] = column.map({True: "true", False: "false"})
        elif column.dtype.kind == "O":
            shown[name] = column.map({value: _as_text(value) for value in column.dropna().unique()})
    # With CR LF, as RFC 4180 has it, a name that holds either character is quoted.
    return shown.to_csv(index=False, lineterminator="\r\n").encode()


def _as_text(value: object) -> object:
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value
