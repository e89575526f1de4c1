"""The `daybreak` command. Its modules import the engine only inside a command, so that --help is quick."""

import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from engine.errors import DaybreakError, InputError


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 0 when done, 2 for bad input and 1 for anything else."""
    from dashboard.cli.app import app
    from dashboard.cli.output import say

    try:
        try:
            app(args=arguments, prog_name="daybreak")
        finally:
            sys.stdout.flush()
    except SystemExit as done:
        if done.code == 130:
            say("Interrupted.")
        return done.code if done.code in (0, 2) else 1
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("DAYBREAK_DEBUG"):
            raise
        say(_explain(error))
        return 2 if isinstance(error, InputError) else 1
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, DaybreakError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return (
        f"Daybreak failed unexpectedly ({type(error).__name__}: {error}). "
        "Run it again with DAYBREAK_DEBUG=1 for the details to report."
    )


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal cannot spell is no reason to fail.
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    # Imports make many objects that never die, and the collector would look at each again and again.
    gc.set_threshold(50_000, 20, 20)
    sys.exit(run())
