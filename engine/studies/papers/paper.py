"""How a paper is stated: its runs, its published figures, and the directions that should hold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from engine.studies.papers.trial import Measures, Trial, Variant

Judge = Callable[[Sequence[Measures]], tuple[bool, str]]
"""From the measures of a direction's runs to whether it holds, and the figures that say so."""

# What is not money has no proven gap, so it has to change by this share to count as changed.
LEAST_CHANGE = 0.001
# A sweep saturates if its last stretch is at most this share as steep as its first.
FLAT_SHARE = 0.1


@dataclass(frozen=True)
class Figure:
    label: str
    run: str
    measure: str
    published: float | None
    scale: float = 1.0
    against: str | None = None
    """Another run: the figure is then the change from that one, in percent."""

    def ours(self, runs: Mapping[str, Measures]) -> float:
        value = getattr(runs[self.run], self.measure)
        return (
            value * self.scale
            if self.against is None
            else 100 * (value / getattr(runs[self.against], self.measure) - 1)
        )


@dataclass(frozen=True)
class Direction:
    claim: str
    runs: tuple[str, ...]
    judge: Judge
    why_not: str | None = None
    """The cause, for a direction that is known to fail."""


@dataclass(frozen=True)
class Paper:
    name: str
    source: str
    variants: Mapping[str, Variant]
    figures: tuple[Figure, ...]
    directions: tuple[Direction, ...]
    assumed: tuple[str, ...]
    """Inputs that the paper's text does not give."""
    differs: tuple[str, ...]
    """Where Daybreak's model, or the way a figure is taken, is not the paper's."""
    first_hour: int = 0
    hours: int = 24

    def trial(self, run: str) -> Trial:
        return Trial(self.name, self.variants[run], self.first_hour, self.hours)


def _steps(runs: Sequence[Measures], measure: str) -> list[int]:
    """From each run to the next: 1 for a rise, −1 for a fall, and 0 where the change is within the doubt."""
    signs = []
    for first, second in pairwise(runs):
        before, after = getattr(first, measure), getattr(second, measure)
        is_money = measure == "objective" or measure.endswith("cost")
        margin = max(first.doubt, second.doubt, 0.005) if is_money else LEAST_CHANGE * abs(before)
        signs.append(int(after > before + margin) - int(after < before - margin))
    return signs


def _chain(runs: Sequence[Measures], measure: str) -> str:
    return " → ".join(f"{getattr(run, measure):,.2f}" for run in runs)


def _moves(measure: str, *allowed: int) -> Judge:
    return lambda runs: (all(sign in allowed for sign in _steps(runs, measure)), _chain(runs, measure))


def rises(measure: str) -> Judge:
    return _moves(measure, 1)


def falls(measure: str) -> Judge:
    return _moves(measure, -1)


def never_falls(measure: str) -> Judge:
    return _moves(measure, 0, 1)


def saturates(measure: str, levels: Sequence[float]) -> Judge:
    """It rises at first, never falls, and ends nearly flat."""

    def judge(runs: Sequence[Measures]) -> tuple[bool, str]:
        signs, points = _steps(runs, measure), zip(levels, (getattr(run, measure) for run in runs), strict=True)
        slopes = [(after - before) / (high - low) for (low, before), (high, after) in pairwise(points)]
        return signs[0] == 1 and -1 not in signs and slopes[-1] <= FLAT_SHARE * slopes[0], _chain(runs, measure)

    return judge
