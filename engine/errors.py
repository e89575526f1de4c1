"""The errors that users are meant to read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    """One fault in the input. `place` is such as "row 7, column load_kw" or "grid.rating_kva"."""

    cause: str
    remedy: str = ""
    file: str = ""
    place: str = ""

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        what = " ".join(_as_sentence(part) for part in (self.cause, self.remedy) if part)
        return f"{where}: {what}" if where else what


def _as_sentence(text: str) -> str:
    """A command on a line of its own gets no full stop, so that it can be pasted."""
    return text if text.endswith((".", "?")) or "\n  daybreak " in text else f"{text}."


class DaybreakError(Exception):
    """A failure with a message for the operator: exit status 1, no traceback."""


class InputError(DaybreakError):
    """Bad input, with every problem found: exit status 2."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def refuse(cause: str, remedy: str = "", file: object = "", place: str = "") -> InputError:
    """An InputError with one problem, to be raised by the caller."""
    return InputError(Problem(cause, remedy, str(file), place))
