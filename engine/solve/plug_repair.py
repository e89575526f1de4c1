"""One more step on a charger for a vehicle that is short: an augmenting path, as in bipartite matching."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from engine.arrays import Array
from engine.assets.vehicles.set_points import IDLE_KW
from engine.model.plugs import Plugs
from engine.physics.schedule import SHORT_KWH
from engine.solve.highs import InfeasibleError, Solution

MOST_SOLVES, TRIES_PER_STAY = 200, 3


def repaired(plugs: Plugs, follow: Callable[[Array], Solution], pattern: Array) -> tuple[Solution, Array]:
    """`follow` solves with a pattern. A path is kept only if that finds it cheaper."""
    best, stuck, solves = follow(pattern), np.zeros(len(plugs.scenario.data.stays.hub), bool), 0
    while solves < MOST_SOLVES:
        short_kwh = plugs.program.read(best.x, "stay_short_kwh").sum(axis=0) * ~stuck
        if short_kwh.max() <= SHORT_KWH / 10:
            break
        stay = int(short_kwh.argmax())
        stuck[stay] = True
        for other in _paths(plugs, best, pattern & (best.x[plugs.power] > IDLE_KW), stay):
            solves += 1
            with suppress(InfeasibleError):
                if (found := follow(other)).value < best.value - 1e-6:
                    best, pattern, stuck[stay] = found, other, False
                    break
    return best, pattern


def _paths(plugs: Plugs, solution: Solution, pattern: Array, stay: int) -> Iterator[Array]:
    """The stay takes a step from a vehicle, which takes one from the next, until one finds a free charger.

    The search is breadth first, so that few are moved. Those that end where energy is cheapest come first.
    """
    group, kw = plugs.group, solution.x[plugs.power]
    is_free = np.bincount(group, pattern)[group] < plugs.chargers[group]
    unused = plugs.charging & (np.bincount(plugs.cell, pattern)[plugs.cell] == 0)
    short_kw = plugs.program.read(solution.x, "stay_short_kwh")[:, stay].sum() / plugs.scenario.data.hours
    most_kw = plugs.most_kw[unused & (plugs.stay == stay)].max(initial=0)
    queue: list[tuple[int, float, list[int]]] = [(stay, min(1.2 * short_kw, most_kw), [])]
    seen, reached, ends = {stay}, set(), []
    for own, wanted_kw, changed in queue:
        for plug in np.flatnonzero(unused & (plugs.stay == own) & (plugs.most_kw >= wanted_kw - 1e-6)).tolist():
            if group[plug] in reached:
                continue
            reached.add(group[plug])
            if is_free[plug]:
                ends.append((plug, [*changed, plug]))
                continue
            for held in np.flatnonzero(pattern & plugs.charging & (group == group[plug])).tolist():
                if plugs.stay[held] not in seen:
                    seen.add(plugs.stay[held])
                    queue.append((plugs.stay[held], kw[held], [*changed, plug, held]))
    per_kw = plugs.energy_prices(solution.row_prices)[plugs.step, plugs.stay].round(5)
    for _, changed in sorted(ends, key=lambda end: per_kw[end[0]])[:TRIES_PER_STAY]:
        yield pattern ^ np.isin(np.arange(len(plugs)), changed)
