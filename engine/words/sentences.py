"""Lists, counts and names in a sentence."""

from collections.abc import Iterable

METHODS = {
    "hsro": "Hybrid (hsro)",
    "deterministic": "Deterministic",
    "stochastic": "Stochastic",
    "robust": "Robust",
    "contingency": "Contingency",
}


def listed(names: Iterable[str], most: int = 4, others: str = "more") -> str:
    items = list(names)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} {others}"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def count(how_many: int, noun: str, plural: str = "") -> str:
    return f"{how_many:,} {noun if how_many == 1 else plural or noun + 's'}"


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def capitalised(text: str) -> str:
    """A capital first letter, and the rest untouched."""
    return text[:1].upper() + text[1:]


def label(key: str) -> str:
    """A key such as `lost_load` as a heading."""
    return capitalised(key.replace("_", " "))
