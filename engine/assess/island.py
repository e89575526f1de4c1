"""An outage that is announced or under way: how long critical load lasts in it, and the fuel that it needs.

With too little fuel a plan serves the most critical energy, and so may shed some sooner than it must. An order is due
by the step in which load could first be lost, one time in ten or as planned.
"""

from datetime import datetime

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.assess.fuel_orders import AMPLE_KWH, ORDER_MARGIN, Order, fitted, fuel_to_order, refill_by
from engine.assess.grid_burn import forced_burn_kwh
from engine.assess.plan import IslandOutlook
from engine.assess.raising import ROUNDING_HOURS
from engine.assess.simulation import samples_for, system_of
from engine.assess.survival import INSTANT_HOURS, SURE, Survival
from engine.model.data import PlanData
from engine.outage.luck import after_storms, sampled
from engine.outage.march import march
from engine.outage.runs import Runs
from engine.outage.survival import FIRST_LOSS, lasting, rules_for
from engine.outage.system import System
from engine.physics.schedule import SHED_KW, SHORT_KWH, switched_off
from engine.risk.announced import announced_outages, islanding_work
from engine.risk.schema import Announced
from engine.site.settings import LONGEST_OUTAGE_HOURS

# With no end known an order is for a week, or for three days if the grid is being mended.
ORDER_HOURS = (168, 72)
# Outages beyond those that are simulated belong to the same series if they begin within this time of the plan's start.
SERIES = pd.Timedelta(days=30)
CHECKED_HOURS = 6
# The plan's own steps from which the odds are worked out again, and by how much they must be worse to be told.
MOST_STARTS, WORSE_CHANCE, WORSE_HOURS = 24, 0.05, 1.0


def starts_in_sight(data: PlanData, outage: Announced) -> bool:
    """Within the time that is simulated."""
    return not outage.start or outage.start < data.forecast.whole.times[-1]


def known_outages(data: PlanData) -> tuple[Announced, ...]:
    """Of the grid, and of the lines that critical load hangs on. None if the first is out of sight."""
    start = data.forecast.start
    found = [*announced_outages(data.site, data.forecast, data.state), *islanding_work(data.site, data.forecast)]
    found = [one for one in found if not one.start or one.start < start + SERIES]
    found.sort(key=lambda one: max(one.start or start, start))
    return tuple(found) if found and starts_in_sight(data, found[0]) else ()


def island_outlook(survival: Survival) -> IslandOutlook | None:
    """From the first known outage through all that follow, with the grid back between them."""
    data, known = survival.timeline.data, known_outages(survival.timeline.data)
    unmarked, work = data.site.has_grid and not data.critical_share.any(), tuple(one for one in known if one.line)
    system = survival.system
    if known and (unmarked or work):
        system = system_of(survival.timeline, all_critical=unmarked, through_work=bool(work))
    if not system.known_out.any():
        return None
    hungriest = system_of(survival.timeline, all_critical=unmarked, through_work=bool(work), hungriest=True)
    burnt_kwh = forced_burn_kwh(data, hungriest) * (not any(one.end_estimated for one in known))
    if burnt_kwh.any():
        system = system_of(survival.timeline, all_critical=unmarked, through_work=bool(work))
        system.delivered_kwh = hungriest.delivered_kwh = system.delivered_kwh - burnt_kwh
    island = _Island(survival, system, hungriest, known)
    until, planned, time = island.until, island.planned, island.time
    shed = switched_off(data.site, survival.timeline.schedule.buses)
    now = shed[(shed["time"] == data.forecast.start) & (island.first == 0)]
    fuel_hours = refill = None
    if not data.site.has_grid and system.limited.any():
        fuel_hours = _fuel_hours(system_of(survival.timeline, all_critical=True, hungriest=True))
        refill = refill_by(hungriest, fuel_hours, shed["time"].min())
    order = island.order(refill)
    later_kwh = island.later_kwh(order.needed_kwh)
    chance, (planned_chance, planned_sure) = float(np.isinf(island.sampled).mean()), island.odds_as_planned()
    told = not unmarked and not planned < until - 0.1
    return IslandOutlook(
        under_way=island.first == 0,
        followed_until=data.forecast.start + island.last * data.forecast.step,
        to_the_end=not (island.open_ended or island.later_hours),
        critical_until=None if unmarked else time(until),
        critical_until_90=None if unmarked else time(island.sure),
        load_until=time(planned) if unmarked else None,
        chance=chance,
        planned_chance=planned_chance if told and np.isinf(until) and planned_chance < chance - WORSE_CHANCE else None,
        planned_until_90=time(planned_sure)
        if not unmarked and np.isfinite(planned) and planned_sure < min(island.sure, planned) - WORSE_HOURS
        else None,
        storm_first=island.after_storm is not None,
        enough=(until if island.open_ended else planned) >= island.provided * system.hours - INSTANT_HOURS,
        planned_until=time(planned) if planned < until - 0.1 and not unmarked else None,
        shed_now_kw=dict(zip(now["bus"], now["shed_kw"], strict=True)),
        order_kwh=order.kwh,
        further_kwh=order.further_kwh,
        order_by=order.by,
        order_lasts_until=order.lasts_until,
        later_order_kwh=later_kwh,
        fuel_hours=fuel_hours,
        refill_by=refill,
        work=work,
        burnt_on_grid_kwh={
            name: kwh for name, kwh in zip(data.site.tanks.names, burnt_kwh.sum(axis=0), strict=False) if kwh
        },
    )


def _fuel_hours(everything: System) -> float:
    whole = Runs.starting(everything, 0, LONGEST_OUTAGE_HOURS)
    whole.rule[:] = lasting(everything, whole).rule
    dry = float(march(everything, whole).dry[0])
    if everything.limited.sum() > 1 and (short := _short_of_one_tank(everything, whole)) < dry:
        return short
    if dry >= LONGEST_OUTAGE_HOURS:
        return LONGEST_OUTAGE_HOURS
    # What the generators were too weak for may be drawn at another hour, so it counts as burnt.
    step, tanks = int(dry / everything.hours), everything.limited
    then = march(everything, whole, stop=step)
    burnt_kwh = (whole.fuel_kwh[tanks] - then.fuel_kwh[tanks]).sum() + everything.delivered_kwh[1:step].sum()
    return dry * float(burnt_kwh / (burnt_kwh + then.critical_kwh[0])) if burnt_kwh > 0 else dry


def _short_of_one_tank(system: System, whole: Runs) -> float:
    """When load is first lost that more fuel would have served: the tanks that are left may be of no use to it."""
    stops = np.arange(0, whole.stop[0] + 1, system.steps_in(CHECKED_HOURS))
    runs = whole.take(np.zeros(2 * len(stops), int))
    runs.stop[:] = np.tile(stops, 2)
    runs.fuel_kwh[system.limited, len(stops) :] = AMPLE_KWH
    ran = march(system, runs)
    (own_kwh, ample_kwh), (own, ample) = ran.critical_kwh.reshape(2, -1), ran.cut.reshape(2, -1)[:, -1]
    if own < ample - INSTANT_HOURS:
        return float(own)
    # A peak that no fuel could carry comes first, so only the energy tells.
    worse = np.flatnonzero(own_kwh > ample_kwh + SHORT_KWH)
    return float(stops[worse[0] - 1] * system.hours) if len(worse) else np.inf


class _Island:
    """Times are hours from the plan's start, and infinite where critical load lasts as far as it is followed."""

    def __init__(self, survival: Survival, system: System, hungriest: System, known: tuple[Announced, ...]) -> None:
        """Where other load is served with no end in sight, the site is taken at its `hungriest`."""
        self.hungriest = hungriest
        self.survival, self.system, out = survival, system, np.flatnonzero(system.known_out)
        self.guessed = any(one.end_estimated for one in known)
        self.open_ended = self.guessed or any(one.end is None for one in known) or (not known and system.known_out[-1])
        self.first = first = int(out[0])
        end = system.length if self.open_ended else int(out[-1]) + 1
        self.last = min(first + system.steps_in(LONGEST_OUTAGE_HOURS), end)
        self.provided = min(int(system.protected_until[first]), self.last) if self.open_ended else self.last
        followed = system.forecast.start + self.last * system.forecast.step
        later = [one.end - max(one.start or followed, followed) for one in known if one.end and not self.open_ended]
        self.later_hours = sum(max(length / pd.Timedelta(hours=1), 0) for length in later)

        self.run, self.until = self._best_run(first)
        """As the plan has the equipment when the first outage begins. And next, when the plan ends."""
        self.handed_over: Runs | None = None
        self.planned = min(self._as_planned(), self._shed_sooner(), self.until)
        many, fuel_kwh = sampled(system, self.run, samples_for(system, 8, 512)), self.run.fuel_kwh[:, 0]
        self.after_storm: Runs | None = None
        """With the fuel that a storm before it leaves nine times in ten."""
        self.storm_short_kwh = 0.0
        """And the fuel that it lacks itself."""
        if stormy := after_storms(system, self.run, len(many)):
            lacking = np.quantile(stormy.critical_kwh * np.isfinite(stormy.dry), SURE)
            idle = system.units.idle_kw[system.limited[system.tank_at]].sum() / max(
                system.critical_kw.sum(axis=1).mean(), 1e-9
            )
            self.storm_short_kwh = float((1 + ORDER_MARGIN) * (1 + idle) * lacking)
            many, self.after_storm = stormy, self.run.take([0])
            left = np.quantile(many.fuel_kwh[system.limited], 1 - SURE, axis=1, method="lower")
            self.after_storm.fuel_kwh[system.limited, 0] = np.minimum(left, fuel_kwh[system.limited])
        ran = march(system, many, FIRST_LOSS)
        self.sampled: Array = ran.cut
        for_fuel = np.where((ran.fuel_kwh[system.limited] <= SHORT_KWH).any(axis=0), ran.cut, np.inf)
        self.fuel_sure = float(np.quantile(for_fuel, 1 - SURE, method="lower"))
        """Like `sure`, but only of the losses that come with an empty tank."""
        self.sure = min(float(np.quantile(self.sampled, 1 - SURE, method="lower")), self.until)

    def time(self, hours: float) -> datetime | None:
        start = self.system.forecast.start
        return start + pd.Timedelta(hours=hours).round("s").floor("min") if np.isfinite(hours) else None

    def _best_run(self, step: int) -> tuple[Runs, float]:
        """By the rule for a long outage, unless another lasts longer. An estimated end is not counted on."""
        system = self.system
        rules = [lasting(system, Runs.starting(system, step, 1)).rule[0], *rules_for(system)]
        runs = Runs.starting(system, [step] * len(rules), LONGEST_OUTAGE_HOURS * self.guessed)
        runs.rule[:], runs.stop[:] = rules, self.last
        cut = march(system, runs, FIRST_LOSS).cut
        best = 0 if self.open_ended else int(cut.round(3).argmax())
        return runs.take([best]), float(cut[best])

    def _shed_sooner(self) -> float:
        """When the plan itself sheds critical load in a step that could be lasted, to get more from its fuel later."""
        system, shed = self.system, (self.survival.timeline.buses("critical_shed_kw") > SHED_KW).any(axis=1)
        steps = np.flatnonzero(shed & system.known_out[: system.steps])
        sooner = steps[(steps + 1) * system.hours <= self.until + INSTANT_HOURS]
        return float(sooner[0] * system.hours) if len(sooner) else np.inf

    def _as_planned(self) -> float:
        """When critical load is lost if other load is served: by the plan, and with no end in sight by the rule too."""
        system, survival, steps = self.system, self.survival, np.arange(self.system.steps)
        if not self.open_ended:
            after = system.steps + np.flatnonzero(system.known_out[system.steps : self.last])
            if self.first >= system.steps or not len(after) or self.until < after[0] * system.hours:
                return np.inf
            self.handed_over, lost = self._best_run(int(after[0]))
            return lost if lost < self.last * system.hours - ROUNDING_HOURS else np.inf
        as_run = self.run.take([0])
        as_run.ordinary[:] = True
        lost = min(float(march(one, as_run, FIRST_LOSS).cut[0]) for one in (system, self.hungriest))
        if system is not survival.system:
            return lost
        hours = survival.lasting.hours
        ran_out = hours < survival.starts.hours_to(system, np.inf) - INSTANT_HOURS
        by_plan = (steps * system.hours + hours)[(steps >= self.first) & (steps <= system.known_end.max()) & ran_out]
        return min(lost, by_plan.min(initial=np.inf))

    def odds_as_planned(self) -> tuple[float, float]:
        """From the plan's own worst step: the chance of lasting, and the time reached nine times in ten."""
        system, last = self.system, self.last
        steps = np.flatnonzero(system.known_out[: min(system.steps + 1, last)])
        steps = steps[:: int(np.ceil(len(steps) / MOST_STARTS)) or 1][1:]
        starts = [Runs.starting(system, steps, LONGEST_OUTAGE_HOURS * self.guessed)] * bool(len(steps))
        chance, sure = float(np.isinf(self.sampled).mean()), self.sure
        for runs in filter(None, (*starts, self.handed_over)):
            runs = runs.take(np.arange(len(runs)))
            runs.stop[:], runs.rule[:] = last, (self.handed_over or self.run).rule[0]
            count = samples_for(system, 4 * len(runs))
            cut = march(system, sampled(system, runs, count), FIRST_LOSS).cut.reshape(-1, count)
            chance = min(chance, np.isinf(cut).mean(axis=1).min())
            sure = min(sure, np.quantile(cut, 1 - SURE, axis=1, method="lower").min())
        return chance, sure

    def order(self, refill: datetime | None) -> Order:
        system, forecast, wanted = self.system, self.system.forecast, self.last
        if self.open_ended:
            wanted = min(max(self.provided, self.first + system.steps_in(ORDER_HOURS[self.guessed])), self.last)
        stormy = float(march(system, self.after_storm, FIRST_LOSS).cut[0]) if self.after_storm else np.inf
        lost = min(self.planned, stormy)
        if lost >= wanted * system.hours - INSTANT_HOURS:
            return Order({}, {})
        # Fuel is burnt from the first step that begins with it there.
        due = (min(filter(None, (refill, self.time(min(self.sure, lost))))) - forecast.start) // forecast.step
        states = [self.run, self.handed_over, self.after_storm]
        if self.open_ended:
            states = [_as_planned_at(self.hungriest, run, max(due, self.first)) for run in filter(None, states)]
        orders = [(fuel_to_order(system, run, wanted), run) for run in filter(None, states)]
        order_kwh, run = max(orders, key=lambda pair: sum(pair[0].values()))
        if not order_kwh:
            return Order({}, {})
        more = 1 + self.storm_short_kwh / sum(order_kwh.values())
        needed_kwh = {name: float(round(kwh * more)) for name, kwh in order_kwh.items()}
        fits_kwh, due, run = fitted(system, run, needed_kwh, due, int(min(lost, self.fuel_sure) / system.hours + 1e-9))
        filled = self._with(run, {name: min(kwh, order_kwh[name]) for name, kwh in fits_kwh.items()})
        filled = filled.take([0] * len(rules_for(system)))
        filled.rule[:] = rules_for(system)
        lasts = min(float(march(system, filled, FIRST_LOSS).cut.max()), wanted * system.hours)
        return Order(needed_kwh, fits_kwh, *((self.time(due * system.hours), self.time(lasts)) if fits_kwh else ()))

    def later_kwh(self, order_kwh: dict[str, float]) -> float:
        """The fuel that is lacking for the hours beyond those followed, at the pace of those."""
        system, limited = self.system, self.system.limited
        if not (self.later_hours and limited.any()):
            return 0.0
        run = self._with(self.handed_over or self.run, order_kwh)
        span = slice(int(run.start[0]), self.last)
        left_kwh = march(system, run).fuel_kwh[limited].sum()
        burnt_kwh = run.fuel_kwh[limited].sum() + system.delivered_kwh[span][1:, limited].sum() - left_kwh
        need_kwh = burnt_kwh * self.later_hours / (system.known_out[span].sum() * system.hours)
        followed = system.forecast.start + self.last * system.forecast.step
        coming = [one.fuel_kwh for one in system.site.refills if followed <= one.time < system.forecast.start + SERIES]
        return float(max(np.ceil((1 + ORDER_MARGIN) * need_kwh - left_kwh - sum(coming)), 0))

    def _with(self, run: Runs, order_kwh: dict[str, float]) -> Runs:
        filled = run.take([0])
        filled.fuel_kwh[:, 0] += [order_kwh.get(unit.name, 0) for unit in self.system.generators]
        return filled


def _as_planned_at(system: System, run: Runs, step: int) -> Runs:
    """From this step on, with what serving other load until then has left."""
    so_far, then = run.take([0]), run.take([0])
    so_far.ordinary[:], so_far.stop[:] = True, step
    left = march(system, so_far)
    if step > run.start[0]:
        then.start[:] = step
        then.begin(system, np.array([step]))
        then.ready[:], then.store_kwh[:], then.fuel_kwh[:] = 0, left.store_kwh, left.fuel_kwh
        if step <= system.steps:
            then.fuel_kwh[:-1, 0] = np.minimum(then.fuel_kwh[:-1, 0], system.course.fuel_kwh[step])
        then.fuel_kwh[:] = system.refilled(then.fuel_kwh, system.delivered_kwh[step, :, None])
    return then
