"""Demand charges in the trunk. A plan pays only for what it adds to the peaks that the month will reach in any case."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from engine.arrays import Array, column
from engine.forecast.horizon import QUARTER
from engine.model.floors import at_least, with_columns, with_rows
from engine.model.later_days import Intervals, RestOfMonth
from engine.model.month import hold
from engine.model.program import ABSENT, Program, Rows

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario

# Under its target a kW costs this share of its charge, a tenth of one day's: a target can prove too high.
UNDER_TARGET = 0.1 / 30


@dataclass(frozen=True)
class Targets:
    kw: Array
    """By charge, with the margin in it, and never under the peak so far."""
    per_kw: Array
    """By charge: the price of passing it."""
    margin_kw: Array
    """By step: what is kept free for forecast error."""
    leave_kwh: float = 0.0
    """What the stores must hold at the plan's end for the next days to keep the targets."""
    fuel_kwh: tuple[float, ...] = ()
    """By generator: what it burns to keep them, until the month's end."""

    @staticmethod
    def of(data: PlanData) -> Targets:
        if not data.peaks.charges:
            return Targets.so_far(data)
        month = RestOfMonth(data)
        kw, leave_kwh, fuel_kwh = hold(month)
        per_kw = [charge.tiers.rate_at(level) for charge, level in zip(data.peaks.charges, kw, strict=True)]
        return Targets(kw, np.array(per_kw), month.margin_kw[: data.steps], leave_kwh, tuple(fuel_kwh))

    @staticmethod
    def so_far(data: PlanData) -> Targets:
        """With no thought of later days or of error, at rates that no tier undercuts."""
        per_kw = [min(charge.tiers.rates) for charge in data.peaks.charges]
        return Targets(data.peaks.so_far_kw, np.array(per_kw), np.zeros(data.steps))


def with_peaks(program: Program, scenario: Scenario) -> Program:
    """For each charge: every billing interval's import, with its margin, is at most the target + over − under."""
    data, case = scenario.data, scenario.case
    if not (charges := data.peaks.charges):
        return program
    targets = data.targets
    so_far_kw = data.peaks.so_far_kw if scenario.start.peaks_kw is None else scenario.start.peaks_kw
    target_kw = np.maximum(targets.kw, so_far_kw)
    program, over = with_columns(program, len(charges))
    program, under = with_columns(program, len(charges))
    # Errors beyond the margin are rare but add up over a month, so room beyond it is worth a little too.
    program.upper[under] = target_kw - so_far_kw + targets.margin_kw.max()

    intervals = Intervals(data, case.start, case.stop)
    flows = (_picking(program.columns(name)[:, 0], program.width) for name in ("import_kw", "export_kw"))
    uneven = _uneven_charging(program, scenario, intervals)
    drawn = intervals.of_steps @ (next(flows) - next(flows)) + uneven
    connected = program.columns("import_kw")[:, 0] != ABSENT
    extra_kw = intervals.extra_kw(targets.margin_kw[case.span])
    # The margin answers for a case's error. Else a generator would be committed against one unlikely day's peak.
    room_kw = np.where(intervals.of_steps @ connected > 0, intervals.of_steps @ _error_kw(scenario) - extra_kw, 0)
    rows = []
    for i, charge in enumerate(charges):
        at = intervals.binding(charge, extra_kw, np.diff(uneven.indptr) > 0)
        own = Rows.of(np.tile([over[i], under[i]], (len(at), 1)), (-1, 1), -np.inf, 0, program.width)
        rows.append(Rows(sparse.csr_array(drawn[at] + own.matrix), own.lower, target_kw[i] + room_kw[at]))

    tied, tie_prices = program.terms["tie_break"]
    terms = {
        "demand_charge": (over, targets.per_kw),
        "tie_break": (np.r_[tied, under], np.r_[tie_prices, -_under_target_per_kw(data)]),
    }
    # What the month pays up to its targets is no cost of this day, and so does not widen the gap that is allowed.
    constants = program.constants | {"targets": float(data.peaks.added_cost(target_kw).sum())}
    program = with_rows(replace(program, terms=program.terms | terms, constants=constants), *rows)
    return _leaving(program, data, targets.leave_kwh)


def believed_kw(program: Program, x: Array, data: PlanData) -> Array:
    """By charge: the peak that the optimisation took its solution to stay under."""
    return np.asarray(data.targets.kw + x[program.terms["demand_charge"][0]]) if data.peaks.charges else np.zeros(0)


def _under_target_per_kw(data: PlanData) -> Array:
    """By charge. Together they are worth less than a step of any generator, so that no fuel is burnt for them."""
    per_kw, price = UNDER_TARGET * data.targets.per_kw, data.base.buy_per_kwh[: data.steps].max()
    dearer = [unit.cost_per_kwh - price for unit in data.site.generators if not unit.standby_only]
    most = min((extra for extra in dearer if extra > 0), default=np.inf) * data.hours / (2 * len(per_kw))
    return np.asarray(np.minimum(per_kw, most))


def _picking(columns: Array, width: int) -> sparse.csr_array:
    return Rows.of(columns.reshape(-1, 1), 1.0, 0, 0, width).matrix


def _error_kw(scenario: Scenario) -> Array:
    """By step: the case's load less sun and wind, above the forecast's."""
    data, case = scenario.data, scenario.case
    less_kw = (data.base.available_kw - case.available_kw)[case.span] * scenario.usable(data.site.renewables)
    return np.asarray((data.load_kw.sum(axis=1) * (case.load_scale - 1))[case.span] + less_kw.sum(axis=1))


def _uneven_charging(program: Program, scenario: Scenario, intervals: Intervals) -> sparse.csr_array:
    """By interval and column: a vehicle that comes or goes inside a step draws more than its mean while it is there."""
    data, case, stays = scenario.data, scenario.case, scenario.data.stays
    share, per_step = stays.share[case.span], data.forecast.step // QUARTER
    step, stay = np.nonzero((share > 0) & (share < 1) & (stays.hub < len(data.site.lots)))
    quarter = per_step * step[:, None] + np.arange(per_step)
    came, left = (
        ((pd.DatetimeIndex(stays.table[name]) - intervals.quarters[0]) / QUARTER).to_numpy(float)[stay, None]
        for name in ("arrival", "departure")
    )
    there = (left - quarter).clip(0, 1) - (came - quarter).clip(0, 1)
    beyond = there / there.mean(axis=1, keepdims=True) - 1
    at = quarter.ravel(), np.arange(len(step)).repeat(per_step)
    by_quarter = sparse.csr_array((beyond.ravel(), at), shape=(len(intervals.quarters), len(step)))
    ways = (_picking(program.columns(f"stay_{way}_kw")[step, stay], program.width) for way in ("charge", "discharge"))
    return sparse.csr_array(intervals.of_quarters @ by_quarter @ (next(ways) - next(ways)))


def _leaving(program: Program, data: PlanData, leave_kwh: float) -> Program:
    """Each store leaves its share, above its floor."""
    capacity, lowest = column(data.site.storage, "capacity_kwh"), column(data.site.storage, "min_soc")
    usable = capacity * (column(data.site.storage, "max_soc") - lowest)
    if leave_kwh <= 0 or not usable.any():
        return program
    least = capacity * lowest + usable * leave_kwh / usable.sum()
    return at_least(program, program.columns("store_kwh")[-1], least, data.penalties.store_per_kwh)
