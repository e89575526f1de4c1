"""The plan in a few sentences: what is known to come, what may, and how long critical load lasts."""

from datetime import datetime

import pandas as pd

from engine import words
from engine.assess.plan import Headline, IslandOutlook, shed_from
from engine.model.data import PlanData
from engine.physics.schedule import SHORT_KWH, Schedule
from engine.risk.schema import Announced, Window, calm_words, foremost, is_graver
from engine.risk.week import week_ahead
from engine.risk.windows import Risk
from engine.site.schema import GRID
from engine.site.settings import LONGEST_OUTAGE_HOURS


def verdict(
    data: PlanData,
    schedule: Schedule,
    announced: tuple[Announced, ...],
    island: IslandOutlook | None,
    survival: pd.DataFrame,
    headline: Headline | None,
) -> str:
    """`survival` is empty in a draft."""
    # A return that is only estimated is no reason to speak of the next outage.
    connected = data.base.up([GRID]).any() and not any(one.end_estimated for one in announced)
    sentences = []
    if announced and data.site.has_grid:
        sentences.append(f"{known_words(data, announced)}.")
    if island:
        sentences += island_sentences(data, announced, island)
    shed = _shed(data, schedule)
    if connected:
        sentences.append(f"{_threat(data, data.risk, bool(announced))}{shed and f', but the plan {shed}'}.")
        sentences.append(_lasting(data, survival, headline))
    elif shed:
        sentences.append(f"The plan {shed}.")
    if len(short := schedule.stays[schedule.stays["short_kwh"] > SHORT_KWH]):
        vehicles = words.count(short["vehicle"].nunique(), "vehicle")
        sentences.append(f"{vehicles} will be {words.amount(short['short_kwh'].sum(), 'kWh')} short.")
    return " ".join(sentences) or "The plan serves all load."


def known_words(data: PlanData, announced: tuple[Announced, ...]) -> str:
    def one(outage: Announced) -> str:
        since = (
            f"from {words.clock(data, outage.start)} " if outage.start and outage.start > data.forecast.start else ""
        )
        if outage.end_estimated and outage.end:
            return f"with no end known; the plan provides for it until {words.clock(data, outage.end)}"
        until = f"until {words.clock(data, outage.end)}" if outage.end else "until further notice"
        return since + until

    first = announced[0]
    under_way = not first.start or first.start <= data.forecast.start
    now = [outage for outage in announced if outage is first or not outage.start or outage.start <= data.forecast.start]
    reasons = words.listed(dict.fromkeys(outage.reason for outage in now if outage.reason), 2, "other reasons")
    opening = "The site is islanded" if under_way else "The grid will be off"
    if first.line:
        opening = f"Work on line {first.line} {'cuts' if under_way else 'will cut'} critical load off from the grid"
    later_ones = [outage for outage in announced if outage not in now]

    def why(outage: Announced) -> str:
        what = [f"line {outage.line}" if outage.line else "the grid"] * (outage.line != first.line)
        said = ", ".join(what + [outage.reason] * (outage.reason not in ("", first.reason)))
        return said and f" ({said})"

    again = [one(outage) + why(outage) for outage in later_ones]
    later = f", and again {words.listed(again, 2, 'more times')}" * bool(again)
    return f"{opening}{reasons and f' ({reasons})'} {one(first)}{later}"


def island_sentences(data: PlanData, announced: tuple[Announced, ...], island: IslandOutlook) -> list[str]:
    # Beside a date of next week, a weekday alone could be taken for next week's.
    dated = bool(island.refill_by and words.is_far(data, island.refill_by))

    def clock(time: datetime) -> str:
        return words.clock(data, time, dated)

    sentences = []
    if island.fuel_hours is not None:
        days = words.days(island.fuel_hours)
        sentences.append(
            f"The fuel lasts more than {days}."
            if island.fuel_hours >= LONGEST_OUTAGE_HOURS
            else f"At full load the fuel lasts {days}; refill by {clock(island.refill_by or data.forecast.start)}."
        )
    opening = _opening(data, f" from {clock(shed_from(data.forecast.start, announced))}")
    given = "the storm before it, " * island.storm_first + "failures and errors"
    if not data.critical_share.any():
        if island.load_until:
            sentences.append(f"All load can be served only until {clock(island.load_until)}.")
    elif island.critical_until is None:
        lasts = "lasts through it" if island.to_the_end else f"lasts at least until {clock(island.followed_until)}"
        if island.chance < 0.5 and island.to_the_end:
            lasts = "is unlikely to last through it"
        sentences.append(f"{opening} {lasts} ({words.chance(island.chance)} chance, given {given}).")
    elif island.critical_until <= data.forecast.start:
        sentences.append("Critical load cannot all be served now.")
    else:
        sure = island.critical_until_90 or island.critical_until
        until = f"{opening} lasts {'only ' * (not island.enough)}until {clock(island.critical_until)}"
        sentences.append(until + f", and until {clock(sure)} nine times in ten" * (sure < island.critical_until) + ".")
    if island.planned_until:
        sentences.append(f"As planned, it lasts only until {clock(island.planned_until)}.")
    sentences += odds_sentences(data, island)
    if island.order_kwh and data.site.has_grid:
        short = island.to_the_end and island.order_lasts_until and island.order_lasts_until < island.followed_until
        short = short and not island.further_kwh
        sentences.append(f"{order_words(data, island)}{', though fuel alone is not enough' * bool(short)}.")
    if island.further_kwh and data.site.has_grid:
        sentences.append(further_words(data, island))
    return sentences + [later_words(data, island)] * bool(island.later_order_kwh)


def odds_sentences(data: PlanData, island: IslandOutlook) -> list[str]:
    if island.planned_chance is not None:
        return [f"As planned, the chance falls to {words.chance(island.planned_chance)}."]
    if island.planned_until_90:
        return [f"As planned, it may be lost from {words.clock(data, island.planned_until_90)}, one time in ten."]
    return []


def later_words(data: PlanData, island: IslandOutlook) -> str:
    fuel, after = data.site.tanks.told_together(island.later_order_kwh), words.clock(data, island.followed_until)
    return f"For the time after {after}, which is not simulated, about {fuel} more fuel will be needed."


def further_words(data: PlanData, island: IslandOutlook) -> str:
    each = (f"{data.site.tanks.told(name, kwh)} more for {name}" for name, kwh in island.further_kwh.items())
    return f"The tank cannot hold all that is needed: {words.listed(each, 9)} must follow as it empties."


def order_words(data: PlanData, island: IslandOutlook) -> str:
    tanks = data.site.tanks
    each = words.listed((f"{tanks.told(name, kwh)} of fuel for {name}" for name, kwh in island.order_kwh.items()), 9)
    more = " beyond what is on order" * bool(data.whole.delivered_kwh.any())
    if island.order_by is None or island.order_by <= data.forecast.start + data.forecast.step:
        return f"Order {each}{more}, to arrive at once"
    room_kwh = {name: float(tanks.size_kwh[g]) - float(data.start.fuel_kwh[g]) for g, name in enumerate(tanks.names)}
    not_yet = " (much sooner, it will not all fit)" * any(
        kwh > room_kwh[name] for name, kwh in island.order_kwh.items()
    )
    return f"Order {each}{more}, to arrive by {words.clock(data, island.order_by)}{not_yet}"


def _opening(data: PlanData, since: str = "") -> str:
    has_other = (data.load_kw.clip(0) @ (1 - data.critical_share)).max() > 1e-6
    return f"With other load shed{since}, critical load" if has_other else "Critical load"


def _threat(data: PlanData, risk: Risk, besides: bool) -> str:
    def between(window: Window) -> str:
        chance = words.chance(window.probability)
        return f"between {words.clock(data, window.start)} and {words.clock(data, window.end)} ({chance} chance)"

    if risk.windows:
        # The first window is the one to act on, and the likeliest the one to fear.
        likeliest = max(risk.windows, key=lambda window: window.probability)
        named = dict.fromkeys(risk.windows if len(risk.windows) == 2 else (risk.windows[0], likeliest))
        others = len(risk.windows) - len(named)
        times = [*map(between, named), *[f"in {words.count(others, 'other window')}"] * bool(others)]
        graver = [one for one in foremost(risk.later_windows, risk.windows) if is_graver(one, risk.windows)]
        later = "".join(f", and after this plan {between(one)}" for one in graver[-1:])
        return f"The grid may {'also ' * besides}fail {words.listed(times)}{later}"
    unknown = risk.unknown.any() or not data.settings.islanding.use_weather
    until = data.forecast.end if risk.later_windows else None
    now = "The storm risk is unknown" if unknown else calm_words(week_ahead(data.site, data.forecast, risk), until)
    if risk.later_windows:
        later = words.listed(map(between, foremost(risk.later_windows)))
        return f"{now} in this plan's hours; later the grid may fail {later}"
    return now


def _shed(data: PlanData, schedule: Schedule) -> str:
    if (shed := schedule.buses["critical_shed_kw"].sum() * data.hours) > 1e-3:
        return f"itself cannot serve {words.amount(shed, 'kWh')} of critical load"
    shed = schedule.buses["shed_kw"].sum() * data.hours
    return f"sheds {words.amount(shed, 'kWh')} of ordinary load" if shed > SHORT_KWH else ""


def _lasting(data: PlanData, survival: pd.DataFrame, headline: Headline | None) -> str:
    if survival.empty:
        return "Survival is still being worked out."
    if survival["leader"].isna().all():
        return "With no grid-forming source, an outage leaves the whole site dark."
    if headline is None:
        return "The site has no critical load."
    ahead = max(data.settings.islanding.survival_hours, data.settings.islanding.ride_through_hours)

    def lasts(hours: float) -> str:
        return "at least " * (hours >= ahead - 1e-6) + words.duration(hours)

    waits = f" has a break of {words.duration(headline.break_seconds / 3600, up=True)}" * bool(headline.break_seconds)
    when = words.clock(data, headline.start)
    if headline.hours < headline.hours_after_break:
        after = lasts(headline.hours_after_break)
        at_worst = f" at worst (from {when})" * bool(survival["critical_hours"].max() > headline.hours)
        return f"{_opening(data)}{waits}{at_worst}, which is longer than accepted, and then lasts {after}."
    if headline.hours == 0:
        return f"An outage at {when} would interrupt critical load at once."
    varies = survival["critical_hours"].max() > 1.02 * headline.hours
    text = f"{_opening(data)}{waits and f'{waits}, then'} lasts {lasts(headline.hours)}"
    text += f" at worst (from {when})" * bool(varies)
    if headline.hours_90:
        text += f", and {lasts(headline.hours_90)} nine times in ten"
    else:
        shakiest = words.clock(data, survival["time"][survival["critical_hours_90"].idxmin()])
        text += f", but from {shakiest} it is interrupted at once one time in ten or more"
    if headline.largest:
        is_generator = any(unit.name == headline.largest for unit in data.site.generators)
        gone = f"if {headline.largest} does not start" if is_generator else f"without {headline.largest}"
        text += f"; {lasts(headline.hours_without_largest)} {gone}"
    rough = survival["black_start"].any()
    lost = headline.start + pd.Timedelta(hours=headline.hours)
    text += "." + words.out_of_service(data, lost) * (not headline.at_least)
    return text + " An outage may first need a black start." * bool(rough)
