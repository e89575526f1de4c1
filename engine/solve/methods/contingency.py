"""`contingency`: the normal day's cost plus that of the worst single outage of the station, a line or a generator."""

from dataclasses import replace

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.model.build import Builder
from engine.model.network import VOLT
from engine.risk.outages import failure_rates
from engine.risk.windows import Risk, hour_starts, steps_in
from engine.site.schema import GRID
from engine.solve.branch import Branch, Met
from engine.solve.cases import Cases, Outcome
from engine.solve.generation import Worse, generate
from engine.solve.methods.expected import required
from engine.solve.problem import Problem, Run, Solved

# The worst outages of a round join the next, with the worst of each start hour.
JOINING = 40


def contingency(builder: Builder, risk: Risk, run: Run) -> Solved:
    """Outages join the problem as they turn out worst."""
    day = builder.day
    problem = Problem([(1.0, day.base)], required(builder, risk), worst_outage="possible")
    cases = Cases(builder, problem, run)
    elements = _elements(builder)
    steps = steps_in(day.forecast, day.settings.contingency.hours)
    candidates = [
        (name, step) for name in elements for step in hour_starts(day.forecast) if day.base.up([name])[step, 0]
    ]
    branches = run.each(lambda c: Branch(builder, day.base.branch(c[1], steps, [c[0]]), cases.program, 1.0), candidates)

    met: list[Met] = []

    def search(outcome: Outcome) -> Worse:
        """Each outage meets the scheduled energy, since that is what it would find."""
        met[:] = run.each(lambda branch: branch.meet(outcome.trunk[0].x), branches)
        values = np.array([one.value for one in met])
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
            "time": day.forecast.times[step],
            "hours": branch.case.steps * day.hours,
        }
        | _severity(branch, one.x)
        | {"cost": one.value}
        for (name, step), branch, one in zip(candidates, branches, met, strict=True)
    ]
    # A dark lateral improves voltage and loading, so all unserved energy counts before them.
    keys = ["critical_unserved_kwh", "unserved_kwh", "voltage_deviation_pu", "loading"]
    ranking = pd.DataFrame(rows, columns=["element", "kind", "time", "hours", *keys, "cost"])
    ranking = ranking.sort_values(keys, ascending=False, key=lambda values: values.round(4), ignore_index=True)
    ranking.insert(0, "rank", np.arange(1, len(ranking) + 1))
    return replace(solved, worst_case=_in_words(builder, ranking), tables={"contingencies": ranking})


def _elements(builder: Builder) -> dict[str, str]:
    """What may fail, and its kind."""
    site = builder.day.site
    units = {unit.name for unit in site.generators}
    least = site.settings.contingency.min_outages_per_year / 8760
    found = {
        name: "generator" if name in units else "line" for name, rate in failure_rates(site).items() if rate >= least
    }
    return {GRID: GRID, **found} if site.settings.contingency.include_grid else found


def _severity(branch: Branch, x: Array) -> dict[str, float]:
    program, setting = branch.block.program, branch.block.built.setting
    day = setting.day
    critical, ordinary = (program.read(x, f"{name}_shed_kw").sum() * day.hours for name in ("critical", "ordinary"))
    voltage = np.sqrt(program.read(x, "voltage2") / VOLT)[setting.topology.live]
    flows = np.hypot(program.read(x, "line_kw"), program.read(x, "line_kvar"))
    return {
        "critical_unserved_kwh": critical,
        "unserved_kwh": critical + ordinary,
        "voltage_deviation_pu": np.abs(voltage - 1).max(initial=0),
        "loading": (flows / day.network.rating_kva).max(initial=0),
    }


def _in_words(builder: Builder, ranking: pd.DataFrame) -> str:
    if ranking.empty:
        return "The site has no line or generator that counts as likely to fail."
    worst = ranking.loc[ranking["cost"].idxmax()]
    what = "the grid" if worst["kind"] == GRID else f"{worst['kind']} {worst['element']}"
    return (
        f"Of {len(ranking)} single outages, all tried, the costliest is the loss of {what} at "
        f"{worst['time'].tz_convert(builder.day.settings.timezone):%a %H:%M} for {worst['hours']:g} h: "
        f"{worst['unserved_kwh']:,.0f} kWh unserved, {worst['critical_unserved_kwh']:,.0f} kWh of it critical."
    )
