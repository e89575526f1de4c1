"""A plan as a formatted Excel workbook."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import xlsxwriter
from xlsxwriter.worksheet import Worksheet

from engine.assess.plan import Plan
from engine.errors import refuse
from engine.store.exports.briefing import survival_note, survival_words
from engine.store.exports.document import approval_words, local, plan_tables, printable, status_words
from engine.store.schema import Entry

EXCEL_ROWS = 1_048_576
_FIRST_ROW = 2
_STYLES: dict[str, dict[str, object]] = {
    "title": {"bold": True, "font_size": 15},
    "stamp": {"italic": True, "font_color": "#555555"},
    "head": {"bold": True, "bg_color": "#DFE5EC", "bottom": 1, "valign": "top"},
    "label": {"bold": True, "valign": "top"},
    "prose": {"text_wrap": True, "valign": "top", "align": "left"},
    "figure": {"num_format": "#,##0.00", "align": "left"},
    "amount": {"num_format": "#,##0.00"},
    "fine": {"num_format": "0.0000"},
    "time": {"num_format": "yyyy-mm-dd hh:mm", "align": "left"},
    "plain": {},
}


def workbook(plan: Plan, entry: Entry) -> bytes:
    sink = io.BytesIO()
    with xlsxwriter.Workbook(sink, {"in_memory": True}) as book:
        book.set_properties({"title": f"Daybreak plan {plan.id}", "comments": approval_words(entry)})
        writer = _Writer(book, f"Plan {plan.id} · {entry.status} · {approval_words(entry)}", entry.timezone)
        writer.summary(plan, entry)
        summary = plan.summary
        writer.notes("Findings", summary.findings, severity=10, cause=60, consequence=50, action=50)
        writer.notes("Sources", summary.sources, kind=10, status=11, origin=34, detail=70, attribution=34)
        writer.power(plan.tables["devices"])
        for name, table in plan_tables(plan).items():
            writer.table(name.replace("_", " ").capitalize(), table)
    return sink.getvalue()


class _Writer:
    def __init__(self, book: xlsxwriter.Workbook, stamp: str, timezone: str) -> None:
        self.book, self.stamp, self.timezone = book, stamp, timezone
        self.styles = {name: book.add_format(style) for name, style in _STYLES.items()}

    def sheet(self, name: str) -> Worksheet:
        sheet = self.book.add_worksheet(name)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        self.put(sheet, 0, 0, self.stamp, "stamp")
        return sheet

    def put(self, sheet: Worksheet, row: int, column: int, value: Any, style: str) -> None:
        # Never the generic `write`, which turns some text into formulas and links.
        if isinstance(value, str):
            sheet.write_string(row, column, value, self.styles[style])
        elif isinstance(value, bool):
            sheet.write_boolean(row, column, value)
        elif isinstance(value, pd.Timestamp):
            sheet.write_datetime(row, column, value, self.styles["time"])
        elif isinstance(value, int | float) and math.isfinite(value):
            sheet.write_number(row, column, value, self.styles[style])

    def summary(self, plan: Plan, entry: Entry) -> None:
        summary, indices, zone, money = plan.summary, plan.summary.indices, self.timezone, plan.summary.currency
        rows: list[tuple[str, object]] = [
            ("Verdict", summary.verdict),
            ("Plan", plan.id),
            ("Kind", summary.kind.replace("_", "-")),
            ("Approval", approval_words(entry)),
            ("Status", status_words(entry, summary)),
            ("Method", summary.method),
            ("Made", local(summary.created, zone)),
            ("From", local(summary.start, zone)),
            ("To", local(summary.end, zone)),
            *(("Changed", change) for change in summary.changes),
            *(
                ("Window", f"{local(w.start, zone)} to {local(w.end, zone)}, {w.probability:.0%}: {w.reason}")
                for w in summary.windows
            ),
            *([("Storm risk", "Unknown")] if summary.storm_risk == "unknown" else []),
            ("Critical load lasts, at the worst hour", survival_words(plan)),
            *([("    counted", survival_note(plan))] if summary.island and summary.island.under_way else []),
            (f"Cash cost ({money})", summary.cash_cost),
            *((f"    {name.replace('_', ' ')}", cost) for name, cost in summary.cash_costs.items()),
            *((f"Not cash: {name.replace('_', ' ')} ({money})", cost) for name, cost in summary.other_costs.items()),
            *([(f"Cost of readiness ({money})", summary.readiness.cash_cost)] if summary.readiness else []),
            ("Unserved energy, EENS (kWh)", indices.eens_kwh),
            ("    of critical load", indices.critical_eens_kwh),
            ("Security energy (kWh)", indices.security_energy_kwh),
            ("Flexibility held (kWh)", indices.flexibility_held_kwh),
            ("Flexibility used (kWh)", indices.flexibility_used_kwh),
            ("Losses (kWh)", indices.loss_kwh),
            ("Voltage (pu)", f"{indices.v_min_pu:.4f} to {indices.v_max_pu:.4f}"),
            ("Lowest stability index, WSI", f"{indices.wsi:.4f} at bus {indices.weakest_bus}"),
            ("Conventions", "Times start their interval. Power is positive into the feeder. Energy is at the end."),
        ]
        sheet = self.sheet("Summary")
        sheet.hide_gridlines(2)
        sheet.set_column(0, 0, 40)
        sheet.set_column(1, 1, 100)
        self.put(sheet, 1, 0, summary.site, "title")
        for row, (label, value) in enumerate(rows, 3):
            self.put(sheet, row, 0, label, "prose" if label.startswith(" ") else "label")
            self.put(sheet, row, 1, value, "prose" if isinstance(value, str) else "figure")

    def notes(self, name: str, records: Iterable[object], **widths: int) -> None:
        sheet = self.sheet(name)
        for column, (field, width) in enumerate(widths.items()):
            sheet.set_column(column, column, width)
            self.put(sheet, 1, column, field, "head")
            for row, record in enumerate(records, _FIRST_ROW):
                self.put(sheet, row, column, getattr(record, field), "prose")

    def power(self, devices: pd.DataFrame) -> None:
        by_kind = devices.pivot_table("p_kw", "time", "kind", "sum").add_suffix("_kw").reset_index()
        sheet, last = self.table("Power", by_kind), len(by_kind) + 1
        chart = self.book.add_chart({"type": "column", "subtype": "stacked"})
        for column in range(2, len(by_kind.columns) + 1):
            values, times = (["Power", _FIRST_ROW, at, last, at] for at in (column, 1))
            chart.add_series({"name": ["Power", 1, column], "values": values, "categories": times, "gap": 20})
        chart.set_title({"name": "Power into the feeder (kW)"})
        chart.set_x_axis({"text_axis": True, "num_format": "ddd hh:mm", "label_position": "low"})
        chart.set_size({"width": 860, "height": 400})
        sheet.insert_chart(_FIRST_ROW, len(by_kind.columns) + 2, chart)

    def table(self, name: str, table: pd.DataFrame) -> Worksheet:
        if len(table) + _FIRST_ROW > EXCEL_ROWS:
            raise refuse(f"The {name} table has more rows than Excel holds", "Export CSV or Parquet")
        # Excel knows no zones: UTC text keeps the instant, and the local clock beside it is for reading.
        columns: list[tuple[str, Sequence[object]]] = []
        for title, values in printable(table).items():
            columns.append((str(title), values.tolist()))
            if isinstance(table[title].dtype, pd.DatetimeTZDtype):
                clock = table[title].dt.tz_convert(self.timezone).dt.tz_localize(None)
                columns.append((f"local_{title}", clock.tolist()))
        sheet = self.sheet(name)
        for column, (title, cells) in enumerate(columns):
            fine = title.endswith(("_pu", "wsi", "loading", "probability", "rate"))
            style = "fine" if fine else "amount" if cells and isinstance(cells[0], float) else "plain"
            longest = max((len(cell) for cell in set(cells) if isinstance(cell, str)), default=9)
            sheet.set_column(column, column, min(max(len(title) + 4, 17 if "local_" in title else longest + 2), 40))
            self.put(sheet, 1, column, title, "head")
            for row, cell in enumerate(cells, _FIRST_ROW):
                self.put(sheet, row, column, cell, style)
        sheet.freeze_panes(_FIRST_ROW, 0)
        sheet.repeat_rows(0, 1)
        if columns:
            sheet.autofilter(1, 0, len(table) + 1, len(columns) - 1)
        return sheet
