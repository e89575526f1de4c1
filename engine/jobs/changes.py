"""What has changed since a plan was made, in sentences, and whether it calls for another."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import datetime
from typing import Any
from zlib import crc32

import pandas as pd

from engine.assess.plan import Plan
from engine.forecast.schema import Forecast
from engine.jobs.fuel import still_to_come
from engine.jobs.track import Track
from engine.risk.threshold import alert_opens
from engine.site.schema import Site
from engine.site.state import State
from engine.store.exports.document import local
from engine.store.news import arrived_prices, window_changes

MOST_DIFFERENCES = 12
# The first fields of a period or a window tell which one it is.
FIELDS_TOLD = 4


def reasons(plan: Plan, site: Site, forecast: Forecast, state: State) -> list[str]:
    """The changes for which the remaining hours are planned again."""
    from engine.risk.windows import assess_risk

    zone = site.settings.timezone
    urgent, relaxing = window_changes(plan.summary.windows, assess_risk(site, forecast).windows, forecast.start, zone)
    urgent = _island(plan, state, forecast.start, zone) + (urgent or _warnings(plan, site, forecast, zone))
    if (site.outages, site.settings.adjust.devices_out) != (plan.site.outages, plan.site.settings.adjust.devices_out):
        urgent.append("The planned outages, or the devices out of service, have changed.")
    if site.settings.grid.connected != plan.site.settings.grid.connected:
        urgent.append("The site now has a grid." if site.settings.grid.connected else "The site now has no grid.")
    was, due = (
        Counter((one.generator, one.time, one.fuel_kwh) for one in known.refills if one.time >= forecast.start)
        for known in (still_to_come(plan.site, forecast), still_to_come(site, forecast))
    )
    if was != due:
        urgent.append("The deliveries of fuel have changed.")
    # A feed that has gone silent looks like a storm that has passed. The plan that knew of it stays.
    if blinded(plan, forecast):
        return urgent
    prices = arrived_prices(plan.forecast.series, forecast, zone, plan.summary.currency)
    return urgent + ([] if blindness(forecast, ("weather", "alerts")) else relaxing) + prices


def blindness(forecast: Forecast, kinds: Collection[str] = ("weather", "alerts")) -> str:
    """Why these sources tell nothing new, in sentences. A cached reply is as blind as none."""
    codes = {f"{kind}_{fault}" for kind in kinds for fault in ("feed_failed", "stale", "carried")}
    return " ".join(finding.cause for finding in forecast.findings if finding.code in codes)


def threats(site: Site, forecast: Forecast) -> pd.DataFrame:
    """The official alerts that are grave enough to open a window."""
    rules, alerts = site.settings.islanding, forecast.alerts
    opens = (alert_opens(alert.event, alert.severity, rules) for alert in alerts.itertuples())
    return alerts.loc[[rules.use_weather and each for each in opens]]


def blinded(plan: Plan, forecast: Forecast) -> list[str]:
    """The sources of storm risk that have less to say now than when the plan was made."""
    before = {source.kind: source for source in plan.forecast.sources}
    lost: set[str] = {
        source.kind
        for source in forecast.sources
        if source.kind in ("weather", "alerts")
        and source.status == "missing"
        and source.kind in before
        and before[source.kind].status != "missing"
    }
    lost |= {kind for kind in ("weather", "alerts") if any(f.code == f"{kind}_carried" for f in forecast.findings)}
    gusts = forecast.series["gust_m_s"].iloc[: forecast.steps]
    if (gusts.isna() & plan.forecast.series["gust_m_s"].reindex(gusts.index).notna()).any():
        lost.add("weather")
    return sorted(lost)


def since(plan: Plan, site: Site) -> list[str]:
    """The edits of the site since this plan."""
    return differences(plan.site, still_to_come(site, plan.forecast))


def differences(before: Site, after: Site, counts: Callable[[str], bool] = lambda key: True) -> list[str]:
    """Each setting or cell in which two sites differ, of those whose key `counts`."""
    old, new = _rows(before), _rows(after)
    found = []
    for row in old | new:
        if row in old and row in new:
            changed = [key for key in old[row] | new[row] if old[row].get(key) != new[row].get(key)]
            changed = [key for key in changed if counts(row + key)]
            found += [said for key in changed for said in _change(row + key, old[row].get(key), new[row].get(key))]
        elif counts(row):
            found.append(f"{row[:-1]}: {'added' if row in new else 'removed'}.")
    more = len(found) - MOST_DIFFERENCES
    return found if more <= 0 else [*found[:MOST_DIFFERENCES], f"And {more} more changes to the site."]


def _warnings(plan: Plan, site: Site, forecast: Forecast, zone: str) -> list[str]:
    """A new kind of warning inside a known window, where it may move the window's chance too little to show."""
    known = plan.forecast.alerts
    return [
        f"There is a new warning: {alert.event}, from {local(alert.start, zone, '%a %H:%M')}."
        for alert in threats(site, forecast).drop_duplicates("event").itertuples()
        if alert.start < forecast.end and alert.event not in set(known["event"])
    ]


def _island(plan: Plan, state: State, start: datetime, zone: str) -> list[str]:
    track = Track.of(plan)
    planned = plan.state.islanded and track.islanded[: track.step(start) + 1].all()
    if state.islanded and (due := plan.state.islanded_until) and not state.islanded_until:
        return [f"The grid was expected back at {local(due, zone, '%a %H:%M')}, and no end is known now."]
    if state.islanded and not planned:
        return ["The site is still islanded." if plan.state.islanded else "The site is islanded."]
    # A plan spends its reserves by the end that it assumed, so that end must move on well before it comes.
    guess = next((one.end for one in plan.summary.announced if one.end_estimated), None)
    if state.islanded and guess and start - plan.summary.start >= guess - start:
        return ["The site is still islanded."]
    if state.islanded and state.islanded_until and state.islanded_until != plan.state.islanded_until:
        return [f"The grid is now expected back at {local(state.islanded_until, zone, '%a %H:%M')}."]
    return ["The grid is back."] if planned and not state.islanded else []


def _rows(site: Site) -> dict[str, dict[str, Any]]:
    """By what their keys start with: nothing for the settings, `batteries.NAME.` for a table's row."""
    tables = site.model_dump(mode="json")
    if imported := tables["settings"]["tariff"].pop("imported"):
        # Its dozens of periods would drown every other change.
        tables["settings"]["tariff"]["urdb"] += f" (version {crc32(repr(imported).encode()):08x})"
    found = {"": dict(_flat(tables.pop("settings")))}
    for table, rows in tables.items():
        seen: Counter[str] = Counter()
        for row in rows:
            name = next(iter(row.values()))
            seen[name] += 1
            found[f"{table}.{name}{f' ({seen[name]})' if seen[name] > 1 else ''}."] = row
    return found


def _flat(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        yield from _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def _change(key: str, old: Any, new: Any) -> list[str]:
    """Of a list of entries, such as the tariff's periods, only what differs is told."""
    if not any(isinstance(side, list) and side and isinstance(side[0], dict) for side in (old, new)):
        return [f"{key}: {_shown(old)} → {_shown(new)}."]
    old, new = old or [], new or []
    if len(old) == len(new):
        return [
            f"{key}.{number}.{name}: {_shown(was[name])} → {_shown(now[name])}."
            for number, (was, now) in enumerate(zip(old, new, strict=True), 1)
            for name in was
            if was[name] != now[name]
        ]
    sides = (("removed", old, new), ("added", new, old))
    found = [f"{key}: {what} one with {_shown(one)}." for what, own, other in sides for one in own if one not in other]
    return found or [f"{key}: {len(old)} entries → {len(new)}."]


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        given = {name: item for name, item in value.items() if item not in (None, "") and not isinstance(item, list)}
        return ", ".join(f"{name.replace('_', ' ')} {_shown(item)}" for name, item in [*given.items()][:FIELDS_TOLD])
    if isinstance(value, list):
        return ", ".join(map(_shown, value)) or "none"
    return "none" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
