"""Batteries, and the battery and converter of an electric spring."""

import numpy as np

from engine.arrays import Array
from engine.model.day import Day, Setting
from engine.model.deferral import later_price_per_kwh
from engine.model.network import column
from engine.model.program import Sheet
from engine.model.step import Model, before, decision, facets, given, indices

SIDES = facets(3)
POWERS = ("store_charge_kw", "store_discharge_kw", "store_give_kvar", "store_take_kvar")


def equations(m: Model, day: Day) -> None:
    stores = day.site.storage
    m.stores = indices(len(stores))
    for name in (*POWERS, "store_kwh", "store_short_kwh", "store_spare_kwh", "store_under_kwh", "store_over_kwh"):
        m.add_component(name, decision(m.stores))
    m.store_target_kwh = given(m.stores)
    for i, b in enumerate(day.network.buses_of(stores)):
        m.p_kw[b].append(m.store_discharge_kw[i] - m.store_charge_kw[i])
        m.q_kvar[b].append(m.store_give_kvar[i] - m.store_take_kvar[i])

    @m.Constraint(m.stores)
    def store_energy_balance(m: Model, i: int) -> Model:
        """Energy follows power, less the converter's losses on both active and reactive power."""
        into, out, per_kvar = stores[i].losses
        reactive = m.store_give_kvar[i] + m.store_take_kvar[i]
        gain = into * m.store_charge_kw[i] - m.store_discharge_kw[i] / out - per_kvar * reactive
        return m.store_kwh[i] == before(m.store_kwh[i]) + gain * day.hours

    @m.Constraint(m.stores, range(len(SIDES)))
    def store_rating(m: Model, i: int, side: int) -> Model:
        """The converter keeps its rating."""
        a, b = SIDES[side]
        active = m.store_charge_kw[i] + m.store_discharge_kw[i]
        return a * active + b * (m.store_give_kvar[i] + m.store_take_kvar[i]) <= stores[i].kva

    @m.Constraint(m.stores)
    def store_recovery(m: Model, i: int) -> Model:
        """A store that starts outside its band pays until it is back."""
        store = stores[i]
        excused = m.store_kwh[i] + m.store_under_kwh[i] - m.store_over_kwh[i]
        return (store.min_soc * store.capacity_kwh, excused, store.max_soc * store.capacity_kwh)

    @m.Constraint(m.stores)
    def store_end_target(m: Model, i: int) -> Model:
        """The plan leaves something for the next, or pays; what it leaves beyond that has a worth."""
        return m.store_kwh[i] + m.store_short_kwh[i] - m.store_spare_kwh[i] >= m.store_target_kwh[i]


def band_kwh(day: Day) -> tuple[Array, Array]:
    capacity = column(day.site.storage, "capacity_kwh")
    return column(day.site.storage, "min_soc") * capacity, column(day.site.storage, "max_soc") * capacity


def rated_kw(day: Day) -> Array:
    """By store: the most active power that its converter can pass."""
    return np.minimum(column(day.site.storage, "power_kw"), column(day.site.storage, "kva"))


def end_target_kwh(day: Day) -> Array:
    shares = [store.initial_soc if store.end_soc is None else store.end_soc for store in day.site.storage]
    return np.clip(np.array(shares) * column(day.site.storage, "capacity_kwh"), *band_kwh(day))


def waste_per_kwh(setting: Setting) -> Array:
    """Cancels what a negative price would pay for the heat of needless reactive power."""
    return np.maximum(-np.minimum(setting.case.buy_per_kwh, setting.case.sell_per_kwh), 0)[setting.case.span, None]


def fill(sheet: Sheet, setting: Setting) -> None:
    day, trunk, start = setting.day, not setting.case.outage, setting.start.store_kwh
    stores, usable, prices = day.site.storage, setting.usable(day.site.storage), day.penalties
    floor, ceiling = band_kwh(day)
    sheet.start("store_kwh", start)
    sheet.bound("store_kwh", np.minimum(floor, start), np.maximum(ceiling, start))
    per_kvar = np.array([store.losses[2] for store in stores])
    for name in POWERS[:2]:
        sheet.bound(name, 0, usable * column(stores, "power_kw"))
    if trunk and (begun := day.state.first_step_charge_kw):
        # Part of the first step is past, and no plan can charge in the past.
        most_kw = usable * column(stores, "power_kw")
        first = (np.arange(setting.case.start, setting.case.stop) == 0)[:, None]
        limit_kw = np.where(first, [begun.get(store.name, np.inf) for store in stores], np.inf)
        sheet.bound("store_charge_kw", 0, np.minimum(most_kw, limit_kw))
    for name in POWERS[2:]:
        sheet.bound(name, 0, usable * column(stores, "kva"))
        sheet.price("tie_break", name, (prices.tie_per_kwh + per_kvar * waste_per_kwh(setting)) * day.hours)
    sheet.price("wear", "store_discharge_kw", column(stores, "wear_per_kwh") * day.hours)
    sheet.price("tie_break", "store_discharge_kw", 10 * prices.tie_per_kwh * day.hours)

    outside = trunk & ((start < floor) | (start > ceiling))
    sheet.only(outside, "store_under_kwh", "store_over_kwh", "store_recovery")
    for name in ("store_under_kwh", "store_over_kwh"):
        sheet.price("targets", name, usable * prices.store_per_kwh * day.hours)
    sheet.only(setting.last_step & trunk, "store_short_kwh", "store_spare_kwh", "store_end_target")
    sheet.give("store_target_kwh", end_target_kwh(day))
    sheet.price("targets", "store_short_kwh", usable.any(axis=0) * prices.store_per_kwh)
    if trunk:
        later = later_price_per_kwh(day.forecast, day.base, day.load_kw.sum(axis=1) - day.base.available_kw.sum(axis=1))
        # Just under its worth, so that at equal prices nothing is bought to be kept.
        worth = np.array([store.losses[1] * max(0.99 * later - store.wear_per_kwh, 0) for store in stores])
        sheet.price("carried", "store_spare_kwh", -np.minimum(worth, 0.9 * prices.store_per_kwh) * usable.any(axis=0))
        # Among equally cheap plans the readier wins: each hour of stored energy has a small worth.
        lacking = prices.tie_per_kwh * day.hours / 4
        sheet.price("tie_break", "store_kwh", -lacking)
        sheet.constants["tie_break"] = float(lacking * start.sum() * setting.case.steps)
