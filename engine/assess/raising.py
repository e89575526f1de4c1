"""Outages that start with more in the stores and tanks than the plan holds, and the floors that ask for it."""

import numpy as np
from scipy.special import ndtri

from engine.arrays import Array
from engine.assess.survival import Survival
from engine.model.floors import Floor
from engine.outage.march import march
from engine.outage.runs import Runs
from engine.outage.survival import FIRST_LOSS, rules_for
from engine.outage.system import System
from engine.risk.outages import CAUTION
from engine.risk.spreads import DIMENSIONS, spreads
from engine.site.settings import LONGEST_OUTAGE_HOURS

# A plan rations to the last kWh, so a loss this close to the outage's end is rounding.
ROUNDING_HOURS = 1 / 60
# The tanks are raised first, up to 1, and then the stores, which may not be chargeable in the outage.
SHARES = np.linspace(0, 2, 201)


def _fullest(system: System) -> tuple[Array, Array]:
    """By step boundary: the most that stores and tanks could hold."""
    stores, course = system.stores, system.course
    charged = stores.charged_by_step(
        course.store_kwh[0], system.intake_kw[: system.steps] * stores.into[:, 0], system.hours
    )
    delivered = system.delivered_kwh[: system.steps + 1, :-1]
    fuel_kwh = np.minimum(course.fuel_kwh[0] + delivered.cumsum(axis=0) - delivered, system.site.tanks.size_kwh)
    return np.maximum(charged, course.store_kwh), fuel_kwh


def room(system: System, steps: Array) -> tuple[Array, Array]:
    """By item and start: how much more the stores and the tanks could hold."""
    (stores, tanks), course, limited = _fullest(system), system.course, system.limited[:-1]
    fuel = np.zeros(tanks.shape)
    fuel[:, limited] = tanks[:, limited] - course.fuel_kwh[:, limited]
    return (stores - course.store_kwh)[steps].T, np.maximum(fuel, 0)[steps].T


def raised(system: System, steps: Array, hours: float, stores: Array, tanks: Array) -> Runs:
    """Runs whose stores and tanks are these shares of the way to the most that they could hold."""
    runs, (store_room, tank_room) = Runs.starting(system, steps, hours), room(system, steps)
    runs.store_kwh[:] += store_room * stores
    runs.fuel_kwh[:-1] += tank_room * tanks
    return runs


def energy_floors(system: System, steps: Array, stores: Array, tanks: Array, price: Array | float) -> list[Floor]:
    """What a step begins with is what the one before ends with."""
    floors, course, (store_room, tank_room) = [], system.course, room(system, steps)
    for name, now, more in (
        ("store_kwh", course.store_kwh, store_room * stores),
        ("fuel_kwh", course.fuel_kwh, tank_room * tanks),
    ):
        least, prices = np.full((2, system.steps, now.shape[1]), np.nan)
        wanted = now[steps] + more.T
        least[steps - 1], prices[steps - 1] = np.where(np.isfinite(wanted), wanted, np.nan), np.reshape(price, (-1, 1))
        floors.append(Floor(name, least, prices))
    return floors


def for_rest_of_outage(survival: Survival) -> list[Floor]:
    """The least that the plan must leave, if a known outage goes on after it and the rule would not last through that.

    The branch that sizes it has a relaxed commitment, and so misses idle fuel and the losses of cycling.
    """
    system, data = survival.system, survival.timeline.data
    site, end = system.site, system.steps
    if not (system.known_out[end - 1 : end + 1].all() and data.critical_share.any()):
        return []
    until, rules = min(int(system.protected_until[end]), end + system.steps_in(LONGEST_OUTAGE_HOURS)), rules_for(system)
    worse = ndtri(CAUTION) * spreads(site, system.forecast) * (data.settings.solver.method in ("hsro", "stochastic"))
    error = dict(zip(DIMENSIONS, worse, strict=True))

    def lasts(shares: Array) -> Array:
        each = shares.repeat(len(rules))
        runs = raised(system, np.full(len(each), end), 0, (each - 1).clip(0), each.clip(max=1))
        runs.rule[:], runs.stop[:], runs.load[:] = np.tile(rules, len(shares)), until, 1 + error["load"]
        runs.free[: len(site.pv)] = max(1 - error["pv"], 0)
        runs.free[len(site.pv) : len(site.renewables)] = max(1 - error["wind"], 0)
        cut = march(system, runs, FIRST_LOSS).cut.reshape(len(shares), -1).max(axis=1)
        return np.asarray(cut >= until * system.hours - ROUNDING_HOURS)

    as_planned, at_best = lasts(SHARES[[0, -1]])
    if as_planned or not at_best:
        return []
    share = SHARES[[lasts(SHARES).argmax()]]
    # Worth more than ordinary load, with the idle fuel and losses that serving it takes.
    price = min(3 * data.penalties.ordinary_per_kwh, data.penalties.rest_of_outage_per_kwh)
    return energy_floors(system, np.array([end]), (share - 1).clip(0), share.clip(max=1), price)
