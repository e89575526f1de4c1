"""`robust`: the worst day in the budget sets, plus the worst outage in the islanding set.

The day and the outage each get the whole budgets, so the cost is never below that of any one bad day with its outage.

That also keeps the two searches apart. Every outage in the set is tried, but those other than the worst may be left
nearly as bad.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.errors import refuse
from engine.model.branch import build_branch
from engine.model.build import Builder
from engine.risk.budgets import QUANTITIES, BudgetSet
from engine.risk.cases import Case
from engine.risk.outages import robust_outages
from engine.risk.windows import Risk
from engine.solve.adversary import Adversary, Solve
from engine.solve.cases import Cases, Outcome
from engine.solve.generation import Worse, generate
from engine.solve.highs import Solution
from engine.solve.methods.expected import required
from engine.solve.recourse import BranchSolver
from engine.solve.run import Problem, Run, Solved

# The most columns, summed over the members tried, for which `auto` searches exactly; and the most members for `exact`.
AUTO_COLUMNS, EXACT_MEMBERS = 150_000, 100_000
JOINING = 12
IN_WORDS = {
    ("load", 1): "higher load",
    ("load", -1): "lower load",
    ("price", 1): "higher prices",
    ("price", -1): "lower prices",
    ("renewable", -1): "less sun and wind",
    ("ev", -1): "weaker chargers and emptier vehicles",
}


def robust(builder: Builder, risk: Risk, run: Run) -> Solved:
    data = builder.data
    outages = robust_outages(data.site, data.forecast, risk, data.base)
    worst_outage: Literal["none", "sure", "possible"] = "none"
    if outages:
        worst_outage = "sure" if data.settings.robust.islanding == "weather" else "possible"
    problem = Problem([(1.0, data.base)], required(builder, risk), True, worst_outage)
    search = _Search(Cases(builder, problem, run), outages)
    solved = generate(search.cases, search)
    trunk = tuple(replace(case, weight=1 / len(solved.trunk)) for case in solved.trunk)
    tables = {"worst_case": search.table()}
    return replace(solved, trunk=trunk, worst_case=search.in_words(), searched_locally=not search.exact, tables=tables)


class _Search:
    """Called with each outcome. It remembers the worst day and outage of the last."""

    def __init__(self, cases: Cases, outages: list[Case]) -> None:
        self.cases, self.outages, self.data = cases, outages, cases.builder.data
        builder, self.budgets = cases.builder, BudgetSet(self.data.site, self.data.forecast)
        self._of_day = Adversary(self.budgets, self.data.base, lambda case: builder.build(case).program)
        self._of_outage = [
            Adversary(self.budgets, o, lambda case: build_branch(builder, case).program) for o in outages
        ]
        self.exact = self._is_exact()
        self.worst_day = self.budgets.nominal()
        self.worst_outage: tuple[Case, Array] | None = None
        self._days = {self.worst_day.tobytes()}
        self._branches: dict[tuple[int, bytes], BranchSolver] = {}
        if cases.problem.worst_outage == "sure":
            longest = int(np.argmax([outage.steps for outage in outages]))
            cases.add_worst_outage(self._branch(longest, self.worst_day))

    def _is_exact(self) -> bool:
        wanted, size = self.data.settings.robust.search, sum(one.size for one in (self._of_day, *self._of_outage))
        if wanted == "exact" and size > EXACT_MEMBERS:
            cause = f"An exact search would try {size:.3g} cases, and its limit is {EXACT_MEMBERS:,}"
            raise refuse(cause, 'Lower the budgets, or set it to "auto"', "site.toml", "robust.search")
        alone = size == 1 + len(self.outages)
        return alone or wanted == "exact" or (wanted == "auto" and size * self.cases.program.width <= AUTO_COLUMNS)

    def _worst(self, adversary: Adversary, solve: Solve) -> tuple[float, Array]:
        return adversary.exactly(solve) if self.exact else adversary.locally(solve)

    def _branch(self, outage: int, member: Array, keep: bool = True) -> BranchSolver:
        key = (outage, member.tobytes())
        case = self.budgets.apply(self.outages[outage], member)
        branch = self._branches.get(key) or BranchSolver(self.cases.builder, case, self.cases.program, 1.0)
        return self._branches.setdefault(key, branch) if keep else branch

    def __call__(self, outcome: Outcome) -> Worse:
        cases = self.cases
        day_value, self.worst_day = self._search_days(outcome)
        x = outcome.decision.as_columns(cases)

        def search_outage(i: int) -> tuple[float, Array]:
            return self._worst(self._of_outage[i], lambda member: self._branch(i, member, not self.exact).solve(x))

        found = cases.run.each(search_outage, range(len(self.outages)))
        no_outage = [] if cases.problem.worst_outage == "sure" else [0.0]
        known = max([*no_outage, *(recourse.value for recourse in outcome.branches[cases.weighted :])])
        order = sorted(range(len(found)), key=lambda i: -found[i][0])
        outage_value = max([*no_outage, *(value for value, _ in found)])
        self.worst_outage = None
        if order and found[order[0]][0] >= outage_value:
            self.worst_outage = self.outages[order[0]], found[order[0]][1]

        day_missed = max(day_value - max(one.value for one in outcome.trunk), 0)
        new_day = day_missed > 0 and self.worst_day.tobytes() not in self._days
        worse = [self._branch(i, found[i][1]) for i in order if found[i][0] > known]
        worse = [branch for branch in worse if branch not in cases.branches][:JOINING]

        def join() -> None:
            if new_day:
                self._days.add(self.worst_day.tobytes())
                cases.add_worst_day(self.budgets.apply(self.data.base, self.worst_day))
            for branch in worse:
                cases.add_worst_outage(branch)

        return Worse(day_missed + max(outage_value - known, 0), join if new_day or worse else None)

    def _search_days(self, outcome: Outcome) -> tuple[float, Array]:
        cases, sub = self.cases, self.cases.master

        def solve(member: Array) -> Solution:
            nonlocal sub
            sub = sub.twin(cases.builder.build(self.budgets.apply(self.data.base, member)))
            return cases.follow(sub, outcome.decision)

        return self._worst(self._of_day, solve)

    def table(self) -> pd.DataFrame:
        member = self.worst_day[:, self.budgets.hour_of_step]
        islanded = np.zeros(member.shape[1], bool)
        if self.worst_outage:
            islanded[self.worst_outage[0].span] = True
        columns = {"time": self.data.forecast.times, **dict(zip(QUANTITIES, member, strict=True)), "islanded": islanded}
        return pd.DataFrame(columns).iloc[: max(self.data.steps, int(np.flatnonzero(np.r_[True, islanded])[-1]))]

    def in_words(self) -> str:
        moves = _moves_in_words(self.worst_day)
        text = f"The worst day has {moves}." if moves else "The worst day is the forecast."
        if self.worst_outage:
            outage, moves = self.worst_outage[0], _moves_in_words(self.worst_outage[1])
            start = self.data.forecast.times[outage.start].tz_convert(self.data.settings.timezone)
            text += (
                f" Of {len(self.outages)} outages, all tried, the worst starts at {start:%a %H:%M} and lasts "
                f"{outage.steps * self.data.hours:g} h{moves and f', with {moves}'}."
            )
        else:
            text += " No outage in the islanding set adds to the cost."
        if self.exact:
            return f"{text} The search over the budgets was exact."
        return f"{text} The search over the budgets was local: a worse day may exist, and the gap does not cover it."


def _moves_in_words(member: Array) -> str:
    counts = {words: (member[QUANTITIES.index(name)] == sign).sum() for (name, sign), words in IN_WORDS.items()}
    return ", ".join(f"{words} for {hours} h" for words, hours in counts.items() if hours)
