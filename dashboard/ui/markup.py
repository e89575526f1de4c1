"""Sends plain HTML to the browser as one component.

Dash gives every component its own state, which makes a table or a long list of choices slow to draw. `compact` folds
each subtree that no callback needs into a `Markup`, which assets/daybreak.js hands straight to React. Text stays text.
"""

from typing import Any

from dash.development.base_component import Component

Node = Any
"""A component, a string, a list of nodes, or None."""
HTML = "dash_html_components"


class _Custom(Component):
    _children_props: list[str] = []  # noqa: RUF012
    _base_nodes = ["children"]  # noqa: RUF012

    def __init__(self, **props: Any) -> None:
        self._prop_names = list(props)
        self._valid_wildcard_attributes: list[str] = []
        super().__init__(**props)


class Markup(_Custom):
    _namespace = "daybreak"
    _type = "Markup"


class Input(_Custom):
    """The browser's own <input>, which dash.html lacks. It exists only inside a Markup."""

    _namespace = HTML
    _type = "Input"


class Select(_Custom):
    """A <select> that takes `defaultValue`. Likewise."""

    _namespace = HTML
    _type = "Select"


def compact(node: Node) -> Node:
    """The same tree, with plain HTML folded. A component with an id stays, since a callback may need it."""
    return _wrap(_fold(node))


def _wrap(folded: Node) -> Node:
    return Markup(tree=folded) if isinstance(folded, tuple) else folded


def _fold(node: Node) -> Node:
    if not isinstance(node, Component):
        return node
    described = node.to_plotly_json()
    if described["namespace"] != HTML:
        return node
    props = described["props"]
    children = [_fold(child) for child in _flat(props.pop("children", None))]
    if "id" not in props and not any(isinstance(child, Component) for child in children):
        return (described["type"].lower(), props, children)
    return type(node)(children=[_wrap(child) for child in children], **props)


def _flat(children: Node) -> list[Node]:
    if isinstance(children, list | tuple):
        return [node for child in children for node in _flat(child)]
    return [] if children is None else [children]
