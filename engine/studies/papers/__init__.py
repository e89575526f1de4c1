"""The five papers behind the model, each run on a small site and set beside what it published.

Where the model departs from them, and why:

- A failure is a branch, not a dimension of the unscented transform: at a rate of 1%, no unscented point is an outage.
- Each vehicle is planned, since a lot taken as one battery promises what its vehicles cannot do.
- Flexibility held is rewarded. The paper rewards U + D with only U − D tied down, which is unbounded.
- WSI's last term is subtracted, since only then is it zero at collapse, and the weakest bus is found, not assumed.
- A spring adds a bounded series voltage to its load, as real ones do. 0 gives the paper's form.
- δ gives back at most σ, since the equipment must be able to follow the schedule.
- Lost load is worth more than the paper's 100 $/MWh: below the cost of diesel, no generator would start.
"""

from collections.abc import Mapping

from engine.assess.plan import Progress
from engine.errors import refuse
from engine.records import Record
from engine.studies.papers import (
    contingency_var_mode,
    robust_ev_reactive,
    robust_islanding,
    springs_hsro,
    stochastic_resilient,
)
from engine.studies.papers.paper import Direction, Paper
from engine.studies.papers.trial import Measures, measure
from engine.studies.workers import map_tasks

PAPERS = {
    module.PAPER.name: module.PAPER
    for module in (springs_hsro, stochastic_resilient, robust_islanding, contingency_var_mode, robust_ev_reactive)
}


class Comparison(Record):
    label: str
    ours: float
    published: float | None


class Verdict(Record):
    claim: str
    holds: bool
    evidence: str
    why_not: str | None


class Report(Record):
    name: str
    source: str
    figures: tuple[Comparison, ...]
    directions: tuple[Verdict, ...]
    assumed: tuple[str, ...]
    differs: tuple[str, ...]
    unproven: tuple[str, ...]
    """The runs that ended short of their site's gap."""


def run_papers(name: str | None = None, progress: Progress | None = None) -> list[Report]:
    """One paper, or all."""
    if name is not None and name not in PAPERS:
        raise refuse(f"There is no paper {name!r}", f"Choose one of {', '.join(PAPERS)}")
    papers = list(PAPERS.values()) if name is None else [PAPERS[name]]
    trials = [paper.trial(run) for paper in papers for run in paper.variants]
    say = progress or (lambda share, message: None)
    found = iter(map_tasks(measure, trials, progress=lambda done, total: say(done / total, f"{done} of {total} runs")))
    return [report(paper, {run: next(found) for run in paper.variants}) for paper in papers]


def verdict(direction: Direction, runs: Mapping[str, Measures]) -> Verdict:
    holds, evidence = direction.judge([runs[run] for run in direction.runs])
    why_not = None if holds else direction.why_not or "The cause is not known."
    return Verdict(claim=direction.claim, holds=holds, evidence=evidence, why_not=why_not)


def report(paper: Paper, runs: Mapping[str, Measures]) -> Report:
    return Report(
        name=paper.name,
        source=paper.source,
        figures=tuple(
            Comparison(label=one.label, ours=one.ours(runs), published=one.published) for one in paper.figures
        ),
        directions=tuple(verdict(direction, runs) for direction in paper.directions),
        assumed=paper.assumed,
        differs=paper.differs,
        unproven=tuple(run for run, found in runs.items() if found.status != "optimal"),
    )
