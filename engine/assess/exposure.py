"""The one evaluator: a schedule met by outages that it did not see coming."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.assess.operation import Operation, operate, stay_start_kwh
from engine.assess.timeline import Timeline
from engine.model.assets.vehicles import scheduled
from engine.model.build import Builder, Built
from engine.model.network import column
from engine.risk.cases import Case, Weighted
from engine.solve.branch import BRANCH_TOLERANCE
from engine.solve.outage import OutageBlock
from engine.solve.problem import Run
from engine.solve.settle import ROUGH
from engine.solve.trace import Trace, nearest

# What the linear model of an island may be off by before the AC flow is said to contradict it.
VOLTAGE_SLACK_PU, RATING_SLACK = 0.005, 0.02


@dataclass(frozen=True)
class Exposure:
    """One outage, with commitment relaxed and continuous shedding. Energy is beyond what the schedule itself sheds."""

    probability: float
    case: Case
    unserved_kwh: float
    critical_unserved_kwh: float
    breach: str | None
    """The limit that an AC flow of the island breaks, if one was run."""
    stay_kwh: Array
    """By stay: its energy when it leaves, or when the outage ends."""


def expose(
    builder: Builder,
    timeline: Timeline,
    outages: Weighted,
    run: Run,
    audited: Collection[int] = (),
    traces: Collection[Trace] = (),
) -> list[Exposure]:
    """Outages that start in the `audited` steps are also put through an AC flow."""
    planned = {name: timeline.buses(name).sum(axis=1) for name in ("shed_kw", "critical_shed_kw")}

    def chain(some: Weighted) -> Iterator[Exposure]:
        last = None
        for probability, case in some:
            block = OutageBlock(builder.build(case, timeline.at(case.start)), nearest([*traces, last], case))
            yield one(probability, block)
            last = block.trace()

    def one(probability: float, block: OutageBlock) -> Exposure:
        built, case = block.built, block.built.setting.case
        solution = block.settle(BRANCH_TOLERANCE, steer=False)
        x = solution.x
        critical, ordinary = (built.program.read(x, f"{name}_shed_kw").sum() for name in ("critical", "ordinary"))
        return Exposure(
            probability,
            case,
            float(max(critical + ordinary - planned["shed_kw"][case.span].sum(), 0) * builder.day.hours),
            float(max(critical - planned["critical_shed_kw"][case.span].sum(), 0) * builder.day.hours),
            _breach(operate(built, block.settle_in_place(solution, 5 * ROUGH).x)) if case.start in audited else None,
            _stay_kwh(built, x),
        )

    return run.chained(chain, outages)


def expected_unserved_kwh(timeline: Timeline, exposures: list[Exposure]) -> tuple[float, float]:
    """EENS, in all and for critical load: what the schedule sheds, and what outages may add."""
    hours = timeline.day.hours
    return (
        float(timeline.buses("shed_kw").sum() * hours + sum(e.probability * e.unserved_kwh for e in exposures)),
        float(
            timeline.buses("critical_shed_kw").sum() * hours
            + sum(e.probability * e.critical_unserved_kwh for e in exposures)
        ),
    )


def _stay_kwh(built: Built, x: Array) -> Array:
    setting, case, stays = built.setting, built.setting.case, built.setting.day.stays
    last = np.clip(stays.last - case.start, 0, case.steps - 1)
    return np.where(scheduled(setting), built.program.read(x, "track_kwh")[last, stays.track], stay_start_kwh(setting))


def _breach(operation: Operation) -> str | None:
    site, flow = operation.setting.day.site, operation.flow
    rules = site.settings.islanding
    if not flow.converged.all():
        return "its AC flow has no solution"
    lowest = np.minimum(column(site.buses, "v_min_pu"), rules.v_min_pu) - VOLTAGE_SLACK_PU
    highest = np.maximum(column(site.buses, "v_max_pu"), rules.v_max_pu) + VOLTAGE_SLACK_PU
    outside = (flow.voltage_pu > 0) & ((flow.voltage_pu < lowest) | (flow.voltage_pu > highest))
    if outside.any():
        return f"bus {site.buses[outside.any(axis=0).argmax()].bus} leaves its voltage limits"
    if (over := flow.loading > 1 + RATING_SLACK).any():
        return f"line {site.lines[over.any(axis=0).argmax()].line} is overloaded"
    for group, power, rating in (
        (site.generators, operation.p_kw, "p_max_kw"),
        (site.storage, operation.p_kw, "power_kw"),
        (site.storage, np.hypot(operation.p_kw, operation.q_kvar), "kva"),
    ):
        over = np.abs(power[:, operation.span(group)]) > column(group, rating) * (1 + RATING_SLACK) + 0.5
        if over.any():
            return f"{group[over.any(axis=0).argmax()].name}, which leads it, passes its rating"
    return None
