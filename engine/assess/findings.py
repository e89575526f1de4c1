"""What needs the operator, in plain words: cause, consequence and what to do."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine.assess import words
from engine.assess.exposure import Exposure
from engine.model.day import Day
from engine.physics.schedule import Schedule
from engine.records import Finding
from engine.risk.windows import Risk
from engine.solve.problem import Solved

ORDER = ("critical", "warning", "info")
HOUR = pd.Timedelta(hours=1)
SHORT_KWH = 0.01


def in_order(findings: list[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: ORDER.index(finding.severity)))


def about_supply(day: Day, schedule: Schedule) -> Iterator[Finding]:
    buses = schedule.buses
    dark = buses[(buses["voltage_pu"] == 0) & (buses["demand_kw"] > 0)]
    if len(dark):
        names = tuple(dark["bus"].unique())
        yield Finding(
            code="dark_buses",
            severity="critical" if dark["critical_kw"].any() else "warning",
            cause=f"No grid and no running grid-forming source reaches {words.buses(names)} "
            f"at {words.periods(day, dark['time'].unique())}.",
            consequence="They are dark then, whatever PV or wind there is.",
            action="Bring a grid-forming unit into service there, or move the outage.",
            start=dark["time"].min(),
            end=dark["time"].max() + day.forecast.step,
            subjects=names,
        )
    shed = buses[buses["shed_kw"] > 1e-3]
    if len(shed):
        total, critical = (shed[name].sum() * day.hours for name in ("shed_kw", "critical_shed_kw"))
        names = tuple(shed["bus"].unique())
        yield Finding(
            code="load_shed",
            severity="critical" if critical > 1e-3 else "warning",
            cause=f"Supply cannot meet the load at {words.periods(day, shed['time'].unique())}.",
            consequence=f"The plan sheds {words.amount(total, 'kWh')} at {words.buses(names)}, "
            f"{words.amount(critical, 'kWh') if critical > 1e-3 else 'none'} of it critical.",
            action="Warn those affected, or bring more supply into service.",
            start=shed["time"].min(),
            end=shed["time"].max() + day.forecast.step,
            subjects=names,
        )


def about_vehicles(schedule: Schedule, outage: bool = False) -> Iterator[Finding]:
    short = schedule.stays[schedule.stays["short_kwh"] > SHORT_KWH].sort_values("short_kwh", ascending=False)
    if len(short):
        each = [f"{row.vehicle} ({words.amount(row.short_kwh, 'kWh')})" for row in short.itertuples()]
        names = tuple(short["vehicle"].unique())
        yield Finding(
            code="vehicle_short",
            severity="warning",
            cause=f"{words.counted(len(names), 'vehicle')} cannot be charged in time"
            + (", since charging stops in an outage." if outage else "."),
            consequence=f"{words.amount(short['short_kwh'].sum(), 'kWh')} will be missing: {words.listing(each)}.",
            action="Tell the drivers" + ("." if outage else ", or give them a longer stay or a stronger charger."),
            start=short["departure"].min(),
            end=short["departure"].max(),
            subjects=names,
        )


def about_storms(day: Day, risk: Risk, solved: Solved) -> Iterator[Finding]:
    prepared = any(not case.critical_only for case in solved.branches)
    for window in risk.windows:
        yield Finding(
            code="storm_window",
            severity="warning",
            cause=f"{window.reason}, from {words.clock(day, window.start)} to {words.clock(day, window.end)}.",
            consequence=f"The chance of losing the grid then is {words.percent(window.probability)} (an uncalibrated "
            f"estimate), for up to {window.duration_hours:g} h.",
            action="Keep the stores at or above their reserves, and check the generators' fuel."
            if prepared and solved.reserve_kwh.any()
            else "This plan holds no reserve for it. Run a drill to see what an outage would do.",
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


def too_short(day: Day, risk: Risk, survival: pd.DataFrame) -> pd.DataFrame:
    """The start hours inside a window whose outage would outlast the critical load, the worst first."""
    hour = 60 // day.forecast.step_minutes
    starts = risk.starts if len(survival) else ()
    table = survival.assign(
        outage_hours=[start.steps * day.hours for start in starts],
        in_window=[any(a < start.step + hour and start.step < b for a, b in risk.spans) for start in starts],
    )
    failing = (table["critical_hours"] < table["outage_hours"]) & ~table["critical_at_least"].astype(bool)
    return table[failing & table["in_window"]].sort_values("critical_hours", kind="stable")


def about_islanding(day: Day, risk: Risk, survival: pd.DataFrame, exposures: list[Exposure]) -> Iterator[Finding]:
    if survival["leader"].isna().all():
        yield Finding(
            code="no_grid_forming",
            severity="critical" if risk.windows and day.critical_share.any() else "warning",
            cause="No grid-forming battery or generator is in service.",
            consequence="If the grid fails, the whole site is dark until it returns.",
            action="Mark a unit that can lead an island as grid_forming, or bring one into service.",
        )
        return
    if len(failing := too_short(day, risk, survival)):
        worst = failing.iloc[0]
        yield Finding(
            code="critical_at_risk",
            severity="critical",
            cause=f"An outage that starts at {words.periods(day, failing['time'], HOUR)} would outlast the supply.",
            consequence=f"From {words.clock(day, worst['time'])} critical load runs unbroken for "
            f"{worst['critical_hours']:g} h of an expected {worst['outage_hours']:g} h.",
            action="Run a drill for that hour to see what runs out; add fuel or a generator, or cut critical load.",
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
    if len(rough := survival[~survival["smooth"]]):
        short = rough["changeover_short_kw"].max()
        in_window = any(((rough["time"] + HOUR > w.start) & (rough["time"] < w.end)).any() for w in risk.windows)
        yield Finding(
            code="black_start",
            severity="critical" if in_window and day.critical_share.any() else "warning",
            cause=f"At {words.periods(day, rough['time'], HOUR)} the running grid-forming units could not take over "
            "from the grid at once" + (f" (up to {words.amount(short, 'kW')} short)." if short >= 0.5 else "."),
            consequence="An outage then leaves the site dark until a black start. Survival counts from that start.",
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
        f"{words.listing(names)} {source}"
        for names, source in ((from_site, "from the site's tables"), (carried, "from the previous plan"))
        if names
    ]
    if day.stays.assumed:
        sentences.append(f"{words.counted(len(day.stays.assumed), 'plugged-in vehicle')} as if charged evenly")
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
            cause=f"{words.listing(day.stays.unplaced)} is reported plugged in, but has no expected stay.",
            consequence="It is not in the plan, and gets no charge from it.",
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
        window = max(risk.windows, key=lambda window: window.probability)
        threat = (
            f"The grid may fail between {words.clock(day, window.start)} and {words.clock(day, window.end)} "
            f"({words.percent(window.probability)} chance)"
        )
    elif risk.unknown.any() or not day.settings.islanding.use_weather:
        threat = "The storm risk is unknown"
    else:
        threat = "No storm is expected"
    if (shed := schedule.buses["critical_shed_kw"].sum() * day.hours) > 1e-3:
        return f"{threat}, but the plan itself cannot serve {words.amount(shed, 'kWh')} of critical load."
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
    rough = int(np.count_nonzero(~survival["smooth"]))
    return f"{threat}; {lasting}" + (
        f", and {words.counted(rough, 'hour')} would need a black start." if rough else "."
    )
