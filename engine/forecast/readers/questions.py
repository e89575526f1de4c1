"""All that a file leaves open, in one message, with the command that answers it."""

import shlex
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from engine.errors import InputError, Problem
from engine.forecast.readers.reading import FLAGS, Options, flag
from engine.tables.questions import Question, ask

_MOST_QUESTIONS = 10


def all_questions(first: Question, kind: str, options: Options, probe: Callable[[Options], object]) -> InputError:
    """Reads the file again with a trial answer to each question, until no further one comes."""
    problems, question = list(first.problems), first
    answers: dict[str, Any] = {}
    repeats = 0
    for _ in range(_MOST_QUESTIONS):
        for key, trial in question.trials.items():
            earlier = answers.get(key) or getattr(options, key)
            # A question that comes straight back comes of the earlier choice, which the trial then replaces.
            adds = earlier and not repeats and (key == "select" or (key == "unit" and kind == "weather"))
            answers[key] = f"{earlier},{trial}" if adds else trial
        # Any other fault may come of a trial answer, so it waits until the true ones are given.
        with suppress(InputError):
            try:
                probe(replace(options, **answers))
            except Question as further:
                repeats = repeats + 1 if further.problems[0] == question.problems[0] else 0
                if repeats > 1:  # no flag answers it, so no command is offered
                    return InputError(*problems)
                problems += [problem for problem in further.problems if problem not in problems]
                question = further
                continue
        break
    return ask(InputError(*problems), **answers)


def with_command(question: Question, kind: str, path: str, options: dict[str, Any]) -> InputError:
    settled = options | question.trials
    flags = [word for key in FLAGS if settled.get(key) for word in (flag(key), str(settled[key]))]
    command = shlex.join(["daybreak", "inspect", kind, path, *flags])
    examples = " and ".join(map(flag, question.trials))
    return InputError(*question.problems, Problem(f"Put in what is true for {examples}, and run:\n  {command}"))
