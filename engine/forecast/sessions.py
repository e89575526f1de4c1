"""The stays of vehicles.csv, and those that a charger log holds or leads us to expect.

A log does not say how full a vehicle is. Each is taken to have `capacity_kwh`, or more if its session needs that, and
to leave at `departure_soc`. It charges in `lot`, else in the lot that its site or station names, else in the lots in
turn.
"""

import numpy as np
import pandas as pd

from engine.errors import refuse
from engine.forecast.history import forecast_sessions
from engine.forecast.history.days import LEAST_DAYS, RECENT_DAYS
from engine.forecast.horizon import DAY
from engine.forecast.report import Report, age_text
from engine.forecast.stays import MIN_SOC, overlapping, recurring_stays, stay_table
from engine.site.schema import Site

_LOWEST_ARRIVAL_SHARE = 0.1


def all_stays(site: Site, report: Report) -> pd.DataFrame:
    stays, source = recurring_stays(site, report.span), report.source
    if source is None:
        report.origin = "vehicles.csv"
        if site.lots and not site.vehicles:
            cause = "The site has lots, but neither vehicles.csv nor a charger log says who parks there."
            report.mark("missing", cause)
            action = "Fill in vehicles.csv, or name a log under [sources.sessions] in site.toml."
            report.add("sessions_missing", "warning", cause, "No charging is planned.", action)
        return stays
    if not site.lots:
        cause = f"There is no lot for the sessions of {source.origin} to charge in"
        raise refuse(cause, "Add a row with the lot's name, bus and charger_kw", "lots.csv")
    if source.reading is None:
        return stays
    sessions = _sessions(source.reading.frame, report)
    logged = _as_stays(site, sessions, report) if len(sessions) else stay_table([])
    return overlapping(pd.concat([stays, logged]), report.span)


def _sessions(log: pd.DataFrame, report: Report) -> pd.DataFrame:
    """The log's own sessions within the horizon, then expected ones from its last arrival on."""
    span = report.span
    usable = (log["departure"] > log["arrival"]) & (log["energy_kwh"] >= 0)
    log = log[usable]
    sessions = log[(log["departure"] > span.start) & (log["arrival"] < span.far_end)]
    last = log["arrival"].max()
    if len(log) and last < span.far_end and last - log["arrival"].min() >= (LEAST_DAYS - 1) * DAY:
        since = max(last + pd.Timedelta(seconds=1), span.start - 2 * DAY)
        expected = forecast_sessions(log, since, span.far_end, span.timezone)
        expected = expected[expected["departure"] > span.start].drop(columns="vehicle", errors="ignore")
        sessions = pd.concat([sessions, expected.assign(vehicle="expected")])
        if since < span.end:
            _describe_expected(expected[expected["arrival"] < span.end], last, report)
    if not (sessions["arrival"] < span.end).any() and report.status == "ok":
        cause = f"{report.origin} has no session in the hours of the plan."
        report.mark("ok", cause)
        report.add("sessions_none", "info", cause, "No charging is planned for it.", "Check that the log is whole.")
    return sessions.sort_values("arrival", kind="stable", ignore_index=True)


def _describe_expected(expected: pd.DataFrame, last: pd.Timestamp, report: Report) -> None:
    age = report.span.start - last
    old = age > RECENT_DAYS * DAY
    cause = (
        f"{len(expected)} stays with {expected['energy_kwh'].sum():,.0f} kWh are expected from like days in "
        f"{report.origin}." + (f" It ends {age_text(age)} before the plan." if old else "")
    )
    report.mark("stale" if old else "estimated", cause)
    report.uncovered_hours = report.hours(np.asarray(report.span.quarters > last))
    consequence = "They stand for the usual charging, not for particular vehicles."
    action = "Supply a recent log." if old else "Enter the vehicles that are plugged in for a closer plan."
    report.add("sessions_estimated", "warning" if old else "info", cause, consequence, action)


def _as_stays(site: Site, sessions: pd.DataFrame, report: Report) -> pd.DataFrame:
    assumed = site.settings.sources.sessions
    lot_names, placing = _lots(site, sessions)
    lots = pd.DataFrame([lot.model_dump() for lot in site.lots]).set_index("name").loc[lot_names]
    # A log meters energy at the charger; a stay counts it in the battery.
    need_kwh = sessions["energy_kwh"].to_numpy(float) * lots["charge_efficiency"].to_numpy()
    capacity_kwh = np.maximum(assumed.capacity_kwh, need_kwh / (assumed.departure_soc * (1 - _LOWEST_ARRIVAL_SHARE)))
    departure_kwh = assumed.departure_soc * capacity_kwh
    cause = (
        f"{report.origin} does not say how full the vehicles are. Each is taken to have at least "
        f"{assumed.capacity_kwh:g} kWh, to leave {assumed.departure_soc:.0%} full, and "
        f"{'to allow' if assumed.v2g else 'not to allow'} discharge.{placing}"
    )
    report.mark(report.status, cause)
    report.add(
        "sessions_assumed_batteries",
        "warning" if placing else "info",
        cause,
        "Their charging energy is the log's, but the energy on board is assumed."
        + (" They are planned in addition to those of vehicles.csv." if site.vehicles else ""),
        "Set lot, capacity_kwh, departure_soc and v2g under [sources.sessions] in site.toml.",
    )
    columns = {
        "vehicle": _names(sessions, {row.vehicle for row in site.vehicles}),
        "lot": lot_names,
        "arrival": sessions["arrival"],
        "departure": sessions["departure"],
        "capacity_kwh": capacity_kwh,
        "arrival_kwh": departure_kwh - need_kwh,
        "departure_kwh": departure_kwh,
        "min_kwh": np.minimum(MIN_SOC * capacity_kwh, departure_kwh - need_kwh),
        "charger_kw": lots["charger_kw"].to_numpy(),
        "v2g": lots["v2g"].to_numpy() & assumed.v2g,
    }
    return stay_table(pd.DataFrame(columns))


def _lots(site: Site, sessions: pd.DataFrame) -> tuple[list[str], str]:
    """Each session's lot, and a sentence if that was a guess."""
    names, chosen = [lot.name for lot in site.lots], site.settings.sources.sessions.lot
    if chosen is not None and chosen not in names:
        raise refuse(
            f"There is no lot named {chosen!r}", "Use a name from lots.csv", "site.toml", "sources.sessions.lot"
        )
    if chosen or len(names) == 1:
        return [chosen or names[0]] * len(sessions), ""
    for column in ("lot", "site", "station"):
        if column in sessions and sessions[column].isin(names).all():
            return list(sessions[column]), ""
    return [names[n % len(names)] for n in range(len(sessions))], " It names none of the lots, so they take turns."


def _names(sessions: pd.DataFrame, taken: set[str]) -> list[str]:
    """One name for each stay, since a log cannot say what a vehicle used in between. The time keeps it across plans."""
    vehicles = sessions["vehicle"].fillna("") if "vehicle" in sessions else [""] * len(sessions)
    names = []
    for vehicle, arrival in zip(vehicles, sessions["arrival"], strict=True):
        stamped = f"{str(vehicle)[:70] or 'session'}-{arrival:%m%dT%H%MZ}"
        name, number = str(vehicle)[:70] if vehicle not in ("", "expected") else stamped, 0
        while name in taken:
            name, number = f"{stamped}-{number + 1}" if number else stamped, number + 1
        taken.add(name)
        names.append(name)
    return names
