"""What happens when: the turning points of a plan, read from its schedule."""

from collections.abc import Iterator
from datetime import datetime

import pandas as pd

from dashboard.figures import series
from dashboard.figures.chart import AMBER, COLOURS, HOUR, Span
from engine.arrays import runs
from engine.assess.plan import Plan
from engine.words import chance, listed, number

NO_TIME = pd.Timedelta(0)
Item = tuple[datetime, str, str | None]
"""A time, what happens then, and the colour of what it happens to."""


def agenda(plan: Plan) -> list[Item]:
    span = Span.of(plan)
    items = [*_grid(plan, span), *_reserves(plan, span), *_generators(plan, span), *_prices(plan)]
    return sorted(dict.fromkeys(items), key=lambda item: item[0])


def spells_of(
    flags: pd.Series, step: pd.Timedelta, bridged: pd.Timedelta = NO_TIME
) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """The start and end of each stretch of true steps with no break longer than `bridged`."""
    found: list[tuple[pd.Timestamp, pd.Timestamp]] = []
    for first, last in runs(flags):
        start, end = flags.index[first], flags.index[last - 1] + step
        found.append((found.pop()[0] if found and start - found[-1][1] <= bridged else start, end))
    return found


def _grid(plan: Plan, span: Span) -> Iterator[Item]:
    islanded = series.by_step(plan)["islanded"]
    for window in plan.summary.windows:
        # A grid that is off cannot be lost.
        if not islanded[(islanded.index + span.step > window.start) & (islanded.index < window.end)].all():
            risk = f"{chance(window.probability)} chance of losing the grid by {span.clock.day_time(window.end)}"
            opens = "opens" if window.start > span.start else "is open"
            yield max(window.start, span.start), f"Window {opens}: {risk}. {window.reason.rstrip('.')}.", AMBER
    for start, end in spells_of(islanded, span.step):
        until = f"until {span.clock.day_time(end)}" if end < span.end else "to the plan's end"
        if plan.site.has_grid:
            yield start, f"Off the grid, as an island, {until}.", AMBER


def _reserves(plan: Plan, span: Span) -> Iterator[Item]:
    stores = series.of_kind(plan.tables["devices"], *series.STORES)
    if stores.empty:
        return
    energy, reserve, power = (series.total(stores, column) for column in ("energy_kwh", "reserve_kwh", "p_kw"))
    floor = sum(store.min_soc * store.capacity_kwh for store in plan.site.storage)
    noticeable = max(0.5, 0.01 * sum(store.capacity_kwh for store in plan.site.storage))
    for start, end in spells_of(reserve > floor + noticeable, span.step, HOUR):
        held = reserve[start : end - span.step]
        peak = held.index[(held >= held.max() - noticeable).argmax()]
        # Energy and reserve are at a step's end.
        when = span.clock.day_time(peak + span.step)
        kept = f", and keep a reserve until {span.clock.day_time(end)}" if end > peak + span.step else ""
        size = number(held.max(), "kWh")
        text = f"Build the reserve up to {size} by {when}" if peak > start else f"Hold {size} in storage"
        yield start + span.step, f"{text}{kept}.", COLOURS["battery"]
        before = energy[:peak]
        lacking = before.index[before < held.max() - noticeable]
        if len(lacking) and (began := _charging_from(power[: lacking[-1] + span.step], noticeable, span)) is not None:
            stormy = any(window.start <= end and window.end > start for window in plan.summary.windows)
            yield began, f"Start charging for the {'outage window' if stormy else 'reserve'}.", COLOURS["battery"]


def _charging_from(power_kw: pd.Series, noticeable_kwh: float, span: Span) -> pd.Timestamp | None:
    """The first charge since the stores last gave energy. Filling them may take several spells."""
    given_kwh = power_kw * (span.step / HOUR)
    gave = given_kwh.index[given_kwh > noticeable_kwh]
    since = given_kwh[gave[-1] :] if len(gave) else given_kwh
    spells = spells_of(since < -1e-3, span.step)
    return next((began for began, ended in spells if -since[began : ended - span.step].sum() > noticeable_kwh), None)


def _generators(plan: Plan, span: Span) -> Iterator[Item]:
    spells: dict[tuple[pd.Timestamp, pd.Timestamp], list[str]] = {}
    for name, rows in series.of_kind(plan.tables["devices"], "generator").groupby("device", sort=False):
        for spell in spells_of(rows.set_index("time")["on"], span.step):
            spells.setdefault(spell, []).append(str(name))
    for (start, end), names in spells.items():
        until = span.clock.day_time(end) if end < span.end else "the plan's end"
        yield start, f"Run {listed(names)} until {until}.", COLOURS["generator"]


def _prices(plan: Plan) -> Iterator[Item]:
    steps, estimated = series.by_step(plan), series.prices_estimated(plan)
    price = steps.loc[~steps["islanded"].astype(bool), "buy_per_mwh"]
    if price.max() - price.min() >= 1:
        for name, time in (("Cheapest", price.idxmin()), ("Dearest", price.idxmax())):
            amount = number(price[time], f"{plan.summary.currency}/MWh")
            yield time, f"{name} power: {amount}{' (estimated)' if estimated[time] else ''}.", None
