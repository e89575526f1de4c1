"""JSON and XML, within the limits."""

import io
import json
import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from engine.errors import refuse
from engine.tables import limits
from engine.tables.files import decode

_AGAIN = "Download the file again: it may have been cut short"


def parse_json(data: bytes, name: str) -> Any:
    limits.check(len(data), limits.MAX_BYTES, "bytes", name)
    text = decode(data, name)
    bare = re.sub(r'"[^"]*"', "", text.replace("\\\\", "").replace('\\"', ""))
    limits.check(sum(map(bare.count, ",[{")), limits.MAX_NODES, "values", name)
    codes = np.frombuffer(bare.encode(), dtype=np.uint8) | 0x20  # folds square brackets onto braces
    brackets = codes[(codes == ord("{")) | (codes == ord("}"))]
    depth = np.where(brackets == ord("{"), 1, -1).cumsum().max(initial=0)
    limits.check(int(depth), limits.MAX_DEPTH, "levels of nesting", name)

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            for key, value in pairs:
                if found[key] != value:
                    raise refuse(f"The key {key[:40]!r} stands twice with different values", "Keep one", name)
        return found

    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise refuse(f"This is not valid JSON: {error.msg}", _AGAIN, name, place) from None
    except ValueError:
        raise refuse("The JSON holds a number of absurd length", _AGAIN, name) from None


def parse_xml(data: bytes, name: str) -> Element:
    """The root, with namespaces taken off every tag, since their versions change. Entities are refused."""
    limits.check(len(data), limits.MAX_BYTES, "bytes", name)
    text = decode(data, name).lstrip()
    limits.check(text.count("<") - text.count("</"), limits.MAX_NODES, "elements", name)
    depth = 0
    try:
        events = iterparse(io.StringIO(text), events=("start", "end"))
        for event, element in events:
            if event == "start":
                depth += 1
                limits.check(depth, limits.MAX_DEPTH, "levels of nesting", name)
            else:
                depth -= 1
                element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise refuse("The XML declares entities, which are never expanded", "Remove its DOCTYPE", name) from None
    except (ParseError, ValueError) as error:
        raise refuse(f"This is not valid XML: {error}", _AGAIN, name) from None
    return events.root
