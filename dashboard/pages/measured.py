"""Measured against planned: the site as it is, beside the plan that its devices follow."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta

from dash import html

from dashboard.ui import parts
from dashboard.ui.markup import Node
from dashboard.ui.tables import table
from dashboard.ui.view import View
from engine import words
from engine.assess.plan import Plan
from engine.errors import DaybreakError
from engine.jobs.slack import sizes_kwh, slack_kwh
from engine.jobs.track import track
from engine.store.actuals import planned_values
from engine.store.schema import utc
from engine.words import number

POWERS = {"grid_kw": "Grid import", "load_kw": "Load", "pv_kw": "PV", "wind_kw": "Wind"}
RECENT = timedelta(hours=3)


def gravest(view: View, tone: parts.Tone) -> parts.Tone:
    """The plan's own tone, or that of what has happened since. "Nothing needs you" must hold for both."""
    if view.entry != view.operating or not view.concerns:
        return tone
    return "critical" if tone == "critical" or any(concern.critical for concern in view.concerns) else "warning"


def card(view: View) -> Node:
    """Nothing where the plan on screen is not the present's, or nothing has been measured."""
    shown, approved = view.entry, view.store.approved(view.now)
    if shown is None or shown != view.operating or not shown.covers(view.now):
        return None
    entry = approved if approved and approved.covers(view.now) else shown
    plan = view.store.load(entry.id)
    rows: list[list[Node]] = []
    with suppress(DaybreakError):  # a banner tells of readings that cannot be opened
        rows += _levels(view, plan)
        rows += _powers(view, plan)
    if not rows:
        return None
    note = f"Against plan {entry.id}, which {'devices follow' if entry.approval else 'is not approved'}."
    headers = ["What", ">Measured", ">Planned"]
    return parts.card("Measured against planned", table("Measured against planned", headers, rows), note=note)


def _levels(view: View, plan: Plan) -> Iterator[list[Node]]:
    """Each against what was planned for the moment at which it was read."""
    planned, readings = track(view.store, plan.id), view.store.readings(view.now)[::-1]
    for name in sizes_kwh(plan.site):
        reading = next((one for one in readings if name in one.energy_kwh), None)
        if reading and view.now - (time := utc(reading.time)) <= RECENT and name in planned.levels_kwh:
            kwh, wanted = reading.energy_kwh[name], planned.level_kwh(name, time)
            begun = time >= plan.summary.start
            behind = begun and kwh < wanted - slack_kwh(plan.site, name, wanted)
            short = parts.badge("Short", "warning") if behind else None
            later = None if begun else html.Small(f"at {view.clock.time(plan.summary.start)}")
            label = [name, html.Small(words.age(time, view.now))]
            per_unit, symbol = plan.site.tanks.measure(name)
            yield [label, [short, " ", number(kwh / per_unit, symbol)], [number(wanted / per_unit, symbol), later]]


def _powers(view: View, plan: Plan) -> Iterator[list[Node]]:
    """The link's present values, or else the last step that was metered throughout."""
    link, metered = view.service.live.health(), view.store.plan_against_actual(plan.id)
    planned = planned_values(plan.tables["devices"], plan.tables["buses"], plan.forecast.series)
    for quantity in (quantity for quantity in POWERS if quantity in planned):
        heard = [one for one in link.inputs if one.source.quantity == quantity] if link else []
        steps = metered[metered["quantity"] == quantity]
        if heard and all(one.fresh(view.now) for one in heard) and view.now >= plan.summary.start:
            when = words.age(min(utc(one.time) for one in heard), view.now)
            actual, wanted = sum(one.value or 0.0 for one in heard), planned[quantity].asof(view.now)
        elif len(steps) and view.now - steps["time"].iloc[-1] <= RECENT:
            start: datetime = steps["time"].iloc[-1]
            when = f"{view.clock.time(start)} to {view.clock.time(start + plan.forecast.step)}"
            actual, wanted = steps["actual"].iloc[-1], steps["planned"].iloc[-1]
        else:
            continue
        yield [[POWERS[quantity], html.Small(when)], number(actual, "kW"), number(wanted, "kW")]
