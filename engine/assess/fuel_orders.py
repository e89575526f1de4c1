"""How much fuel to order, and by when."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.outage.march import march
from engine.outage.runs import Runs
from engine.outage.survival import rules_for
from engine.outage.system import OPEN_ENDED_HOURS, System
from engine.physics.schedule import SHORT_KWH
from engine.site.settings import LONGEST_OUTAGE_HOURS

AMPLE_KWH = 1e9
# An order is for this much more than the forecast needs.
ORDER_MARGIN = 0.1


@dataclass(frozen=True)
class Order:
    needed_kwh: dict[str, float]
    """By tank. And next, as much of it as fits when it is due."""
    kwh: dict[str, float]
    by: datetime | None = None
    lasts_until: datetime | None = None

    @property
    def further_kwh(self) -> dict[str, float]:
        return {name: rest for name, kwh in self.needed_kwh.items() if (rest := kwh - self.kwh.get(name, 0)) > 0}


def fitted(
    system: System, run: Runs, needed_kwh: dict[str, float], due: int, last: int
) -> tuple[dict[str, float], int, Runs]:
    """What the tanks have room for as step `due` begins; that step; and the run to which it is to be added.

    Where they are still too full then to be worth the trip, it is put off to `last`, when the fuel may run out.
    """
    at = [system.site.tanks.names.index(name) for name in needed_kwh]
    needed, size = np.array([*needed_kwh.values()]), system.tank_kwh[at, 0]
    if np.isinf(size).all():
        return needed_kwh, due, run
    for step in (due, max(last, due)):
        # With other load shed, which leaves the least room.
        then = march(system, run, stop=step)
        if step > run.start[0]:
            then.start[:], then.fuel_kwh[:] = step, system.refilled(then.fuel_kwh, system.delivered_kwh[step, :, None])
        fits = np.floor(np.clip(size - then.fuel_kwh[at, 0] + 1e-6, 0, needed))
        if fits.sum() >= np.minimum(needed, size).sum() / 2:
            break
    return {name: float(kwh) for name, kwh in zip(needed_kwh, fits, strict=True) if kwh > 0}, step, then


def fuel_to_order(system: System, run: Runs, until: int, spill: bool = False) -> dict[str, float]:
    """The least that saves all the critical load that fuel can save, with every tank filled for equally long.

    With `spill`, what does not fit one tank goes to the others, if that does as well.
    """
    tanks, rules = system.site.tanks, rules_for(system)
    rated_kw = (tanks.draws.T @ system.units.most_kw[:-1])[system.limited[:-1]]

    def lost_kwh(hours: Array, most_kwh: Array | float) -> Array:
        # The rule that suits too little fuel may not suit enough.
        filled, each = run.take(np.zeros(len(hours) * len(rules), int)), np.tile(hours, len(rules))
        wanted_kwh = np.minimum(rated_kw * each, most_kwh)
        filled.fuel_kwh[system.limited] = np.maximum(filled.fuel_kwh[system.limited], wanted_kwh)
        filled.stop[:], filled.rule[:] = until, np.repeat(rules, len(hours))
        return np.asarray(march(system, filled).critical_kwh.reshape(len(rules), -1).min(axis=0))

    low, high = 0.0, 4.0 * LONGEST_OUTAGE_HOURS
    now, least = lost_kwh(np.array([low, high]), np.inf)
    if now <= least + SHORT_KWH:
        return {}
    size_kwh = system.tank_kwh[system.limited]
    spill = spill and len(size_kwh) > 1 and lost_kwh(np.array([high]), size_kwh)[0] <= least + SHORT_KWH
    most_kwh = size_kwh if spill else np.inf
    for _ in range(5):
        hours = np.linspace(low, high, 17)
        enough = max(int(np.r_[lost_kwh(hours[:-1], most_kwh) <= least + SHORT_KWH, True].argmax()), 1)
        low, high = hours[enough - 1], hours[enough]
    lacking = (np.minimum((1 + ORDER_MARGIN) * high * rated_kw, most_kwh) - run.fuel_kwh[system.limited])[:, 0]
    names = [system.generators[g].name for g in np.flatnonzero(system.limited)]
    return {name: float(np.ceil(kwh - 0.5)) for name, kwh in zip(names, lacking, strict=True) if kwh > 0.5}


def refill_by(system: System, fuel_hours: float, plan_sheds: pd.Timestamp) -> datetime | None:
    """Before ordinary load has to give way to the fuel that is kept for critical load."""
    run = Runs.starting(system, 0, min(fuel_hours + OPEN_ENDED_HOURS, LONGEST_OUTAGE_HOURS))
    run.ordinary[:] = 1
    ample = run.take([0])
    ample.fuel_kwh[system.limited] = AMPLE_KWH
    short, anyway = march(system, run.joined(ample)).all_lasted
    start, hours = system.forecast.start, fuel_hours
    if short < anyway:
        # The plan keeps a margin for errors, so it may shed a little sooner than the rule.
        hours = min(short, fuel_hours, np.inf if pd.isna(plan_sheds) else (plan_sheds - start) / pd.Timedelta(hours=1))
    return start + pd.Timedelta(hours=hours).floor("min") if hours < LONGEST_OUTAGE_HOURS else None
