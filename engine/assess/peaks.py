"""A plan against the month's demand charges and the values of lost load."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine import words
from engine.arrays import Array
from engine.assess.plan import Peak
from engine.model.data import PlanData
from engine.physics.schedule import Schedule
from engine.records import Finding
from engine.site.schema import GRID

# The AC flow's losses and the solver's gap move a peak by less than this share of it.
NOTICED = 0.01
_WHY_NOT_LOWER = (
    "None needed: a lower peak could not be held all month, or would not pay.",
    "The target is an estimate, in which a generator's starts and least output are only approximated. A lower peak "
    "may pay: try a what-if with a lower import limit.",
)


def _commits(data: PlanData) -> bool:
    return any(not one.standby_only and (one.p_min_kw or one.start_cost) for one in data.site.generators)


def metered_kw(data: PlanData, schedule: Schedule) -> pd.Series:
    """What the demand meter records in each billing interval, if the schedule is followed."""
    grid_kw = schedule.devices.loc[schedule.devices["device"] == GRID, "p_kw"].fillna(0).to_numpy(float)
    return data.peaks.metered_kw(grid_kw, data.base.up([GRID])[:, 0], schedule.vehicles, schedule.stays)


def _steps_in(data: PlanData) -> Array:
    """By charge and step: whether any of the step lies in its hours."""
    quarters = pd.date_range(data.forecast.start, data.forecast.end, freq="15min", inclusive="left")
    held = [charge.covers(quarters).reshape(data.steps, -1).any(axis=1) for charge in data.peaks.charges]
    return np.array(held, bool).reshape(-1, data.steps)


def target_by_step(data: PlanData) -> Array:
    """The lowest target that holds in each step; NaN where there is none."""
    return np.fmin.reduce(np.where(_steps_in(data), data.targets.kw[:, None], np.nan), initial=np.nan)


def peak_rows(data: PlanData, planned_kw: Array) -> tuple[Peak, ...]:
    peaks, targets, steps = data.peaks, data.targets, _steps_in(data)
    added = peaks.added_cost(planned_kw)
    return tuple(
        Peak(
            name=charge.name,
            hours=charge.hours,
            start=charge.month.start,
            end=charge.month.end,
            per_kw=targets.per_kw[i],
            so_far_kw=peaks.so_far[i][0],
            so_far_origin=peaks.so_far[i][1],
            target_kw=targets.kw[i],
            margin_kw=targets.margin_kw[steps[i]].max(initial=0),
            planned_kw=planned_kw[i] if steps[i].any() else None,
            added_cost=added[i],
        )
        for i, charge in enumerate(peaks.charges)
    )


def about_peaks(data: PlanData, peaks: tuple[Peak, ...], believed_kw: Array) -> Iterator[Finding]:
    """`believed_kw` is the optimisation's own view of each peak, which the bill's arithmetic checks."""

    def passing(limits_kw: list[float]) -> list[Peak]:
        return [one for one, kw in zip(peaks, limits_kw, strict=True) if (one.planned_kw or 0) > kw + slack_kw(one)]

    def slack_kw(peak: Peak) -> float:
        return NOTICED * max(peak.target_kw, data.size_kw)

    def kw(value: float | None) -> str:
        return words.amount(value or 0, "kW")

    if raised := [one for one in peaks if one.added_cost >= 0.005]:
        over = passing([one.target_kw for one in peaks])
        rises = (f"from {kw(one.so_far_kw)} to {kw(one.planned_kw)} ({one.hours})" for one in raised)
        added = words.money(sum(one.added_cost for one in raised), data.settings.currency)
        targets = words.listed(f"{kw(one.target_kw)} ({one.hours})" for one in over)
        yield Finding(
            code="peak_over_target" if over else "new_peak",
            severity="warning" if over else "info",
            cause=f"The plan raises the month's peak {words.listed(rises)}."
            + f" That passes the target of {targets}, since load, reserves and limits come first." * bool(over),
            consequence=f"That adds {added} to the month's bill, once, and is in this plan's cash cost.",
            action="Move load out of the highest hours if you can." if over else _WHY_NOT_LOWER[_commits(data)],
            subjects=tuple(one.name for one in raised),
        )
    if unplanned := passing(believed_kw.tolist()):
        yield Finding(
            code="peak_unplanned",
            severity="warning",
            cause=f"By the bill's own sum the peak is {words.listed(kw(one.planned_kw) for one in unplanned)}, which "
            "is more than the optimisation allowed for.",
            consequence="The cash cost is right, but a cheaper plan may exist.",
            action="Plan again with a shorter step_minutes.",
            subjects=tuple(one.name for one in unplanned),
        )
    if stale := [one for one, over in zip(peaks, data.peaks.overstated, strict=True) if over]:
        stated = words.listed(f"{kw(one.so_far_kw)} ({one.hours})" for one in stale)
        yield Finding(
            code="peak_overstated",
            severity="warning",
            cause=f"site.toml gives the peak so far as {stated}, which this billing month has not reached.",
            consequence="The plan takes that much as paid for: it shaves nothing below it, and shows no charge for it.",
            action="If it is an earlier month's, remove month_peak_kw, report the true peak and plan again. Keep it if "
            "you are billed for that much in any case.",
            subjects=tuple(one.name for one in stale),
        )
    if doubtful := [one for one in peaks if one.so_far_origin in ("readings", "unknown")]:
        assumed = any(one.so_far_origin == "readings" for one in doubtful)
        yield Finding(
            code="peak_assumed",
            severity="info",
            cause="The month's peaks so far are taken from the load's readings, as if they were the grid meter's."
            if assumed
            else "The month's peaks so far are not known.",
            consequence="If the true ones are lower, a saving is missed."
            if assumed
            else "The plan may shave a peak that is already paid for, and show its charge again.",
            action="Give this month's readings of the grid meter with sources.load.includes, or report the peaks.",
            subjects=tuple(one.name for one in doubtful),
        )


def about_lost_load(data: PlanData) -> Iterator[Finding]:
    lost, price = data.settings.lost_load, float(np.median(data.base.buy_per_kwh[: data.steps]))
    if lost.ordinary_per_kwh < price and not lost.shed_to_save:
        value, usual = (words.money(amount, data.settings.currency) for amount in (lost.ordinary_per_kwh, price))
        yield Finding(
            code="lost_load_low",
            severity="warning",
            cause=f"Ordinary load is said to be worth {value} per kWh, which is less than its price of {usual}.",
            consequence="No load is shed for that, but too little is held in reserve for an outage.",
            action="Give the values of [lost_load] in the site's currency, or remove them and check `currency`.",
        )


def explained(data: PlanData, schedule: Schedule, finding: Finding) -> Finding:
    """A store that ends low because charging it would pass a peak's target does what the plan means it to."""
    if finding.code != "end_target" or not data.peaks.charges or not data.base.up([GRID])[-1, 0]:
        return finding
    stores = [store for store in data.site.storage if store.name in finding.subjects]
    metered, target_kw = metered_kw(data, schedule), target_by_step(data)[-1]
    last_kw = metered.iloc[-max(data.forecast.step_minutes // data.settings.tariff.interval_minutes, 1) :].max()
    at_target = abs(last_kw + data.targets.margin_kw[-1] - target_kw) <= NOTICED * max(target_kw, data.size_kw)
    if not (at_target and all(getattr(store, "charge_from_grid", True) for store in stores)):
        return finding
    reason = f"Charging more would pass the month's peak target of {words.amount(target_kw, 'kW')}."
    return finding.model_copy(
        update={
            "severity": "info",
            "cause": f"{finding.cause} {reason}",
            "consequence": "Survival is shown for these levels, and the next plan starts from them.",
            "action": "None needed, if that survival will do.",
        }
    )
