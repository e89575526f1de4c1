"""`contingency`: the normal day's cost plus that of the worst single outage of the station, a line or a generator."""

from dataclasses import replace

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.model.build import Builder
from engine.model.feeder import VOLT
from engine.risk.outages import failure_rates
from engine.risk.windows import Risk, hour_starts, steps_in
from engine.site.schema import GRID
from engine.solve.cases import Cases, Outcome
from engine.solve.generation import Worse, generate
from engine.solve.methods.expected import required
from engine.solve.recourse import BranchSolver, Recourse
from engine.solve.run import Problem, Run, Solved

# The worst outages of a round join the next, with the worst of each start hour.
JOINING = 40


def contingency(builder: Builder, risk: Risk, run: Run) -> Solved:
    """Outages join the problem as they turn out worst."""
    data = builder.data
    problem = Problem([(1.0, data.base)], required(builder, risk), worst_outage="possible")
    cases = Cases(builder, problem, run)
    elements = _elements(builder)
    steps = steps_in(data.forecast, data.settings.contingency.hours)
    candidates = [
        (name, step) for name in elements for step in hour_starts(data.forecast) if data.base.up([name])[step, 0]
    ]
    branches = run.each(
        lambda c: BranchSolver(builder, data.base.branch(c[1], steps, [c[0]]), cases.program, 1.0), candidates
    )

    recourse: list[Recourse] = []

    def search(outcome: Outcome) -> Worse:
        """Each outage meets the scheduled energy, since that is what it would find."""
        recourse[:] = run.each(lambda branch: branch.respond(outcome.trunk[0].x), branches)
        values = np.array([one.value for one in recourse])
        known = max([0.0, *(one.value for one in outcome.branches[cases.weighted :])])
        fresh = [branches[i] for i in np.argsort(-values) if values[i] > known and branches[i] not in cases.branches]

        def join() -> None:
            worst_by_hour = {branch.case.start: branch for branch in reversed(fresh)}
            for branch in dict.fromkeys([*worst_by_hour.values(), *fresh[:JOINING]]):
                cases.add_worst_outage(branch)

        return Worse(max(values.max(initial=0) - known, 0), join if fresh else None)

    solved = generate(cases, search)
    rows = [
        {
            "element": name,
            "kind": elements[name],
            "time": data.forecast.times[step],
            "hours": branch.case.steps * data.hours,
        }
        | _severity(branch, one.x)
        | {"cost": one.value}
        for (name, step), branch, one in zip(candidates, branches, recourse, strict=True)
    ]
    # A dark lateral improves voltage and loading, so all unserved energy counts before them.
    keys = ["critical_unserved_kwh", "unserved_kwh", "voltage_deviation_pu", "loading"]
    ranking = pd.DataFrame(rows, columns=["element", "kind", "time", "hours", *keys, "cost"])
    ranking = ranking.sort_values(keys, ascending=False, key=lambda values: values.round(4), ignore_index=True)
    ranking.insert(0, "rank", np.arange(1, len(ranking) + 1))
    return replace(solved, worst_case=_in_words(builder, ranking), tables={"contingencies": ranking})


def _elements(builder: Builder) -> dict[str, str]:
    """What may fail, and its kind."""
    site = builder.data.site
    units = {unit.name for unit in site.generators}
    least = site.settings.contingency.min_outages_per_year / 8760
    found = {
        name: "generator" if name in units else "line" for name, rate in failure_rates(site).items() if rate >= least
    }
    return {GRID: GRID, **found} if site.settings.contingency.include_grid else found


def _severity(branch: BranchSolver, x: Array) -> dict[str, float]:
    program, scenario = branch.sub.program, branch.sub.built.scenario
    data = scenario.data
    critical, ordinary = (program.read(x, f"{name}_shed_kw").sum() * data.hours for name in ("critical", "ordinary"))
    voltage = np.sqrt(program.read(x, "voltage2") / VOLT)[scenario.topology.live]
    flows = np.hypot(program.read(x, "line_kw"), program.read(x, "line_kvar"))
    return {
        "critical_unserved_kwh": critical,
        "unserved_kwh": critical + ordinary,
        "voltage_deviation_pu": np.abs(voltage - 1).max(initial=0),
        "loading": (flows / data.network.rating_kva).max(initial=0),
    }


def _in_words(builder: Builder, ranking: pd.DataFrame) -> str:
    if ranking.empty:
        return "The site has no line or generator that counts as likely to fail."
    worst = ranking.loc[ranking["cost"].idxmax()]
    what = "the grid" if worst["kind"] == GRID else f"{worst['kind']} {worst['element']}"
    return (
        f"Of {len(ranking)} single outages, all tried, the costliest is the loss of {what} at "
        f"{worst['time'].tz_convert(builder.data.settings.timezone):%a %H:%M} for {worst['hours']:g} h: "
        f"{worst['unserved_kwh']:,.0f} kWh unserved, {worst['critical_unserved_kwh']:,.0f} kWh of it critical."
    )
