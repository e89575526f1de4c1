"""Tables, a page at a time."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from dash import html

from dashboard.ui.markup import Node
from dashboard.ui.parts import attributes, link_button
from dashboard.ui.view import View

Item = TypeVar("Item")
NARROW_COLUMNS = 4


def table(name: str, headers: Sequence[str], rows: Iterable[Sequence[Node]]) -> Node:
    """A header that starts with `>` heads a column of numbers."""
    styles = ["number" if header.startswith(">") else None for header in headers]
    head = [
        html.Th(header.removeprefix(">") or html.Span("Actions", className="unseen"), className=style, scope="col")
        for header, style in zip(headers, styles, strict=True)
    ]
    # On a phone each row of a wide table is a block, and each cell carries its column's name.
    wide = len(headers) > NARROW_COLUMNS
    marks = [attributes(data_label=header.removeprefix(">") if wide else None) for header in headers]
    body = [
        html.Tr(
            [html.Td(cell, className=style, **mark) for cell, style, mark in zip(cells, styles, marks, strict=True)]
        )
        for cells in rows
    ]
    content = html.Table([html.Thead(html.Tr(head)), html.Tbody(body)], className="wide" if wide else None)
    return html.Div(content, className="table", tabIndex=0, role="group", **attributes(aria_label=name))


def page_of(view: View, items: Sequence[Item], key: str = "page", size: int = 20) -> tuple[Sequence[Item], Node]:
    """The items on the page that the address names under `key`, and the links to its neighbours."""
    last = max(1, -(-len(items) // size))
    page = min(max(view.query.get(key, 1, type=int), 1), last)
    shown = items[(page - 1) * size : page * size]
    if last == 1:
        return shown, None
    first = (page - 1) * size + 1
    links = [
        link_button(text, view.link(**{key: target}), small=True)
        for text, target in (("Previous", page - 1), ("Next", page + 1))
        if 1 <= target <= last
    ]
    return shown, html.Div([f"{first:,}–{first + len(shown) - 1:,} of {len(items):,}", *links], className="row pager")


def paged_table(
    view: View,
    name: str,
    headers: Sequence[str],
    items: Sequence[Item],
    cells: Callable[[Item], Sequence[Node]],
    *,
    key: str = "page",
    size: int = 20,
) -> Node:
    shown, pager = page_of(view, items, key, size)
    return html.Div([table(name, headers, map(cells, shown)), pager])
