"""Limits on what is read. Ten years of quarter hours are 350,000 rows and about 20 MB."""

from engine.errors import InputError, refuse

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 250_000_000
MAX_MEMBERS = 2_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 20_000_000
MAX_DEPTH = 64
MAX_NODES = 5_000_000


def check(count: int, limit: int, what: str, name: str) -> None:
    if count > limit:
        raise exceeded(limit, what, name)


def exceeded(limit: int, what: str, name: str) -> InputError:
    return refuse(
        f"The file is past the limit of {limit:,} {what}", "Export a shorter period, or only the series you need", name
    )
