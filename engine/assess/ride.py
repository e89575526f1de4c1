"""Riding through an outage as it would really go: generators on or off, and load shed in whole blocks."""

from itertools import pairwise

import numpy as np

from engine.arrays import Array
from engine.model.assets.generator import unready
from engine.model.network import column
from engine.model.program import ABSENT, Rows
from engine.physics.schedule import SHED_KW
from engine.solve.block import Block
from engine.solve.dive import dive_up
from engine.solve.highs import Solution, SolverError
from engine.solve.settle import ISLAND_FINENESS, ROUGH

CRITICAL, EVERYTHING = 1, 2
# Up to this many blocks of load over all steps, in a program this small, are chosen exactly. More are rounded.
EXACT_BLOCKS, EXACT_COLUMNS = 100, 1000
# Nodes end the search, so that the answer does not depend on the machine. The seconds are a last resort.
EXACT_NODES, EXACT_SECONDS = 300, 30.0
# What a quick rounding of the generators may add to the weighted loss.
ROUNDING_SHARE = 0.02
ATTEMPTS = 4
# In a wider program a last step that is in doubt is left out of how long all load lasts: proving it takes minutes.
PRECISE_COLUMNS = 10_000
LOOSE = 30 * ROUGH


class Ride:
    """Arrays are by step, load class (critical first) and bus."""

    def __init__(self, block: Block) -> None:
        self.block, self.setting, program = block, block.built.setting, block.program
        self.day = day = self.setting.day
        self.shed = np.stack([program.columns("critical_shed_kw"), program.columns("ordinary_shed_kw")], axis=1)
        self.load_kw = np.stack([self.setting.critical_kw, self.setting.ordinary_kw], axis=1)
        self.exists = (self.shed != ABSENT) & (self.load_kw > SHED_KW)
        self.is_block = self.exists & self._switched_whole()[:, None, :]
        self.on = program.columns("on").ravel()
        self.step = np.arange(len(self.shed))[:, None, None]
        self.limits = program.terms["limits"][0]
        # Survival counts no money: only what must not happen, and what breaks ties.
        self._bare_cost = np.zeros(program.width)
        for name in ("limits", "tie_break"):
            np.add.at(self._bare_cost, *program.terms[name])
        # With no money in it the program is nearly all ties, on which the simplex stalls. Larger, uneven ones help.
        ties, prices = program.terms["tie_break"]
        self._search_cost = self._bare_cost.copy()
        np.add.at(self._search_cost, ties, 100 * prices * np.random.default_rng(0).uniform(1, 2, len(ties)))
        self._proven_on: Array | None = None
        """The commitment with which `lasting` made its case."""
        self._worth = day.settings.lost_load.critical_per_kwh * day.hours

    def _switched_whole(self) -> Array:
        """By step and bus. An island that waits for its first generator is dark for part of a step, all of it."""
        whole = self.setting.topology.live & (column(self.day.site.buses, "continuous") == 0)
        starting = (unready(self.setting) % 1 > 0) & (self.setting.start.on == 0)
        for step in np.flatnonzero(starting.any(axis=1)):
            for part in self.setting.topology.parts[step]:
                units = [self.day.site.generators.index(unit) for unit in part.formers] if part.needs_generator else []
                whole[step, part.buses] &= not (units and (self.setting.start.on[units] == 0).all())
        return whole

    def _needed(self, classes: int, steps: int) -> Array:
        return self.exists & (np.arange(2)[:, None] < classes) & (self.step < steps)

    def _served_steps(self, solution: Solution, classes: int) -> int:
        broken = (self._needed(classes, len(self.shed)) & (solution.x[self.shed] > SHED_KW)).any(axis=(1, 2))
        return int(np.r_[broken, True].argmax())

    def _price_shed(self, base: Array, where: Array, prices: Array | float) -> None:
        self.block.cost = base.copy()
        self.block.cost[self.shed[where]] = np.broadcast_to(prices, where.shape)[where]

    def lasting(self, classes: int, hopeful: bool = True) -> int:
        """The most steps for which these classes stay served without a break. `hopeful` first tries them all."""
        most = len(self.shed)
        if hopeful and self._lasts_easily(classes, most, self._flat_out()):
            return most
        # Earlier steps weigh more, which nearly always finds the answer at once. One step more then proves it.
        solution = self._serve(classes, most, LOOSE, 0.1 ** (self.step / max(most, 1)))
        steps = self._served_steps(solution, classes)
        while steps < most:
            longer = self._serve(classes, steps + 1, LOOSE)
            if self._served_steps(longer, classes) <= steps:
                break
            solution, steps = longer, steps + 1
        rough = classes == EVERYTHING and self.block.program.width > PRECISE_COLUMNS
        # So far commitment is relaxed and losses are too low, so the truth is this or less.
        while steps and not self._lasts_easily(classes, steps, solution.x[self.on] > 1e-6):
            if rough and any(self._lasts_easily(classes, steps - 1, on) for on in self._commitments(solution)):
                return steps - 1
            solution = self._serve(classes, steps, ROUGH)
            if self._served_steps(solution, classes) >= steps and self._can_commit(solution, classes, steps):
                break
            steps -= 1
        return steps

    def _commitments(self, relaxed: Solution) -> tuple[Array, Array]:
        return relaxed.x[self.on] > 1e-6, self._flat_out()

    def _serve(self, classes: int, steps: int, tolerance: float, weight: Array | float = 1.0) -> Solution:
        self.block.release()
        self._price_shed(self._search_cost, self._needed(classes, steps), self._worth * weight)
        return self.block.settle(tolerance, steer=False)

    def _flat_out(self) -> Array:
        """Every generator on as soon as it can be, for as long as its fuel would last at full power."""
        setting, units, hours = self.setting, self.day.site.generators, self.day.hours
        rested = setting.start.hours + self.step[:, 0] * hours >= column(units, "min_down_hours")
        able = setting.usable(units) & ((setting.start.on > 0) | (rested & (unready(setting) < 1)))
        burnt = able.cumsum(axis=0) * (column(units, "p_max_kw") + column(units, "idle_fuel_kwh_per_h")) * hours
        return (able & (burnt <= setting.start.fuel_kwh)).ravel()

    def _lasts_easily(self, classes: int, steps: int, on: Array) -> bool:
        """A quick proof where there is some to spare.

        Other load is off, and the leader throws away as much as the loose tolerance could hide in losses.
        """
        day, program, topology = self.day, self.block.program, self.setting.topology
        if any(len(parts) > 1 or not parts[0].live or parts[0].needs_generator for parts in topology.parts):
            return False
        needed, early = self._needed(classes, steps), self.step < steps
        off = self.exists & early & ~needed
        thrown_away = program.columns("spill_kw")[~np.isnan(topology.source_pu) & early[:, 0]]
        margin_kw = LOOSE * ISLAND_FINENESS * day.size_kw * bool(day.site.lines)
        self.block.release()
        self.block.bound(self.on, on, on)
        self.block.bound(self.limits[program.step_of[self.limits] < steps], 0, 0)
        self.block.bound(thrown_away, margin_kw, margin_kw)
        self.block.bound(self.shed[needed], 0, 0)
        self.block.bound(self.shed[off], self.load_kw[off], self.load_kw[off])
        self.block.cost = self._search_cost.copy()
        try:
            self.block.settle(LOOSE, steer=False)
        except SolverError:
            return False
        self._proven_on = on.astype(float)
        return True

    def _can_commit(self, relaxed: Solution, classes: int, steps: int) -> bool:
        """Whether the steps are still served with whole generators and whole blocks."""
        if not len(self.on):
            return True
        needed = self._needed(classes, steps)
        self._price_shed(self._search_cost, needed, self._worth)
        early = self.limits[self.block.program.step_of[self.limits] < steps]
        spare = self.is_block & ~needed & (self.step < steps)

        def holds(on: Array, off: Array) -> bool:
            self.block.release()
            self.block.bound(self.on, on, on)
            self.block.bound(self.shed[off], self.load_kw[off], self.load_kw[off])
            self.block.bound(self.shed[spare & ~off], 0, 0)
            self.block.bound(early, 0, relaxed.x[early] + 1e-6)
            try:
                solution = self.block.settle(ROUGH, steer=False)
            except SolverError:
                return False
            self._proven_on = on
            return self._served_steps(solution, classes) >= steps

        if holds((relaxed.x[self.on] > 1e-6).astype(float), spare):
            return True
        # Other load may have to stay on, to take a generator's least output. A store could take that as well.
        choose = spare & (spare.sum() <= EXACT_BLOCKS or not self.day.site.storage)
        for _ in range(3):
            self.block.release()
            self.block.bound(self.shed[needed], 0, 0)
            self.block.bound(self.shed[spare & ~choose], self.load_kw[spare & ~choose], self.load_kw[spare & ~choose])
            self.block.bound(early, 0, relaxed.x[early] + 1e-6)
            if (exact := self._exactly(choose, gap=np.inf)) is None:
                return False
            if holds(np.round(exact.x[self.on]), spare & (exact.x[self.shed] > self.load_kw / 2)):
                return True
        return False

    def _exactly(self, blocks: Array, gap: float) -> Solution | None:
        """A solution with binaries for the generators and these blocks, shed in order of priority."""
        self.block.sync()
        lp = self.block.lp.copy()
        off = np.full(blocks.shape, ABSENT)
        off[blocks] = lp.add_columns(np.zeros(blocks.sum()), 1)
        values = np.c_[np.ones(blocks.sum()), -self.load_kw[blocks]]
        lp.add_rows(Rows.of(np.c_[self.shed[blocks], off[blocks]], values, 0, 0, lp.width))
        priority = column(self.day.site.buses, "priority")
        for step, parts in enumerate(self.setting.topology.parts):
            for part in parts:
                for switches in off[step][:, part.buses]:
                    rank = priority[part.buses]
                    levels = [switches[(rank == level) & (switches != ABSENT)] for level in np.unique(rank)]
                    for first, later in pairwise(level for level in levels if len(level)):
                        pairs = np.stack(np.meshgrid(first, later), axis=-1).reshape(-1, 2)
                        lp.add_rows(Rows.of(pairs, (1, -1), 0, np.inf, lp.width))
        try:
            return lp.solve_integer(np.r_[self.on, off[blocks]], EXACT_SECONDS, min(gap, 1e12), nodes=EXACT_NODES)
        except SolverError:
            return None

    def run(self) -> Solution:
        """Critical load for as long as it can last, then the least weighted loss."""
        steps = self.lasting(CRITICAL)
        needed = self._needed(CRITICAL, steps)
        lost, own = self.day.settings.lost_load, self.block.program.cost
        levels, rank = np.unique(column(self.day.site.buses, "priority"), return_inverse=True)
        tilt = 1 + min(0.5, lost.critical_per_kwh / lost.ordinary_per_kwh - 1) * rank / len(levels)
        # Lost load decides, and money only breaks its ties.
        base = self._bare_cost + 1e-3 * (own - self._bare_cost)
        self._price_shed(base, self.exists, np.where(needed, 4 * self._worth, own[self.shed] * tilt))
        tried = []
        for attempt in range(ATTEMPTS):
            # A choice that leant on losses not yet known is made again, with the cuts that it taught.
            hoped = self._choose(needed, ROUGH if attempt or self._is_small else LOOSE / 3)
            tried.append(self._finish(hoped))
            share = 0 if self._is_small else ROUNDING_SHARE
            if self._loss(tried[-1]) <= (1 + share) * self._loss(hoped) + 1e-3 * self._worth:
                break
        if self._proven_on is not None and all(self._served_steps(one, CRITICAL) < steps for one in tried):
            self.block.release()
            self.block.bound(self.on, self._proven_on, self._proven_on)
            tried.append(self._finish(self._round_blocks(self.block.settle(ROUGH, steer=False), refill=True)))
        return min(tried, key=lambda one: (-min(self._served_steps(one, CRITICAL), steps), self._loss(one)))

    @property
    def _is_small(self) -> bool:
        return bool(self.block.program.width <= EXACT_COLUMNS and self.is_block.sum() <= EXACT_BLOCKS)

    def _loss(self, solution: Solution) -> float:
        priced = np.r_[self.shed[self.exists], self.limits]
        return float(self.block.cost[priced] @ solution.x[priced])

    def _choose(self, needed: Array, tolerance: float) -> Solution:
        """Whole generators and whole blocks, which the block then keeps."""
        self.block.release()
        relaxed, exact = self.block.settle(tolerance, steer=False), None
        if self._is_small:
            self.block.bound(self.shed[needed], 0, 0)
            exact = self._exactly(self.is_block, gap=1e-6)
            self.block.release()
        whole = exact or dive_up(self.block, self.on, relaxed, ROUNDING_SHARE * self._loss(relaxed) + self._worth)
        self.block.bound(self.on, np.round(whole.x[self.on]), np.round(whole.x[self.on]))
        return self._round_blocks(whole, refill=exact is None)

    def _finish(self, solution: Solution) -> Solution:
        """With true losses, and any block that they cost."""
        for _ in range(self.is_block.sum() + 1):
            solution = self.block.settle_in_place(solution)
            if not self._partly_shed(solution).any():
                break
            solution = self._round_blocks(solution, refill=False)
        return solution

    def _partly_shed(self, solution: Solution) -> Array:
        shed = solution.x[self.shed]
        return self.is_block & (shed > SHED_KW) & (shed < self.load_kw - SHED_KW)

    def _round_blocks(self, solution: Solution, refill: bool) -> Solution:
        """Shed whole what was shed at all. With `refill`, the next blocks in line take up what that frees."""
        shed = solution.x[self.shed]
        off = self.is_block & (shed > SHED_KW)
        if refill:
            freed = 0.97 * ((self.load_kw - shed) * off).sum(axis=(1, 2))
            price = self.block.cost[self.shed]
            for step in np.flatnonzero(freed > SHED_KW):
                waiting = np.argwhere(off[step])
                best = price[step][off[step]].max()
                for group, bus in waiting[price[step][off[step]] >= best * (1 - 1e-9)]:
                    if self.load_kw[step, group, bus] <= freed[step]:
                        freed[step] -= self.load_kw[step, group, bus]
                        off[step, group, bus] = False
        self.block.bound(self.shed[off], self.load_kw[off], self.load_kw[off])
        return self.block.solve()
