"""Findings about outages: those that are known, those that may come, and how the site would fare."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from engine import words
from engine.assess.island import SERIES
from engine.assess.plan import IslandOutlook, shed_from
from engine.assess.survival import INSTANT_HOURS, SURE, Survival
from engine.assess.verdict import further_words, known_words, later_words, odds_sentences, order_words
from engine.model.changeover import can_take_over
from engine.model.data import PlanData
from engine.records import Finding, Severity
from engine.risk.announced import announced_outages
from engine.risk.schema import Announced

# With no grid, fuel for fewer hours than this is a warning.
LOW_FUEL_HOURS = 72
# And so is a loss of critical load within this time.
WARNED_HOURS = 168
MOVE_WORK = "Move that work if you can. "
RUNS_OUT = "Run a drill to see what runs out; bring in a generator or a store, or cut critical load."


def about_known(data: PlanData, announced: tuple[Announced, ...], island: IslandOutlook | None) -> Iterator[Finding]:
    if not announced or island is None:
        return
    names = words.listed(data.site.tanks.named)
    order = ""
    if island.order_kwh and island.order_lasts_until:
        then = "With other load shed from then on, critical load" if data.critical_share.any() else "The load then"
        order = (
            f"{order_words(data, island)}, and enter it in deliveries.csv. {then} lasts until "
            f"{words.clock(data, island.order_lasts_until)}."
        )
        short = island.order_lasts_until < (announced[-1].end or island.order_lasts_until) <= island.followed_until
        if short and not island.further_kwh:
            order += " Fuel alone is not enough: run a drill to see what else runs out."
    if island.further_kwh:
        order = f"{order} {further_words(data, island)}".strip()
    if island.later_order_kwh:
        order = f"{order} {later_words(data, island)}".strip()
    shed = ""
    if island.shed_now_kw:
        kw = words.amount(sum(island.shed_now_kw.values()), "kW")
        shed = f"Shed {kw} now{words.at_buses(data.site, island.shed_now_kw)}. "
    if not data.site.has_grid:
        dark = island.planned_until or island.critical_until
        shed += MOVE_WORK * bool(dark and words.out_of_service(data, dark))
        soon = dark is not None and dark < data.forecast.end + pd.Timedelta(days=1)
        if island.fuel_hours is not None and island.fuel_hours < LOW_FUEL_HOURS:
            refill_by = island.refill_by or data.forecast.start
            lost = f", and critical load at {words.clock(data, dark)}" if dark else ""
            yield Finding(
                code="fuel_low",
                severity="critical" if soon else "warning",
                cause=f"At full load the fuel lasts {words.days(island.fuel_hours)}.",
                consequence=f"Without more, load is shed from {words.clock(data, refill_by)}{lost}."
                + (words.out_of_service(data, dark) if dark else ""),
                action=shed + (order or f"Order fuel for {names}, and enter it in deliveries.csv."),
            )
        elif dark and dark < data.forecast.start + pd.Timedelta(hours=WARNED_HOURS):
            if not order and island.planned_until and island.refill_by and island.refill_by <= dark:
                by = words.clock(data, island.refill_by)
                order = f"Order fuel for {names}, to arrive by {by}, and enter it in deliveries.csv."
            yield Finding(
                code="supply_runs_out",
                severity="critical" if soon else "warning",
                cause=f"The site's own supply runs short.{words.out_of_service(data, dark)}",
                consequence=f"Critical load is lost at {words.clock(data, dark)}.",
                action=shed + (order or RUNS_OUT),
                start=dark,
            )
        return

    if not data.critical_share.any():
        consequence = "No load is marked as critical, and the plan serves what it can."
        if island.load_until:
            consequence += f" From {words.clock(data, island.load_until)} it cannot all be served."
    elif island.critical_until is None:
        consequence = (
            f"Critical load lasts until {words.clock(data, island.followed_until)} on the forecast, with a chance of "
            f"{words.chance(island.chance)} given {'the storm before it, ' * island.storm_first}failures and errors. "
            "Other load gets what is left."
        )
    else:
        since, lost = (words.clock(data, t) for t in (shed_from(data.forecast.start, announced), island.critical_until))
        consequence = f"Even with other load shed from {since}, critical load is lost at {lost}."
    if island.planned_until:
        consequence += f" As planned, it is lost at {words.clock(data, island.planned_until)}."
    if dark := island.planned_until or island.critical_until:
        consequence += words.out_of_service(data, dark)
    if island.burnt_on_grid_kwh:
        each = words.listed(
            f"{data.site.tanks.told(name, kwh)} from {name}" for name, kwh in island.burnt_on_grid_kwh.items()
        )
        consequence += (
            f" That allows for must-run hours or the import limit, which ask for {each} on the grid meanwhile."
        )
    consequence = " ".join([consequence, *odds_sentences(data, island)])
    if order or not island.enough:
        action = order or MOVE_WORK * bool(dark and words.out_of_service(data, dark)) + RUNS_OUT
    elif island.under_way and not announced[0].line:
        action = "Report when the grid is back, or when it is expected."
    else:
        action = "Keep the reserves, and test the generators." if data.site.generators else "Keep the reserves."
    yield Finding(
        code="islanded_now" if island.under_way and not announced[0].line else "announced_outage",
        severity="critical"
        if data.critical_share.any() and (not island.enough or (island.to_the_end and island.chance < 0.5))
        else "warning",
        cause=f"{known_words(data, announced)}.",
        consequence=consequence,
        action=shed + action,
        start=announced[0].start or data.forecast.start,
        end=announced[-1].end,
    )


def about_far_outages(data: PlanData) -> Iterator[Finding]:
    """Those of the next month that begin too late to be simulated."""
    last = data.forecast.whole.times[-1]
    ahead = [one for one in announced_outages(data.site, data.forecast, data.state) if one.start]
    if ahead and last <= (start := ahead[0].start or last) < data.forecast.start + SERIES:
        reason = ahead[0].reason and f" ({ahead[0].reason})"
        yield Finding(
            code="outage_far_ahead",
            severity="info",
            cause=f"The grid will be off{reason} from {words.clock(data, start)}.",
            consequence="That is beyond the two weeks that are simulated, so no figure here covers it.",
            action="A drill of its length shows now what it needs.",
            start=start,
        )


def _about_least_output(data: PlanData, table: pd.DataFrame) -> Iterator[Finding]:
    """With no store to take the rest, a generator cannot carry a load below its least output."""
    units = [unit for unit in data.site.generators if unit.grid_forming]
    critical_kw = (data.load_kw.clip(0) @ data.critical_share).min()
    if not units or data.site.storage or min(unit.island_min_kw for unit in units) <= critical_kw:
        return
    if len(early := table[table["critical_hours_90"] < 0.5 * table["critical_hours"].max() + INSTANT_HOURS]):
        unit = min(units, key=lambda unit: unit.island_min_kw)
        yield Finding(
            code="least_output_above_load",
            severity="warning",
            cause=f"{unit.name} cannot run below {words.amount(unit.island_min_kw, 'kW')}, and critical load falls to "
            f"{words.amount(critical_kw, 'kW')}.",
            consequence="Where no other load that it can carry makes up the difference, critical load is dark.",
            action="If it may run lighter in an outage, give emergency_min_kw in generators.csv. Or add a load bank.",
            start=early["time"].iloc[0],
            subjects=(unit.name,),
        )


def about_survival(survival: Survival) -> Iterator[Finding]:
    data, table = survival.timeline.data, survival.table
    table = table.assign(in_window=data.risk.in_window[: data.steps])[~survival.system.known_out[: data.steps]]

    def severity(rows: pd.DataFrame) -> Severity:
        return "critical" if rows["in_window"].any() and data.critical_share.any() else "warning"

    leaderless = table["leader"].isna()
    if leaderless.any():
        when = "" if leaderless.all() else f" at {words.periods(data, table['time'][leaderless])}"
        yield Finding(
            code="no_grid_forming",
            severity=severity(table[leaderless]),
            cause=f"No grid-forming battery, or generator with fuel, is in service{when}.",
            consequence=f"If the grid fails{' then' * bool(when)}, the whole site is dark.",
            action="Refill the generator's tank, or bring a grid-forming unit into service."
            if any(unit.grid_forming for unit in data.site.generators)
            else "Mark a unit that can lead an island as grid_forming, or bring one into service.",
        )
    if data.critical_share.any() and not leaderless.all():
        yield from _about_windows(survival, table)
        yield from _about_breaks(data, table)
        yield from _about_least_output(data, table)
    wanted = data.settings.islanding.ride_through_hours
    every = survival.table
    if len(missed := every[every["critical_hours"] < wanted - INSTANT_HOURS]):
        worst = missed.loc[missed["critical_hours"].idxmin()]
        out = words.out_of_service(data, worst["time"] + pd.Timedelta(hours=worst["critical_hours"]))
        yield Finding(
            code="ride_through",
            severity="critical",
            cause=f"The {wanted:g} h ride-through cannot be held at {words.periods(data, missed['time'])}.",
            consequence=f"Critical load lasts as little as {words.duration(worst['critical_hours'])}.{out}",
            action=f"Run a drill for that time to see what runs out; {_remedy(data, missed)}.",
            **_during(data, missed),
        )
    if len(rough := table[table["black_start"]]):
        short = rough["changeover_short_kw"].max()
        yield Finding(
            code="black_start",
            severity=severity(rough),
            cause=f"At {words.periods(data, rough['time'])} no running grid-forming unit could take over "
            "from the grid at once" + (f" (up to {words.amount(short, 'kW')} short)." if short >= 0.5 else "."),
            consequence="An outage then leaves the site dark until a black start. Survival leaves that break out, "
            "unless critical load must wait for a generator.",
            action="Have the black-start steps ready, or keep a grid-forming unit running with headroom "
            "(islanding.change_over). If a generator starts by itself, give its start_delay_minutes."
            if can_take_over(data.site)
            else "Have the black-start steps ready. If a generator starts by itself, give its start_delay_minutes."
            + " If a battery can power the site by itself, mark it as grid_forming." * bool(data.site.storage),
            **_during(data, rough),
        )
    if broken := survival.ac_breach():
        time = data.forecast.times[broken[0]]
        yield Finding(
            code="island_limits",
            severity="critical" if data.critical_share.any() else "warning",
            cause=f"The island for an outage at {words.clock(data, time)} fails its AC check: {broken[1]}.",
            consequence="More load would have to be shed than the plan counts, so survival may be shorter than shown.",
            action="Run a drill for that time.",
            start=time,
            end=time + data.forecast.step,
        )
    if data.critical_share.any():
        reach = np.arange(data.steps) + every["critical_hours"].to_numpy() / data.hours
        yield from about_later_days(data, int(np.ceil(reach.max())), "Survival")


def about_later_days(data: PlanData, stop: int, what: str) -> Iterator[Finding]:
    """What is estimated after the look-ahead, of which the forecast's own findings say nothing."""
    first = len(data.forecast.times)
    later, site = data.forecast.whole.series.iloc[first:stop], data.site
    guesses = (
        ("load is estimated", later["load_estimated"].astype(bool)),
        ("the sky is taken as dull", later["ghi_w_m2"].isna() & bool(site.pv)),
        ("no wind is counted on", later["wind_m_s"].isna() & bool(site.wind)),
    )
    if said := [(text, later.index[flags][0]) for text, flags in guesses if flags.any()]:
        yield Finding(
            code="drill_past_forecast" if what == "The drill" else "past_forecast",
            severity="warning" if what == "The drill" else "info",
            cause=f"{what} reaches past what the sources hold.",
            consequence=words.sentence(words.listed(f"from {words.clock(data, time)} {text}" for text, time in said)),
            action="Read those hours as a rough guide, or give longer forecasts.",
            start=min(time for _, time in said),
        )


def _during(data: PlanData, rows: pd.DataFrame) -> dict[str, Any]:
    return {"start": rows["time"].min(), "end": rows["time"].max() + data.forecast.step}


def _remedy(data: PlanData, rows: pd.DataFrame) -> str:
    if (rows["critical_hours"] < rows["critical_hours_after_break"]).any():
        return "keep a generator running or a store charged, or raise islanding.accepted_break_seconds"
    lightest = (data.load_kw.clip(0).sum(axis=1)).min()
    if not rows["critical_hours"].min() and any(unit.island_min_kw > lightest for unit in data.site.generators):
        return "if a generator may run under its least output in an emergency, give its emergency_min_kw"
    return "add storage, fuel or a generator, or cut critical load"


def _about_windows(survival: Survival, table: pd.DataFrame) -> Iterator[Finding]:
    """Where the outages of a window outlast critical load: more often than not, or one time in ten."""
    data, steps = survival.timeline.data, table.index.to_numpy()
    repairs, hours = data.risk.repairs, survival.lasting.hours_after_wait[steps]
    outlasts = repairs.still_out(steps, hours + INSTANT_HOURS) * (
        hours < survival.starts.hours_to(survival.system, np.inf)[steps] - INSTANT_HOURS
    )
    table = table.assign(hours=hours, outlasts=outlasts)[table["in_window"] & (outlasts > 1 - SURE)]
    if table.empty:
        return
    worst = table.sort_values(["outlasts", "hours"], ascending=[False, True], kind="stable").iloc[0]
    likely = worst["outlasts"] >= 0.5
    failing = table[table["outlasts"] >= 0.5] if likely else table
    median, long = (words.duration(float(repairs.hours(worst.name, chance)), up=True) for chance in (0.5, 0.1))
    lasting = f"lasts {words.duration(worst['hours'])}" if worst["hours"] else "is interrupted at once"
    yield Finding(
        code="critical_at_risk" if likely else "critical_may_run_out",
        severity="critical" if likely else "warning",
        cause=f"An outage that starts at {words.periods(data, failing['time'])} "
        f"{'would' if likely else 'may'} cut off critical load.",
        consequence=f"From {words.clock(data, worst['time'])} it {lasting}, against an expected outage of {median}"
        + f" and, one time in ten, {long}" * (long != median)
        + ".",
        action=f"Run a drill for that time to see what runs out; {_remedy(data, failing)}.",
        **_during(data, failing),
    )


def _about_breaks(data: PlanData, table: pd.DataFrame) -> Iterator[Finding]:
    accepted = data.settings.islanding.accepted_break_seconds
    if len(long := table[table["critical_hours"] < table["critical_hours_after_break"] - INSTANT_HOURS]):
        yield Finding(
            code="long_break",
            severity="critical" if long["in_window"].any() else "warning",
            cause=f"After an outage at {words.periods(data, long['time'])}, critical load would wait up to "
            f"{words.duration(long['break_seconds'].max() / 3600, up=True)} for a generator.",
            consequence=f"That is longer than the {accepted:g} s accepted, so survival ends there.",
            action=words.sentence(_remedy(data, long)),
            **_during(data, long),
        )
