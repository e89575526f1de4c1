"""The site's tables in a grid. assets/sheets.js holds what is typed there, until it is sent for review."""

import json
import re
import secrets
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from dash import html
from dash_ag_grid import AgGrid
from flask import Flask, jsonify, request
from pydantic import TypeAdapter, ValidationError
from werkzeug.wrappers import Response

from dashboard.pages.site import edits
from dashboard.pages.site.controls import in_labels
from dashboard.server.context import current_context, operator_only
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View, address
from engine.errors import InputError, Problem, refuse
from engine.site.answers import NAMEPLATES
from engine.site.draft import name_column, site_tables
from engine.site.editing import OWN, Editor, Sheet, names_a_file
from engine.site.fields import columns, table_title
from engine.site.schema import Site

CHECK = "/_site/check"
FEW_COLUMNS = 7
_SHEETS = TypeAdapter(dict[str, Sheet])
_PLACE = re.compile(r"row (\d+)(?:, column (\w+))?")


def render(view: View) -> Node:
    site, table = view.site, view.query.get("table", "buses")
    if table not in site_tables():
        raise refuse(f"A site has no table {table!r}")
    sheet, editable = Editor(view.context.site_dir).sheet(table), edits.may_edit(view)
    described = {
        "table": table,
        "grid": (grid := f"sheet-{secrets.token_hex(4)}"),
        "check": CHECK if editable else None,
        "columns": _columns(site, table, sheet),
        "onlyBus": site.buses[0].bus if len(site.buses) == 1 and table != "buses" else None,
        **asdict(sheet),
    }
    how = "Type in a cell, or paste from a spreadsheet: with its header, columns and rows go by their names. "
    body = [
        parts.muted(f"{how * editable}A value in italics is a default."),
        html.P(className="sheet-conflict form-error", role="alert"),
        html.Div(AgGrid(id=grid, getRowId="params.data.id", style={"height": "100%"}), className="sheet-grid"),
        html.P(className="sheet-pasted", role="status"),
        html.P(className="sheet-help"),
        html.Ul(className="sheet-problems", **parts.attributes(aria_live="polite", aria_label="Problems")),
    ]
    tools = [
        _tool("columns", "All columns", aria_pressed="false"),
        _tool("copy", "Copy the table"),
        [_tool("add", "Add a row"), _tool("remove", "Remove the row")] if editable else None,
    ]
    review = forms.action_form(view, "review_sheets", "Review the changes", inline=True)
    foot = html.Div([review, _tool("discard", "Discard my edits", small=False), html.P(role="status")], className="row")
    return [
        _tables(site, table),
        parts.card(
            table_title(table),
            html.Div(body, className="sheet", **parts.attributes(data_sheet=json.dumps(described))),
            html.Div(foot, className="sheet-foot") if editable else None,
            note=f"{table}.csv",
            tools=parts.row(*tools),
        ),
    ]


def _tool(name: str, text: str, small: bool = True, **marks: str) -> Node:
    return html.Button(
        text, type="button", className="button" + " small" * small, **parts.attributes(data_tool=name, **marks)
    )


def _tables(site: Site, current: str) -> Node:
    links = [
        html.A(
            [table_title(table), html.Small(len(site.table(table))) if site.table(table) else None],
            href=address("/site", tab="tables", table=table),
            # Until a second bus is being added.
            hidden=table == "lines" != current and len(site.buses) == 1,
            **parts.attributes(aria_current="page" if table == current else None, data_table=table),
        )
        for table in site_tables()
    ]
    return html.Nav(links, className="sheet-tables", **parts.attributes(aria_label="Tables"))


def _columns(site: Site, table: str, sheet: Sheet) -> list[dict[str, Any]]:
    entries = columns(table, site.settings.currency)
    usual = {*NAMEPLATES.get(table, ()), "name", "load_kw", "critical_kw"}
    if any(row.get("fuel_gallons") for row in sheet.rows) and not any(row.get("fuel_litres") for row in sheet.rows):
        usual = {key.replace("litres", "gallons") for key in usual}
    found = [
        {
            **{key: getattr(entry, key) for key in ("key", "label", "unit", "help", "default", "choices")},
            "number": entry.kind in (float, int),
            "fixed": names_a_file(entry.key),
            "usual": not entry.default or entry.key in usual or len(entries) <= FEW_COLUMNS,
        }
        for entry in entries.values()
    ]
    own = dict.fromkeys(key for row in sheet.rows for key in row if key.startswith(OWN))
    mine = {"unit": "your own", "help": "Daybreak keeps this column, and does not read it.", "usual": True}
    return found + [{"key": key, "label": key.removeprefix(OWN), "choices": [], "own": True, **mine} for key in own]


def _sent(text: str | bytes) -> dict[str, Sheet]:
    try:
        return _SHEETS.validate_json(text)
    except ValidationError:
        raise refuse("The edits did not arrive whole", "Reload the page") from None


def at_cell(problem: Problem) -> dict[str, Any]:
    """A rule over several columns marks each one that it names."""
    table, place = problem.file.removesuffix(".csv"), _PLACE.fullmatch(problem.place)
    if table not in site_tables() or not place:
        return {"text": str(problem)}
    entries = columns(table, "")
    named = [place[2]] if place[2] else [key for key in re.findall(r"\w+_\w+", problem.cause) if key in entries]
    what = str(Problem(*(in_labels(text, entries.values()) for text in (problem.cause, problem.remedy))))
    where = f"{table_title(table)}, row {place[1]}" + (f", {entries[place[2]].label}" if place[2] in entries else "")
    cell = {"table": table, "row": int(place[1]) - 1, "columns": named or [name_column(table)]}
    return {"text": f"{where}: {what}", "what": what, **cell}


def review(view: View, fields: Fields) -> Done:
    sheets: Mapping[str, Sheet] = _sent(fields.get("sheets", "{}"))
    try:
        change = edits.editor(view).with_sheets(sheets)
    except InputError as error:
        more = f"\nAnd {len(error.problems) - 1} more." * (len(error.problems) > 1)
        raise refuse(f"Nothing was saved. {at_cell(error.problems[0])['text']}{more}") from None
    return edits.offer(view, change, address("/site", tab="tables", table=view.query.get("table")), tuple(sheets))


def add_cell_check(server: Flask) -> None:
    @server.post(CHECK)
    @operator_only
    def check_cells() -> Response:
        """What a review would refuse. It writes nothing."""
        context = current_context()
        try:
            Editor(context.site_dir, context.service.overrides).with_sheets(_sent(request.get_data()))
        except InputError as error:
            return jsonify([at_cell(problem) for problem in error.problems])
        return jsonify([])
