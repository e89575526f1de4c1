"""Today's answer to "how long": the tile, the charts, and what to do in an outage that is known."""

from datetime import datetime, timedelta

from dashboard.figures import series, survival
from dashboard.ui import parts
from dashboard.ui.markup import Node
from dashboard.ui.view import View
from engine import words
from engine.assess.plan import IslandOutlook, Plan, shed_from
from engine.physics.schedule import SHED_KW, switched_off
from engine.site.settings import LONGEST_OUTAGE_HOURS
from engine.store.exports.outdated import is_withheld
from engine.words import Clock, number


def survival_tile(plan: Plan, clock: Clock) -> Node:
    table, lead, island = series.survival(plan), series.survival_class(plan), plan.summary.island
    name = f"{words.capitalised(lead)} load lasts"
    if is_withheld(plan):
        return parts.tile(name, "Not known", "The plan's figure no longer holds.", tone="warning", lead=True)
    if table.empty:
        return parts.tile(name, words.UNKNOWN, "Not assessed yet.", lead=True)
    if island and island.under_way and lead == "critical":
        return _islanded_tile(plan, island, clock)
    table = table[table["connected"]] if table["connected"].any() else table.iloc[:1]
    least = table["hours"].min()
    worst = table[table["hours"] <= least + 1e-9]
    exact, rough = worst[~worst["at_least"]], int(table["rough"].sum())
    if not table["connected"].any():
        text = f"From {clock.day_time(plan.summary.start)}."
    elif len(worst) == len(table):
        text = "Whenever the grid fails."
    else:
        text = f"At worst, if the grid fails {clock.day_time((exact if len(exact) else worst).index[0])}."
    unsure = plan.summary.survival is not None and plan.summary.survival.hours_90 == 0
    if lead != "critical":
        text += " No load is marked as critical."
    elif headline := plan.summary.survival:
        sure = words.lasting(headline.hours_90, headline.at_least and headline.hours_90 >= headline.hours)
        text += f" Nine times in ten: {sure}." * bool(least)
        if headline.hours < headline.hours_after_break:
            wait, after = words.duration(headline.break_seconds / 3600, up=True), headline.hours_after_break
            text += f" It is off for {wait}, then lasts {words.lasting(after)}."
    tone: parts.Tone = "critical" if least == 0 else "warning" if table["short"].any() or unsure else "normal"
    return parts.tile(
        name,
        words.lasting(least, exact.empty),
        parts.badge(f"Black start at {rough} of {len(table)} starts", "warning") if rough else None,
        text,
        tone=tone if lead == "critical" else "normal",
        lead=True,
        explain="The shortest time over every step at which the grid could fail: on the forecast, with all equipment "
        "working and other load shed at once. Nine times in ten allows for forecast errors and failures.",
    )


def _islanded_tile(plan: Plan, island: IslandOutlook, clock: Clock) -> Node:
    explain = "With other load shed, on the forecast. The chance allows for forecast errors and failures."
    planned = f" As planned: {_when(plan, clock, island.planned_until)}." if island.planned_until else ""
    shed = f"With other load shed from {clock.day_time(plan.summary.start)}."
    if island.critical_until is None:
        text = f"At least, with a chance of {words.percent(island.chance)}. {shed}{planned}"
        text += f" As planned: {words.percent(island.planned_chance)}." * (island.planned_chance is not None)
        until, doubtful = island.followed_until, island.chance < 0.9 or island.planned_chance is not None
        tone: parts.Tone = "warning" if planned or island.order_kwh or doubtful else "normal"
        return parts.tile(
            "Critical load lasts until", _when(plan, clock, until), text, tone=tone, explain=explain, lead=True
        )
    sure = _when(plan, clock, island.critical_until_90 or island.critical_until)
    return parts.tile(
        "Critical load lasts until",
        _when(plan, clock, island.critical_until),
        f"{shed} Nine times in ten: {sure}.{planned}",
        tone="critical" if not island.enough else "warning" if island.order_kwh else "normal",
        explain=explain,
        lead=True,
    )


def _when(plan: Plan, clock: Clock, time: datetime) -> str:
    """A weekday alone could be taken for the wrong week."""
    return (
        clock.day_time(time)
        if time - plan.summary.start < timedelta(days=5)
        else f"{clock.date(time)} {clock.time(time)}"
    )


def island_card(view: View) -> Node:
    plan, clock = view.plan, view.clock
    if (island := plan.summary.island) is None:
        return None
    facts: dict[str, Node] = {}
    for outage in (*plan.summary.announced[:1], *island.work[:1]):
        since = _when(plan, clock, outage.start) if outage.start and outage.start > plan.summary.start else "now"
        until = _when(plan, clock, outage.end) if outage.end else "further notice"
        guess = " (estimated: no end has been reported)" * outage.end_estimated
        what = f"Without line {outage.line}" if outage.line else "Without the grid"
        facts[what] = f"From {since} until {until}{guess}{outage.reason and f': {outage.reason}'}"
    if island.fuel_hours is not None:
        refill = f", so refill by {_when(plan, clock, island.refill_by)}" if island.refill_by else " or more"
        if island.refill_by and island.fuel_hours >= LONGEST_OUTAGE_HOURS:
            refill = f" or more. To shed nothing, refill by {_when(plan, clock, island.refill_by)}"
        facts["Fuel at full load"] = words.days(island.fuel_hours) + refill
    if series.survival_class(plan) == "critical":
        shed = shed_from(plan.summary.start, (*plan.summary.announced, *island.work))
        facts["Critical load"] = (
            f"Lasts until {_when(plan, clock, island.critical_until)}"
            if island.critical_until
            else f"Lasts at least until {_when(plan, clock, island.followed_until)}"
        ) + f", with other load shed from {_when(plan, clock, shed)}"
    if island.load_until:
        facts["All load"] = f"Lasts until {_when(plan, clock, island.load_until)}"
    if island.planned_until:
        facts["As planned"] = f"Critical load lasts only until {_when(plan, clock, island.planned_until)}"
    if island.under_way:
        facts["Shed now"] = _shed_now(view)
    if island.order_by and island.order_lasts_until:
        tanks = _by_tank(plan, island.order_kwh)
        by, until = (_when(plan, clock, time) for time in (island.order_by, island.order_lasts_until))
        then = "With other load shed from then on, critical load" if "Critical load" in facts else "The load then"
        facts["Fuel to order"] = f"{tanks}, to arrive by {by}. {then} lasts until {until}"
    elif (
        island.enough
        and island.critical_until is None
        and not island.later_order_kwh
        and plan.site.has_grid
        and plan.site.tanks.named
        and not island.further_kwh
    ):
        facts["Fuel to order"] = f"None{' for critical load' * ('Critical load' in facts)} in this outage"
    if island.further_kwh:
        facts["Further fuel"] = f"{_by_tank(plan, island.further_kwh)}, which fits only as the tank empties again"
    if island.later_order_kwh:
        after = _when(plan, clock, island.followed_until)
        later = plan.site.tanks.told_together(island.later_order_kwh)
        facts["Fuel for later"] = f"About {later} more, for the time after {after}"
    title = "Running as an island" if island.under_way else "Announced outage"
    return parts.card(title if plan.site.has_grid else "Fuel and supply", parts.facts(facts))


def _by_tank(plan: Plan, fuel_kwh: dict[str, float]) -> str:
    measured = ((name, kwh, *plan.site.tanks.measure(name)) for name, kwh in fuel_kwh.items())
    return words.listed((f"{number(kwh / per_unit, symbol)} for {name}" for name, kwh, per_unit, symbol in measured), 9)


def _shed_now(view: View) -> str:
    """In the step that holds the present, or else the plan's first."""
    buses, span = view.plan.tables["buses"], view.span
    time = buses["time"][buses["time"] <= view.now].max() if span.start <= view.now < span.end else span.start
    rows = switched_off(view.plan.site, buses[buses["time"] == time])
    if rows.empty:
        return "Nothing"
    critical_kw = rows["critical_shed_kw"].sum()
    kind = f"({number(critical_kw, 'kW')} of it critical)" if critical_kw > SHED_KW else "of ordinary load"
    return f"{number(rows['shed_kw'].sum(), 'kW')} {kind}{words.at_buses(view.plan.site, rows['bus'], 40)}"


def survival_card(view: View) -> Node:
    plan = view.plan
    if series.survival(plan).empty:
        return None
    has_chances = len(plan.tables.get("chances", ())) > 0
    return parts.card(
        "If the grid fails"
        if plan.site.has_grid and series.survival(plan)["connected"].any()
        else "How long load lasts",
        parts.chart(survival.by_start(plan, view.span), "Hours for which load lasts, by the outage's start"),
        parts.chart(survival.by_length(plan), "The chance that critical load lasts, by the outage's length")
        if has_chances
        else None,
        note="With other load shed at once." if has_chances else "",
    )
