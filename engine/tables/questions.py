"""A refusal that one of the reader's options settles."""

from engine.errors import InputError


class Question(InputError):
    """`trials` has a possible answer for each open option. They serve only to find the next question."""

    trials: dict[str, str]


def ask(error: InputError, **trials: str) -> Question:
    question = Question(*error.problems)
    question.trials = trials
    return question
