"""Results go to standard output, progress and messages to standard error. Users' text is never read as markup."""

import json
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _plain(text: str) -> str:
    """A name in a file must not be able to move the cursor or colour the terminal."""
    return CONTROL_CHARACTERS.sub("?", text).replace("\N{NO-BREAK SPACE}", " ")


def show(text: str = "") -> None:
    """A line of the result."""
    print(_plain(text))


def show_text(text: str) -> None:
    """A result that is a file's content: exact, unless a terminal would act on it."""
    sys.stdout.write(_plain(text) if sys.stdout.isatty() else text)


def say(text: str) -> None:
    """A message beside the result."""
    print(_plain(text), file=sys.stderr, flush=True)


def show_json(value: Any) -> None:
    """Records, times and paths may stand anywhere in `value`. What is not a number becomes null."""
    from pydantic_core import to_json

    print(json.dumps(json.loads(to_json(value, inf_nan_mode="null")), indent=2))


def show_wrapped(text: str, first: str = "") -> None:
    """A paragraph, folded only for a terminal, so that grep still sees whole sentences."""
    if not sys.stdout.isatty():
        show(first + text)
        return
    width = min(shutil.get_terminal_size().columns, 110)
    indent = " " * len(first)
    show(textwrap.fill(text, width, initial_indent=first, subsequent_indent=indent, break_long_words=False))


def show_table(rows: Iterable[Sequence[object]], header: Sequence[str] | None = None, indent: str = "") -> None:
    """Aligned columns, never cut short: an id has to be copied whole."""
    from rich.cells import cell_len

    lines = [[_plain(str(cell)).replace("\n", " ") for cell in row] for row in ([header] if header else []) + [*rows]]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        print(indent + "  ".join(cells).rstrip())


@contextmanager
def progress() -> Iterator[Callable[[float, str], None]]:
    """A callback for the share done and what is being done: a bar on a terminal, else a line now and then."""
    if not sys.stderr.isatty():
        yield _progress_lines()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda share, doing: bar.update(task, completed=share, description=_plain(doing))


def _progress_lines() -> Callable[[float, str], None]:
    last_tenth = -1

    def report(share: float, doing: str) -> None:
        nonlocal last_tenth
        if int(share * 10) > last_tenth:
            last_tenth = int(share * 10)
            say(f"{share:4.0%} {doing}")

    return report
