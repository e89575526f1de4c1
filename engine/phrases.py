"""Lists and counts in a sentence."""

from collections.abc import Iterable, Sequence


def listed(names: Iterable[str], most: int = 4, others: str = "more") -> str:
    items = list(names)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} {others}"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def count(how_many: int, noun: str, plural: str = "") -> str:
    return f"{how_many:,} {noun if how_many == 1 else plural or noun + 's'}"


def buses(names: Sequence[str], most: int = 8) -> str:
    return f"{'bus' if len(names) == 1 else 'buses'} {listed(names, most)}"
