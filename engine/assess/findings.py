"""What needs the operator, in plain words: cause, consequence and what to do."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

import pandas as pd

from engine import phrases
from engine.assess import words
from engine.assess.exposure import Exposure
from engine.forecast.horizon import HOUR
from engine.model.day import Day
from engine.physics.schedule import SHORT_KWH, Schedule
from engine.records import Finding
from engine.risk.windows import Risk
from engine.site.schema import GRID
from engine.solve.problem import Solved


def about_vehicles(schedule: Schedule, outage: bool = False) -> Iterator[Finding]:
    short = schedule.stays[schedule.stays["short_kwh"] > SHORT_KWH].sort_values("short_kwh", ascending=False)
    if len(short):
        each = [f"{row.vehicle} ({words.amount(row.short_kwh, 'kWh')})" for row in short.itertuples()]
        names = tuple(short["vehicle"].unique())
        yield Finding(
            code="vehicle_short",
            severity="warning",
            cause=f"{phrases.count(len(names), 'vehicle')} cannot be charged in time"
            + (", since in an outage chargers stop or feed the island." if outage else "."),
            consequence=f"{words.amount(short['short_kwh'].sum(), 'kWh')} will be missing: {phrases.listed(each)}.",
            action="Tell the drivers" + ("." if outage else ", or give them a longer stay or a stronger charger."),
            start=short["departure"].min(),
            end=short["departure"].max(),
            subjects=names,
        )


def about_storms(day: Day, risk: Risk, solved: Solved) -> Iterator[Finding]:
    if all(case.critical_only for case in solved.branches):
        action = "This plan does not prepare for it. Run a drill to see what an outage would do."
    elif solved.reserve_kwh.any():
        fuel = ", and check the generators' fuel" if day.site.generators else ""
        action = f"Keep the stores at or above their reserves{fuel}."
    else:
        action = "No reserve is worth holding for it. Run a drill to see what an outage would do."
    for window in risk.windows:
        yield Finding(
            code="storm_window",
            severity="warning",
            cause=f"{window.reason}, from {words.clock(day, window.start)} to {words.clock(day, window.end)}.",
            consequence=f"The chance of losing the grid then is {words.percent(window.probability)} (an uncalibrated "
            f"estimate), for up to {window.duration_hours:g} h.",
            action=action,
            start=window.start,
            end=window.end,
        )
    if risk.unknown.any() and not any(finding.code == "weather_missing" for finding in day.forecast.findings):
        yield Finding(
            code="weather_missing",
            severity="warning",
            cause=f"No wind is known for {words.periods(day, day.forecast.times[: day.steps][risk.unknown])}.",
            consequence="The storm risk then is unknown, and no reserve is held for it.",
            action="Give the site a weather source, or check a forecast yourself.",
        )
    if not day.settings.islanding.use_weather:
        yield Finding(
            code="weather_ignored",
            severity="warning",
            cause="The weather and alerts are switched off for this plan.",
            consequence="No storm opens a window, and the unserved energy shown assumes calm weather.",
            action="Set islanding.use_weather to true.",
        )


def _too_short(day: Day, risk: Risk, survival: pd.DataFrame, exposures: list[Exposure]) -> pd.DataFrame:
    """The start hours inside a window whose outage would outlast the critical load, the worst first."""
    starts = risk.starts
    lost = {one.case.start: one.critical_unserved_kwh for one in exposures[::-1] if not one.case.up([GRID]).any()}
    table = survival.assign(
        outage_hours=[start.steps * day.hours for start in starts],
        in_window=[start.in_window for start in starts],
        lost_kwh=[lost.get(start.step, 0.0) for start in starts],
    )
    # Past the end of survival's look-ahead, the outage's own result decides.
    known = ~table["critical_at_least"].astype(bool) | (table["lost_kwh"] > SHORT_KWH)
    failing = (table["critical_hours"] < table["outage_hours"]) & known
    return table[failing & table["in_window"]].sort_values("critical_hours", kind="stable")


def _black_starts(survival: pd.DataFrame) -> pd.DataFrame:
    return survival[~survival["smooth"].astype(bool) & survival["leader"].notna()]


def about_islanding(day: Day, risk: Risk, survival: pd.DataFrame, exposures: list[Exposure]) -> Iterator[Finding]:
    def severity(hours: pd.DataFrame) -> Literal["critical", "warning"]:
        in_window = any(((hours["time"] + HOUR > w.start) & (hours["time"] < w.end)).any() for w in risk.windows)
        return "critical" if in_window and day.critical_share.any() else "warning"

    leaderless = survival["leader"].isna()
    if leaderless.any():
        when = "" if leaderless.all() else f" at {words.periods(day, survival['time'][leaderless], HOUR)}"
        yield Finding(
            code="no_grid_forming",
            severity=severity(survival[leaderless]),
            cause=f"No grid-forming battery, or generator with fuel, is in service{when}.",
            consequence=f"If the grid fails{' then' * bool(when)}, the whole site is dark.",
            action="Mark a unit that can lead an island as grid_forming, or bring one into service.",
        )
    if not leaderless.all() and len(failing := _too_short(day, risk, survival, exposures)):
        worst, when = failing.iloc[0], words.periods(day, failing["time"], HOUR)
        lasting = "is interrupted at once, in an outage of"
        if worst["critical_hours"]:
            lasting = (
                f"runs unbroken for {'at least ' * bool(worst['critical_at_least'])}{worst['critical_hours']:g} h of"
            )
        loss = f", and loses at least {words.amount(worst['lost_kwh'], 'kWh')}" * bool(worst["lost_kwh"] > SHORT_KWH)
        remedy = "add storage, fuel or a generator, or cut critical load"
        if not worst["critical_hours"] and any(unit.start_delay_minutes for unit in day.site.generators):
            remedy = "if it is the wait for a generator, keep one running through the window"
        yield Finding(
            code="critical_at_risk",
            severity="critical",
            cause=f"An outage that starts at {when} would cut off critical load.",
            consequence=f"From {words.clock(day, worst['time'])} it {lasting} an expected "
            f"{worst['outage_hours']:g} h{loss}.",
            action=f"Run a drill for that hour to see what runs out; {remedy}.",
            start=failing["time"].min(),
            end=failing["time"].max() + HOUR,
        )
    wanted = day.settings.islanding.ride_through_hours
    missed = survival[(survival["critical_hours"] < wanted - 1e-9) & ~survival["critical_at_least"]]
    if len(missed):
        yield Finding(
            code="ride_through",
            severity="critical",
            cause=f"The {wanted:g} h ride-through cannot be held at {words.periods(day, missed['time'], HOUR)}.",
            consequence=f"Critical load lasts as little as {missed['critical_hours'].min():g} h.",
            action="Run a drill for that hour to see what runs out; add storage or fuel.",
            start=missed["time"].min(),
            end=missed["time"].max() + HOUR,
        )
    if len(rough := _black_starts(survival)):
        short = rough["changeover_short_kw"].max()
        yield Finding(
            code="black_start",
            severity=severity(rough),
            cause=f"At {words.periods(day, rough['time'], HOUR)} no running grid-forming unit could take over "
            "from the grid at once" + (f" (up to {words.amount(short, 'kW')} short)." if short >= 0.5 else "."),
            consequence="An outage then leaves the site dark until a black start. Survival leaves that break out, "
            "unless critical load must wait for a generator.",
            action="Have the black-start steps ready, or keep a grid-forming unit running with headroom.",
            start=rough["time"].min(),
            end=rough["time"].max() + HOUR,
        )
    if broken := [one for one in exposures if one.breach]:
        times = [day.forecast.times[one.case.start] for one in broken]
        yield Finding(
            code="island_limits",
            severity="warning",
            cause=f"The island for an outage at {words.periods(day, times, HOUR)} fails its AC check: "
            f"{broken[0].breach}.",
            consequence="More load would have to be shed than the plan counts.",
            action="Run a drill for that hour.",
            start=min(times),
            end=max(times) + HOUR,
        )


def about_assumptions(day: Day) -> Iterator[Finding]:
    site, state = day.site, day.state
    stateful = [device.name for device in (*site.storage, *site.generators)]
    known = {*state.energy_kwh, *state.generators}
    from_site = [name for name in stateful if name not in known]
    carried = [name for name in stateful if name in known and (state.origin != "measured" or name in state.assumed)]
    sentences = [
        f"{phrases.listed(names)} {source}"
        for names, source in ((from_site, "from the site's tables"), (carried, "from the previous plan"))
        if names
    ]
    if day.stays.assumed:
        sentences.append(f"{phrases.count(len(day.stays.assumed), 'plugged-in vehicle')} as if charged evenly")
    if sentences:
        yield Finding(
            code="state_assumed",
            severity="info",
            cause=f"The starting state is assumed, not measured: {'; '.join(sentences)}.",
            consequence="With less charge or fuel than assumed, survival is shorter than shown.",
            action="Enter the measured state, and plan again.",
            subjects=(*from_site, *carried),
        )
    if day.stays.unplaced:
        yield Finding(
            code="vehicle_unknown",
            severity="warning",
            cause=f"Reported as plugged in, with no expected stay: {phrases.listed(day.stays.unplaced)}.",
            consequence="Such a vehicle is not in the plan, and gets no charge from it.",
            action="Send its lot, departure, departure_kwh and capacity_kwh with the state.",
            subjects=day.stays.unplaced,
        )
    if state.islanded:
        lost = day.forecast.times[day.base.down["grid"]]
        yield Finding(
            code="islanded_now",
            severity="warning",
            cause="The site is running as an island.",
            consequence=f"The plan assumes no grid at {words.periods(day, lost)}.",
            action="Report when the grid is back, or when it is expected.",
        )


def about_position(day: Day, now: datetime) -> Iterator[Finding]:
    """A day's position is fixed at the gate closure of the day before. A day in the past is only being studied."""
    grid, zone, times = day.settings.grid, day.settings.timezone, day.forecast.times[: day.steps]
    if not grid.trades or now >= day.forecast.end:
        return
    local = now.astimezone(ZoneInfo(zone))
    last_closed = local.date() + timedelta(days=local.time() >= grid.gate_closure)
    unfixed = [t for t in times if t.tz_convert(zone).date() <= last_closed and t not in day.state.position_kw]
    if unfixed:
        yield Finding(
            code="position_unknown",
            severity="warning",
            cause=f"The market has closed for {words.periods(day, unfixed)}, and no position is known for that time.",
            consequence="The plan chooses one as if it still could, so deviations may cost more than it shows.",
            action="Report the position that you hold as position_kw with the state, and plan again.",
            start=unfixed[0],
            end=unfixed[-1] + day.forecast.step,
        )


def about_solution(day: Day, solved: Solved, lowest_wsi: float) -> Iterator[Finding]:
    if solved.status in ("time_limit", "unproven"):
        why = "The solver ran out of time" if solved.status == "time_limit" else "The gap asked for was not proven"
        yield Finding(
            code="not_proven",
            severity="warning",
            cause=f"{why}.",
            consequence=f"This is the best audited plan found. It may cost up to {solved.gap:.1%} more than the best.",
            action="Use it as it is, or raise solver.time_limit_seconds and plan again.",
        )
    if solved.searched_locally:
        yield Finding(
            code="local_search",
            severity="info",
            cause="The worst day within the budgets was found by a local search.",
            consequence="A worse day may exist, and the gap does not cover it.",
            action="For a proof on a small site, set robust.search to exact.",
        )
    if lowest_wsi < (floor := day.settings.security.wsi_floor) - 0.002:
        yield Finding(
            code="wsi_floor",
            severity="warning",
            cause=f"The voltage stability index falls to {lowest_wsi:.3f}, under its floor of {floor:g}.",
            consequence="The feeder is closer to voltage collapse than the site allows.",
            action="Add support near the weakest bus, or lower security.wsi_floor.",
        )


def verdict(day: Day, risk: Risk, survival: pd.DataFrame, schedule: Schedule) -> str:
    """One sentence: the threat, then how long the critical load lasts."""
    if risk.windows:
        # The first window is the one to act on, and the likeliest the one to fear.
        named = dict.fromkeys((risk.windows[0], max(risk.windows, key=lambda window: window.probability)))
        times = [
            f"between {words.clock(day, one.start)} and {words.clock(day, one.end)} "
            f"({words.percent(one.probability)} chance)"
            for one in named
        ]
        others = len(risk.windows) - len(named)
        times += [f"in {phrases.count(others, 'other window')}"] * bool(others)
        threat = f"The grid may fail {phrases.listed(times)}"
    elif risk.unknown.any() or not day.settings.islanding.use_weather:
        threat = "The storm risk is unknown"
    else:
        threat = "No storm is expected"
    if (shed := schedule.buses["critical_shed_kw"].sum() * day.hours) > 1e-3:
        return f"{threat}, but the plan itself cannot serve {words.amount(shed, 'kWh')} of critical load."
    if (shed := schedule.buses["shed_kw"].sum() * day.hours) > SHORT_KWH:
        threat += f", but the plan sheds {words.amount(shed, 'kWh')} of ordinary load"
    if survival.empty:
        return f"{threat}; survival is still being worked out."
    if survival["leader"].isna().all():
        return f"{threat}; with no grid-forming source, an outage leaves the whole site dark."
    if not day.critical_share.any():
        return f"{threat}; the site has no critical load."
    worst = survival.sort_values(["critical_hours", "critical_at_least"], kind="stable").iloc[0]
    if worst["critical_at_least"]:
        lasting = f"critical load lasts at least {worst['critical_hours']:g} h whenever an outage starts"
    elif worst["critical_hours"] == 0:
        lasting = f"an outage at {words.clock(day, worst['time'])} would interrupt critical load at once"
    else:
        lasting = f"critical load lasts {worst['critical_hours']:g} h at worst, from {words.clock(day, worst['time'])}"
    rough = len(_black_starts(survival))
    return f"{threat}; {lasting}" + (
        f", but in {rough} of {phrases.count(len(survival), 'hour')} it would first need a black start."
        if rough
        else "."
    )
