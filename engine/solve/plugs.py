"""Whole plugs for the published case: who is on a charger in each step. A *pattern* says so, by plug.

The relaxation lets a vehicle at half power hold half a charger. Cuts on each need's remainder tighten it, a dive fixes
the plugs (plug_dive.py), vehicles that are short are repaired (plug_repair.py), and sessions are joined for fewer
starts (sessions.py). Starts have no price of their own.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.assets.vehicles.set_points import IDLE_KW, on_chargers
from engine.model.plugs import Plugs
from engine.physics.schedule import SHORT_KWH
from engine.solve.highs import InfeasibleError, Lp, Solution, SolverError
from engine.solve.plug_dive import PlugDive, broken
from engine.solve.plug_repair import repaired
from engine.solve.subproblem import Subproblem

# Up to this many, a search of the whole problem is worth trying.
FEW_PLUGS = 400
# A search that is stopped here still has a schedule and a true bound.
MOST_NODES, MOST_SECONDS = 500, 15
# The share of the gap, on the vehicles' own cost, for which no better pattern is sought.
CLOSE_SHARE = 0.1
GIVEN_UP = ("targets", "lost_load", "lost_critical_load", "limits")


class WholePlugs:
    def __init__(self, sub: Subproblem, plugs: Plugs, earlier: "WholePlugs | None" = None) -> None:
        self.sub, self.plugs, data = sub, plugs, plugs.scenario.data
        self.affordable = len(plugs) <= FEW_PLUGS and data.affords_binaries
        self.with_cuts = False
        """Whether bounds use `least`, which takes ten times as long as the hull alone."""
        self._room_rows, self._room_kva = plugs.reactive_room()
        self._given_up = np.zeros(sub.program.width)
        for name in GIVEN_UP:
            np.add.at(self._given_up, *sub.program.terms.get(name, (np.zeros(0, int), 0)))
        self._slack = data.penalties.vehicle_per_kwh * SHORT_KWH / 2
        self._per_kwh = float(np.abs(data.base.buy_per_kwh[: data.steps]).mean()) + 100 * data.penalties.tie_per_kwh
        self._last: Array | None = earlier._last if earlier else None
        self._excess: tuple[float, float] = earlier._excess if earlier else (0.0, 0.0)
        """What the last pattern cost above the relaxation, and how much more it gave up."""
        self.orderly: list[Array] = list(earlier.orderly) if earlier else []
        """The patterns so far that were made for few starts."""

    def given_up(self, solution: Solution) -> float:
        """The price of its missed targets, shed load and broken limits."""
        return float(self._given_up @ solution.x[: len(self._given_up)])

    def gives_up_more(self, one: Solution, other: Solution, excused: float = 0.0) -> bool:
        return self.given_up(one) > self.given_up(other) + excused + self._slack

    def pattern(self, x: Array) -> Array:
        plugs, read = self.plugs, self.sub.program.read
        holding = on_chargers(plugs.scenario, read(x, "stay_charge_kw"), read(x, "stay_discharge_kw"))
        return np.where(plugs.charging, holding[plugs.step, plugs.stay], x[plugs.power] > IDLE_KW)

    def release(self) -> None:
        rows = self.sub.program.rows
        self.sub.bound(self.plugs.power, 0, self.plugs.most_kw)
        self.sub.lp.set_row_bounds(self._room_rows, rows.lower[self._room_rows], rows.upper[self._room_rows])

    def follow(self, pattern: Array) -> Solution:
        """Solve with these plugs, and keep them until the next release."""
        self.sub.bound(self.plugs.power, self.plugs.least_kw * pattern, self.plugs.most_kw * pattern)
        self.sub.lp.set_row_bounds(self._room_rows, np.full(len(self._room_rows), -np.inf), self._room_kva @ pattern)
        return self.sub.solve()

    def least(self) -> Solution:
        """Its `value` is a lower bound, which the cuts on each need's remainder lift above the hull's."""
        relaxed = self.sub.least()
        if broken(self.plugs, relaxed.x).any():
            with suppress(SolverError):
                found = self._with_plugs()[0].solve()
                if (value := found.value + self.sub.program.constant) > relaxed.value:
                    return replace(found, value=value)
        return relaxed

    def make_whole(self, near: Array | None = None) -> Solution:
        """By the plugs of `near` or of the last time if those do as well as before, and else by a new search."""
        self.release()
        relaxed = self.sub.solve()
        known = [self.pattern(x) for x in (relaxed.x, near) if x is not None and not broken(self.plugs, x).any()]
        tried = self._tried(known if self._last is None else [self._last, *known])
        if not tried or self._is_worse(min(tried, key=_cost)[0], relaxed):
            tried += self._search(relaxed)
        if not tried:
            raise InfeasibleError("No way was found to share the chargers, so nothing was published.")
        best, self._last = min(tried, key=_cost)
        self._excess = best.value - relaxed.value, max(self.given_up(best) - self.given_up(relaxed), 0)
        return self.follow(self._last)

    def dive(self, relaxed: Solution) -> tuple[Array, Solution]:
        """A pattern with few starts; and the solution from which it began, which knows that a plug is whole."""
        self.release()
        self.sub.solve()
        data, read = self.plugs.scenario.data, self.sub.program.read
        charged, fed, short, ahead = (
            read(relaxed.x, f"stay_{name}").sum(axis=0)
            for name in ("charge_kw", "discharge_kw", "short_kwh", "ahead_kwh")
        )
        need_kwh = (charged * data.stays.charge_efficiency * data.hours + short - ahead) * (fed <= IDLE_KW)
        lp, on = self._with_plugs(need_kwh)
        dive = PlugDive(self.plugs, lp, on, self._per_kwh, self._close(relaxed), self.gives_up_more)
        first = dive.solve()
        self.orderly.append(self.pattern(dive.run(first).x))
        return self.orderly[-1], first

    def _search(self, relaxed: Solution) -> list[tuple[Solution, Array]]:
        """A dive, repaired; and where that gives up what might be had, HiGHS's own search from there."""
        tried, unavoidable = [], relaxed
        with suppress(SolverError):
            pattern, first = self.dive(relaxed)
            tried = [repaired(self.plugs, self.follow, pattern)]
            # Trips let charging move between stays, which the dive's needs do not allow for.
            unavoidable = relaxed if self.plugs.scenario.data.stays.linked.any() else first
            # A large depot that is short in any case would search long for a few kWh.
            hopeless = not self.affordable and self.sub.program.read(relaxed.x, "stay_short_kwh").sum() > SHORT_KWH
            if hopeless or not self.gives_up_more(tried[0][0], unavoidable):
                return tried
        self.release()
        self.sub.solve()
        lp, on = self._with_plugs(least=True)
        # It may stop once it gives up no more than it must.
        lost = self.given_up(tried[0][0]) - self.given_up(unavoidable) if tried else np.inf
        gap, start = min(10 * self._close(relaxed), lost / 10), tried[0][1].astype(float) if tried else None
        with suppress(SolverError):
            tried += self._tried(
                [self.pattern(lp.solve_integer(on, MOST_SECONDS, max(gap, 1e-7), start, MOST_NODES).x)]
            )
        return tried

    def _is_worse(self, found: Solution, relaxed: Solution) -> bool:
        dearer = found.value - relaxed.value > self._excess[0] + self._close(relaxed)
        return dearer or self.gives_up_more(found, relaxed, self._excess[1])

    def _close(self, relaxed: Solution) -> float:
        data = self.plugs.scenario.data
        kwh = max(float(relaxed.x[self.plugs.power].sum()), float(self.plugs.most_kw.max())) * data.hours
        return CLOSE_SHARE * data.settings.solver.gap * kwh * self._per_kwh

    def _tried(self, patterns: list[Array]) -> list[tuple[Solution, Array]]:
        tried = []
        for pattern in {pattern.tobytes(): pattern for pattern in patterns}.values():
            with suppress(InfeasibleError):
                tried.append((self.follow(pattern), pattern))
        return tried

    def _with_plugs(self, need_kwh: Array | None = None, least: bool = False) -> tuple[Lp, Array]:
        """A copy of the linear program with the plugs' own columns, and where their binaries are."""
        lp = self.sub.lp.for_a_long_run()
        on, rest = (lp.add_columns(np.zeros(len(self.plugs)), 1) for _ in range(2))
        lp.add_rows(self.plugs.rows(on, rest, lp.width, need_kwh, least))
        return lp, on


def _cost(tried: tuple[Solution, Array]) -> float:
    return tried[0].value
