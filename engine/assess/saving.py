"""What a plan saves against the plain rule, from the same state and forecast. Doubts go against the plan."""

import numpy as np
import pandas as pd

from engine.arrays import Array, column
from engine.assess.appraisal import Appraisal
from engine.assess.plain_rule import by_plain_rule, reserve_kwh
from engine.assess.plan import Saving
from engine.assess.tables import stay_results
from engine.errors import InputError
from engine.model.data import PlanData
from engine.model.deferral import later_price_per_kwh
from engine.model.later_days import Intervals, RestOfMonth
from engine.physics.schedule import SHORT_KWH
from engine.site.schema import GRID

SHED_KWH = 0.01


def saving(plan: Appraisal) -> Saving | None:
    """None where there is nothing to steer, where the rule has no answer, or where the plan serves less than it."""
    data, published = plan.builder.data, plan.solved.published
    site = data.site
    runs_on_grid = any(not unit.standby_only for unit in site.generators)
    if not (site.storage or len(data.stays.hub) or site.shiftable_loads or runs_on_grid) or plan.shed_kwh[0] > SHED_KWH:
        return None
    try:
        rule = by_plain_rule(plan.builder, published.built)
    except InputError:
        return None  # The feeder cannot carry all its chargers at once.
    if rule is None:
        return None
    own, other = (stay_results(one.operation) for one in (plan, rule))
    if (own["leaves"] & (own["short_kwh"] > other["short_kwh"] + SHORT_KWH)).any():
        return None
    ahead_kwh = np.subtract(*(np.minimum(one["final_kwh"].to_numpy(), data.stays.wanted_kwh) for one in (own, other)))
    left = _of_stores(data, plan.timeline.store_kwh[-1], rule.timeline.store_kwh[-1]) + _of_stays(data, ahead_kwh)
    left += idle_fuel_cost(rule) - idle_fuel_cost(plan)
    plan_cost, rule_cost = (one.cash_cost - one.cash_costs["demand_charge"] for one in (plan, rule))
    # Load that a spring turns down is a service not given.
    comfort = published.built.program.costs(published.x).get("comfort", 0.0)
    peaks = _of_peaks(plan, rule) if data.peaks.charges else None
    return Saving(
        total=rule_cost - plan_cost + left - comfort + min(peaks or 0, 0),
        rule_cash_cost=rule_cost,
        energy_left=left,
        peaks=peaks,
        reserve_soc=data.settings.plain_rule.reserve_soc,
    )


def idle_fuel_cost(appraisal: Appraisal) -> float:
    """The cash cost has fuel as it is burnt. This is what else has left the tanks: idle fuel with no running cost."""
    data = appraisal.builder.data
    units = data.site.generators
    per_h = column(units, "cost_per_kwh") * data.site.tanks.idle_kw - column(units, "running_cost_per_h")
    return float(appraisal.timeline.on.sum(axis=0) @ per_h.clip(0) * data.hours)


def refill_per_kwh(data: PlanData) -> float:
    """The mean price of the day after the plan's end."""
    later = data.base.buy_per_kwh[data.steps :]
    return max(float((later if len(later) else data.base.buy_per_kwh).mean()), 0.0)


def _of_stores(data: PlanData, own_kwh: Array, rule_kwh: Array) -> float:
    """More is worth the least that it can later replace. Less costs a refill at the mean price."""
    stores, ahead_kwh = data.site.storage, own_kwh - rule_kwh
    into, out, _ = np.array([store.losses for store in stores]).reshape(-1, 3).T
    # What the site draws before its next surplus replaces bought energy. The rule's own spare energy goes there first.
    open_kwh = max(_drawn_before_surplus_kwh(data) - (rule_kwh - reserve_kwh(data)).clip(0) @ out, 0)
    used = min(open_kwh / max(ahead_kwh.clip(0) @ out, 1e-9), 1)
    bought = later_price_per_kwh(data.forecast, data.base, np.ones(len(data.load_kw)))
    price = used * bought + (1 - used) * data.later_price_per_kwh
    least = out * (price - column(stores, "wear_per_kwh")).clip(0)
    return float(ahead_kwh @ np.where(ahead_kwh > 0, least, np.maximum(refill_per_kwh(data) / into, least)))


def _drawn_before_surplus_kwh(data: PlanData) -> float:
    """From the plan's end, as far as the stores' power could cover it."""
    net_kw = (data.load_kw.sum(axis=1) - data.base.available_kw.sum(axis=1))[data.steps :]
    before = np.logical_and.accumulate(net_kw >= 0)
    return float(np.minimum(net_kw, column(data.site.storage, "power_kw").sum()) @ before * data.hours)


def _of_stays(data: PlanData, ahead_kwh: Array) -> float:
    """Likewise, at the mean price of the hours for which it is still plugged in. Nothing counts above its target."""
    stays, share = data.stays, data.stays.share[data.steps :]
    begun = stays.first < data.steps
    # What a vehicle carries into its next stay is counted there.
    counted = begun & ~np.roll(stays.linked & begun, -1)
    steps = share.sum(axis=0)
    mean = np.where(steps > 0, data.base.buy_per_kwh[data.steps :] @ share / steps.clip(1e-9), refill_per_kwh(data))
    price = np.where(ahead_kwh > 0, data.later_price_per_kwh, mean.clip(0)) / stays.charge_efficiency
    return float((ahead_kwh * price)[counted].sum())


def _of_peaks(plan: Appraisal, rule: Appraisal) -> float:
    """Each peak counts as no less than what the month will reach anyway."""
    data, schedule, operation = plan.builder.data, rule.schedule, rule.operation
    # What the vehicles that are there at the start still need, the rule would not have drawn all at once.
    backlog = np.flatnonzero(data.stays.arrives <= 0)
    grid_kw = operation.p_kw[:, -1] + operation.stay_kw[:, backlog].sum(axis=1)
    vehicles = schedule.vehicles[~schedule.vehicles["stay"].isin(backlog)]
    metered = data.peaks.metered_kw(grid_kw, data.base.up([GRID])[:, 0], vehicles, schedule.stays)
    # A target that only the plan's own charging has raised is no peak of the rule's.
    reached_kw = np.maximum(data.peaks.peaks_kw(metered), np.minimum(data.targets.kw, _unsteered_kw(data)))
    own = plan.compared_cost - plan.cash_cost + plan.cash_costs["demand_charge"]
    return float(data.peaks.added_cost(reached_kw).sum() - own)


def _unsteered_kw(data: PlanData) -> Array:
    """By charge: the peak of the rest of the month with no store, and with charging on arrival."""
    month = RestOfMonth(data)
    kw = month.net_kw + (np.diff(month.fleet.soonest_kwh, prepend=0) / data.hours if month.fleet else 0)
    intervals = Intervals(data, 0, month.steps)
    return data.peaks.peaks_kw(
        pd.Series(intervals.of_steps @ kw + intervals.extra_kw(month.margin_kw), intervals.starts)
    )
