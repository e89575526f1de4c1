"""Column-and-constraint generation (Zeng and Zhao): solve for the bad cases known, and look for a worse one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from engine.solve.cases import Cases, Outcome
from engine.solve.run import Solved
from engine.solve.strategy import Proof, conclude, lost_in_refining, optimise, target_gap

MOST_ROUNDS = 20


@dataclass(frozen=True)
class Worse:
    missed: float
    """What the cases found would add to the outcome's cost."""
    join: Callable[[], None] | None
    """Puts them into the problem. None where none is new."""


def generate(cases: Cases, search: Callable[[Outcome], Worse]) -> Solved:
    """The last search is always of the decision that is returned.

    A proof is wasted on a problem that is about to grow, so it waits until the search finds little that is worse.
    """
    run, gap = cases.run, target_gap(cases)
    rounds: list[tuple[float, float, float]] = []
    lower, thorough = -float("inf"), cases.builder.data.settings.solver.strategy == "whole"
    retried = False
    while True:
        proof = optimise(cases, gap / 2, thorough)
        run.say(0.9, f"Looking for a worse case, round {len(rounds) + 1}")
        best, worse, lower = proof.best, search(proof.best), max(lower, proof.lower)
        upper, allowed = float(best.value + worse.missed), gap * best.gross
        rounds.append((min(lower, upper), upper, run.elapsed))
        is_last = run.left < 0 or len(rounds) == MOST_ROUNDS
        if upper - lower <= allowed or (thorough and not worse.join) or is_last:
            proof = Proof(best, lower, worse.missed)
            solved = conclude(cases, proof)
            if retried or is_last or not lost_in_refining(cases, proof, solved):
                return replace(
                    solved,
                    iterations=tuple((low - solved.refund, high - solved.refund, at) for low, high, at in rounds),
                )
            retried = True
        thorough |= not worse.join or worse.missed <= allowed / 2
        if worse.join:
            worse.join()
