"""The grid-forming rule for an island that only generators can lead: it is dark unless one of them runs."""

import numpy as np

from engine.assets import KINDS
from engine.assets.generator import unready
from engine.model.data import Scenario
from engine.model.feeder import Part
from engine.model.program import Program, Rows


def forming_rows(program: Program, scenario: Scenario) -> list[Rows]:
    """These follow the island's shape, which differs from case to case, so the step's template cannot hold them."""
    data, rows = scenario.data, []
    site, delay = data.site, unready(scenario)
    supplies = {kind.output: kind.output_buses(data) for kind in KINDS if kind.output}
    # The same in every case of a plan, so that only bounds tell the cases apart.
    headroom = max(2.0, float(np.ceil(scenario.case.load_scale.max())))
    alike: dict[int, tuple[Part, list[int]]] = {}
    for step, parts in enumerate(scenario.topology.parts):
        for part in (part for part in parts if part.needs_generator):
            alike.setdefault(id(part), (part, []))[1].append(step)
    for part, steps in alike.values():
        leaders = [site.generators.index(unit) for unit in part.formers]
        on = program.columns("on")[steps][:, leaders]
        was_on, wait = (
            np.broadcast_to(program.start_columns("on")[leaders], on.shape),
            delay[steps][:, leaders].min(axis=1),
        )
        most = headroom * np.maximum(data.load_kw[scenario.case.span][steps][:, part.buses], 0).sum(axis=1)
        for name, load in (("critical_shed_kw", scenario.critical_kw), ("ordinary_shed_kw", scenario.ordinary_kw)):
            shed, wanted = program.columns(name)[steps][:, part.buses], load[steps][:, part.buses].sum(axis=1)
            # A branch's commitment is relaxed, and only the exact load makes it burn all its idle fuel.
            values = np.c_[
                np.ones(shed.shape), np.outer(wanted if scenario.case.outage else most, np.ones(len(leaders)))
            ]
            rows.append(Rows.of(np.c_[shed, on], values, wanted, np.inf, program.width))
            if (late := wait > 0).any():
                rows.append(
                    Rows.of(np.c_[shed, was_on][late], values[late], (wanted * wait)[late], np.inf, program.width)
                )
        if not (site.storage or scenario.case.sudden):
            rows += _ballast_rows(program, scenario, part, steps)
        fed = np.hstack([program.columns(name)[steps][:, np.isin(at, part.buses)] for name, at in supplies.items()])
        values = np.r_[np.ones(fed.shape[1]), np.full(len(leaders), -data.ceiling_kw)]
        rows.append(Rows.of(np.c_[fed, on], values, -np.inf, 0, program.width))
    return rows


def _ballast_rows(program: Program, scenario: Scenario, part: Part, steps: list[int]) -> list[Rows]:
    """Where critical load is under a unit's least output, the blocks that make up the rest stay on with it."""
    site, rows = scenario.data.site, []
    ordinary_kw, critical_kw = scenario.ordinary_kw[steps], scenario.critical_kw[steps][:, part.buses].sum(axis=1)
    order = sorted(
        part.buses, key=lambda b: (-site.buses[b].priority, site.buses[b].continuous, ordinary_kw[:, b].max())
    )
    for g, unit in enumerate(site.generators):
        lacking_kw = (unit.island_min_kw - critical_kw) * (unit in part.formers)
        for b in order:
            if (needed := (lacking_kw > 1e-6) & (ordinary_kw[:, b] > 0)).any() and not site.buses[b].continuous:
                columns = np.c_[program.columns("ordinary_shed_kw")[steps, b], program.columns("on")[steps, g]][needed]
                kw = ordinary_kw[needed, b]
                rows.append(Rows.of(columns, np.c_[np.ones(len(kw)), kw], -np.inf, kw, program.width))
            lacking_kw = lacking_kw - ordinary_kw[:, b]
    return rows
