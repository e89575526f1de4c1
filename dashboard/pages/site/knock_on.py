"""What an edit does beyond the cells that it changes: to known levels, and to critical load."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import View
from engine import words
from engine.errors import refuse
from engine.jobs.course import Course
from engine.jobs.inference import listed_kwh
from engine.records import Finding
from engine.site.schema import Site
from engine.site.state import State
from engine.store.screening import Report, screened

SAME_SHARE = 0.02
"""Critical load's share may fall by this part of itself, as by rounding, with nothing said."""


@dataclass(frozen=True)
class LostLevel:
    name: str
    unit: str
    kwh_per_unit: float
    last: float | None
    """In that unit. None where it cannot be told from what was known."""


def lost_levels(view: View, after: Site) -> list[LostLevel]:
    """Levels are kept by name and in kWh, so a new name loses one, and a new consumption changes its litres."""
    before, listed = view.site, listed_kwh(view.site)
    if _measures(before) == _measures(after):
        return []  # most edits, which need not wait on the store
    known = {
        name: level.kwh
        for name, level in Course(before, view.store, view.now, view.now).levels().items()
        if level.read_at or not math.isclose(level.kwh, listed[name])
    }
    found = []
    for old, new in zip(_measures(before), _measures(after), strict=True):
        gone, added = [name for name in old if name not in new], [name for name in new if name not in old]
        was = dict(zip(added, gone, strict=True)) if len(gone) == len(added) == 1 else {}
        for name, (per_unit, unit) in new.items():
            remeasured = name in old and name in known and unit != "%" and not math.isclose(old[name][0], per_unit)
            if remeasured or (name in added and known.keys() & gone):
                source = was.get(name, name)
                alike = source in old and old[source][1] == unit
                found.append(LostLevel(name, unit, per_unit, known[source] / old[source][0] if alike else None))
    return found


def _measures(site: Site) -> list[dict[str, tuple[float, str]]]:
    """For stores and for tanks, by name: the kWh in one unit of its gauge, and that unit."""
    stores = {store.name: (store.capacity_kwh / 100, "%") for store in site.storage if store.capacity_kwh}
    return [stores, {name: site.tanks.measure(name) for name in site.tanks.named}]


def level_fields(lost: list[LostLevel]) -> list[Node]:
    if not lost:
        return []
    text = (
        f"After this change the last known level of {words.listed([one.name for one in lost])} no longer applies. "
        "Check the gauge: what you give here is recorded as a reading."
    )
    fields = [
        forms.amount(
            f"{one.name} holds now ({one.unit})",
            f"level.{one.name}",
            None if one.last is None else math.floor(one.last * 10 + 1e-6) / 10,
            required=True,
        )
        for one in lost
    ]
    return [parts.banner(text, "warning"), forms.fields(*fields)]


def read_levels(view: View, after: Site, fields: Fields) -> Report | None:
    """Checked against the site as it will be, so that a bad level is refused before anything is saved."""
    energy = {}
    for one in lost_levels(view, after):
        if (value := forms.read_number(fields, f"level.{one.name}", one.name)) is None or value < 0:
            raise refuse("Its level is needed", "Give it, or reload the page if it is not asked for", place=one.name)
        energy[one.name] = value * one.kwh_per_unit
    if not energy:
        return None
    report = screened(Report(State(energy_kwh=energy)), after, view.now)
    if energy.keys() - report.reading.energy_kwh.keys():
        raise refuse(f"Nothing was saved. {report.questions[0]}")
    return report


def about_critical_share(before: Site, after: Site) -> Iterator[Finding]:
    """With a meter's readings, more nominal load adds no load. It only thins the share that is critical."""
    source = after.settings.sources.load
    (load, critical), (new_load, new_critical) = (
        (sum(bus.load_kw for bus in site.buses), sum(bus.critical_kw for bus in site.buses)) for site in (before, after)
    )
    if not (source.file or source.feed or source.url) or not (0 < load < new_load * (1 - SAME_SHARE) and new_critical):
        return
    share, new_share = critical / load, new_critical / new_load
    yield Finding(
        code="critical_share",
        severity="warning",
        cause="Plans take the load from the meter's readings, so a higher peak here adds no load.",
        consequence=f"Critical load will be {words.percent(new_share)} of the readings"
        + (
            f", where it was {words.percent(share)}. It shrinks, and survival will look longer."
            if new_share < share * (1 - SAME_SHARE)
            else "."
        ),
        action="Keep the peak at what the readings show. For load that they do not hold yet, also raise "
        "“Meter's multiplier”, in Settings.",
    )
