"""The peaks that the rest of the billing month can be held to: one small linear program for the site as a whole.

A peak is worth shaving only if that pays on every day that reaches it, and only as far as the hardest day allows.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from engine.arrays import Array
from engine.errors import DaybreakError
from engine.model.later_days import Intervals, RestOfMonth
from engine.model.month_running import IDLE_KW, Running

if TYPE_CHECKING:
    from engine.bill.tiers import Tiers

REPRICINGS = 2
# Hidden costs under this share of the demand charges are not worth another solve.
SLIGHT = 0.002


class _Program:
    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.columns: dict[str, tuple[Array, ...]] = {}
        self.rows: list[tuple[dict[str, sparse.sparray], Array, Array]] = []

    def add(self, name: str, cost: ArrayLike, upper: ArrayLike, lower: ArrayLike = 0.0, count: int = 0) -> None:
        self.columns[name] = tuple(np.full(count or self.steps, side, float) for side in (cost, lower, upper))

    def keep(self, lower: ArrayLike, upper: ArrayLike, **terms: sparse.sparray) -> None:
        count = next(iter(terms.values())).shape[0]
        self.rows.append((terms, np.full(count, lower, float), np.full(count, upper, float)))

    def solve(self) -> dict[str, Array]:
        from scipy.optimize import milp  # Slow to import, and most sites have no demand charge.

        widths = {name: len(cost) for name, (cost, _, _) in self.columns.items()}
        blocks = [
            [terms.get(name, sparse.csr_array((len(low), width))) for name, width in widths.items()]
            for terms, low, _ in self.rows
        ]
        cost, lower, upper = map(np.concatenate, zip(*self.columns.values(), strict=True))
        sides = (np.concatenate([row[side] for row in self.rows]) for side in (1, 2))
        found = milp(cost, bounds=(lower, upper), constraints=(sparse.block_array(blocks, format="csc"), *sides))
        if not found.success:
            raise DaybreakError(f"The month's peaks could not be worked out: {found.message}")
        return dict(zip(widths, np.split(found.x, np.cumsum(list(widths.values()))[:-1]), strict=True))


def hold(month: RestOfMonth) -> tuple[Array, float, Array]:
    """By charge, the peak at which the month costs least; the stored energy that this needs at the plan's end; and by
    generator, the fuel that it takes."""
    data, hours, store, fleet = month.data, month.data.hours, month.store, month.fleet
    grid, prices, lp = data.settings.grid, data.penalties, _Program(month.steps)
    each = sparse.eye_array(month.steps, format="csr")
    gain, first = each - sparse.eye_array(month.steps, k=-1), np.arange(month.steps) == 0

    most_in = min((kw for kw in (grid.import_limit_kw, grid.rating_kva) if kw is not None), default=np.inf)
    most_out = data.ceiling_kw if grid.export_limit_kw is None else grid.export_limit_kw
    lp.add("bought", month.buy_per_kwh * hours, np.where(month.connected, most_in, 0))
    lp.add("sold", -month.sell_per_kwh * hours, most_out * month.connected)
    lp.add("shed", prices.ordinary_per_kwh * hours, month.ordinary_kw)
    lp.add("dark", prices.critical_per_kwh * hours, np.inf)
    supply = {"bought": each, "sold": -each, "shed": each, "dark": each}

    for number, unit in enumerate(month.generators):
        lp.add(name := f"generator{number}", unit.per_kwh * hours, unit.most_kw, unit.duty_kw)
        lp.keep(0, unit.fuel_kwh, **{name: sparse.csr_array(np.full((1, month.steps), hours))})
        supply[name] = each
    if store:
        lp.add("charge", 0, store.in_kw)
        lp.add("discharge", (store.wear_per_kwh + prices.tie_per_kwh) * hours, store.out_kw)
        lp.add("stored", 0, store.usable_kwh)
        moved = {"charge": -store.into * hours * each, "discharge": hours / store.out * each}
        lp.keep(store.start_kwh * first, store.start_kwh * first, stored=gain, **moved)
        # Each day's plan keeps these too, at these prices.
        lp.add("short", prices.store_per_kwh, np.inf, count=month.day_ends.sum())
        lp.keep(store.end_kwh, np.inf, stored=each[month.day_ends], short=sparse.eye_array(month.day_ends.sum()))
        if store.reserve_kwh.any():
            lp.add("unready", prices.ride_through_per_kwh * hours, np.inf)
            lp.keep(store.reserve_kwh, np.inf, stored=each, unready=each)
        supply |= {"charge": -each, "discharge": each}
    if fleet:
        lp.add("charging", 0, fleet.most_kw)
        lp.add("missed", prices.vehicle_per_kwh, np.inf)
        lp.add("charged", 0, fleet.soonest_kwh, fleet.latest_kwh)
        lp.keep(0, 0, charged=gain, charging=-hours * each, missed=-each)
        supply["charging"] = -each
    if data.site.shiftable_loads:
        down_kw, up_kw, per_kwh = month.shifting
        lp.add("put_off", per_kwh * hours, down_kw)
        lp.add("made_up", 0, up_kw)
        lp.add("owed", 0, np.where(month.day_ends, 0, np.inf), np.where(month.day_ends, 0, -np.inf))
        lp.keep(0, 0, owed=gain, put_off=-each, made_up=each)
        supply |= {"put_off": each, "made_up": -each}
    # What is left over is curtailed.
    lp.keep(month.net_kw, np.inf, **supply)

    intervals, so_far_kw = Intervals(data, 0, month.steps), data.peaks.so_far_kw
    extra_kw = intervals.extra_kw(month.margin_kw) * (intervals.of_steps @ month.connected > 0)
    unshaved_kw = intervals.of_steps @ (month.net_kw + (fleet.most_kw if fleet else 0)) + extra_kw
    for number, charge in enumerate(data.peaks.charges):
        at = intervals.binding(charge, extra_kw)
        rates, widths = _rising(charge.tiers, so_far_kw[number], unshaved_kw[at].max(initial=0))
        lp.add(name := f"peak{number}", rates, widths, count=len(rates))
        drawn, above = intervals.of_steps[at], sparse.csr_array(-np.ones((len(at), len(rates))))
        lp.keep(-np.inf, so_far_kw[number] - extra_kw[at], bought=drawn, sold=-drawn, **{name: above})

    x = _worth_running(lp, month)
    target_kw = so_far_kw + np.array([x[f"peak{number}"].sum() for number in range(len(so_far_kw))])
    fuel_kwh = np.array([_shaving_kwh(run) for run in _running(month, x)])
    return target_kw, _needed_kwh(month, intervals, extra_kw, target_kw, x), fuel_kwh


def _running(month: RestOfMonth, x: dict[str, Array]) -> list[Running]:
    return [Running(month, g, x[f"generator{g}"]) for g in range(len(month.generators))]


def _worth_running(lp: _Program, month: RestOfMonth) -> dict[str, Array]:
    """Starts, least output and least up time are spread over the kWh that caused them, and the month is solved again
    (slope scaling). The last try runs no such unit by choice. The try that really costs least is taken."""
    prices = {name: cost.copy() for name, (cost, _, _) in lp.columns.items()}
    tries: list[tuple[float, dict[str, Array]]] = []
    for left in range(REPRICINGS + 1, -1, -1):
        x = _within_the_fuel(lp, month)
        hidden = [(run, run.hidden_cost(x["bought"])) for run in _running(month, x)]
        paid = {name: float(prices[name] @ values) for name, values in x.items()}
        unseen = sum(cost for _, cost in hidden)
        tries.append((sum(paid.values()) + unseen, x))
        if unseen <= SLIGHT * sum(cost for name, cost in paid.items() if name.startswith("peak")):
            break
        for run, cost in hidden:
            name, free = f"generator{run.g}", run.by_choice
            per_kw, _, most_kw = lp.columns[name]
            if cost and left > 1:
                per_kw[free] = prices[name][free] + cost / max(run.asked_kw[free].sum(), IDLE_KW)
            elif cost:
                most_kw[free] = 0
    return min(tries, key=lambda one: one[0])[1]


def _within_the_fuel(lp: _Program, month: RestOfMonth) -> dict[str, Array]:
    """A unit that runs gives its least output and burns its idle fuel, however little is asked of it. One whose fuel
    would not last the month at that is given less to do, and at last only its duty while there is a grid."""
    site, on_grid = month.data.site, 1.0 * month.connected
    for share in (0.75, 0.5, 0.0):
        x, over = lp.solve(), False
        for run, unit in zip(_running(month, x), month.generators, strict=True):
            with_idle = 1 + site.tanks.idle_kw[run.g] / site.generators[run.g].p_max_kw
            chosen_kw = (run.asked_kw - unit.duty_kw) @ on_grid
            if run.burnt_kwh.sum() > 1.001 * unit.fuel_kwh * with_idle and chosen_kw > IDLE_KW:
                most_kw = unit.duty_kw.sum() + share * chosen_kw
                lp.keep(0, most_kw, **{f"generator{run.g}": sparse.csr_array([on_grid])})
                over = True
        if not over:
            return x
    return lp.solve()


def _shaving_kwh(run: Running) -> float:
    """The fuel that it burns by choice while the grid's energy is cheaper."""
    return float(run.burnt_kwh @ (run.by_choice & (run.month.generators[run.g].per_kwh > run.month.buy_per_kwh)))


def _rising(tiers: Tiers, so_far_kw: float, unshaved_kw: float) -> tuple[Array, Array]:
    """The tiers above the peak so far as a convex cost, which is exact around the peak that no shaving would leave."""
    at, rates = tiers.tier_at(max(unshaved_kw, so_far_kw)), np.array(tiers.rates)
    rates = np.r_[np.minimum.accumulate(rates[at::-1])[:0:-1], np.maximum.accumulate(rates[at:])]
    return rates, np.diff(np.maximum([*tiers.edges, np.inf], so_far_kw))


def _needed_kwh(
    month: RestOfMonth, intervals: Intervals, extra_kw: Array, target_kw: Array, x: dict[str, Array]
) -> float:
    """Backwards from the month's end, with the stores charged as late as the targets allow."""
    data, store = month.data, month.store
    if store is None:
        return 0.0
    most_kw = np.full(month.steps, np.inf)
    for charge, kw in zip(data.peaks.charges, target_kw, strict=True):
        interval, step = intervals.of_steps[at := intervals.binding(charge, extra_kw)].nonzero()
        np.minimum.at(most_kw, step, kw - extra_kw[at][interval])
    others_kw = sum(kw for name, kw in x.items() if name.startswith(("generator", "shed", "put_off")))
    drawn_kw = month.net_kw - others_kw + x.get("charging", 0) + x.get("made_up", 0)
    room_kw = np.clip(most_kw - drawn_kw, -store.out_kw, store.in_kw) * month.connected
    needed = 0.0
    for kw in room_kw[: data.steps - 1 : -1]:
        needed = min(max(needed - data.hours * kw * (store.into if kw > 0 else 1 / store.out), 0), store.usable_kwh)
    return needed if needed > store.end_kwh else 0.0
