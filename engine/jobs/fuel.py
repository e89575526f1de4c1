"""Deliveries of fuel between plans. Each is either in the starting fuel or still to come, and never both."""

from collections.abc import Iterator
from datetime import datetime

from engine.assets.generator import Refill
from engine.forecast.schema import Forecast
from engine.jobs.course import REMEMBERED, Course
from engine.jobs.early_fuel import CAME_EARLY
from engine.records import Finding
from engine.site.schema import Site
from engine.store.exports.document import local
from engine.store.schema import utc

_IN_START = "delivery_in_start"


def delivery_findings(course: Course, start: datetime) -> Iterator[Finding]:
    levels = course.levels() if course.site.refills else {}
    for one in (one for one in course.site.refills if one.generator in levels):
        what, about = described(one, course.site), {"start": one.time, "subjects": (one.generator,)}
        reading = course.reading(one.generator)
        read = reading is not None and utc(reading.time) >= one.time
        if one in course.came_early and not read:
            cause = f"The tank has risen before {what} was due."
            action = "If more is still to come, give it another time in deliveries.csv."
            consequence = "That delivery is taken to have come, and is not counted again."
            yield Finding(
                code=CAME_EARLY, severity="warning", cause=cause, consequence=consequence, action=action, **about
            )
            continue
        if start <= one.time and (one.time < course.until or read):
            cause, consequence = (
                f"The plan is made after {what} was due.",
                "Only a reading of the tank adds it.",
            )
            action = "If it is late, give it another time in deliveries.csv."
            yield Finding(code=_IN_START, severity="info", cause=cause, consequence=consequence, action=action, **about)
        if not read and course.now - REMEMBERED < one.time < min(course.now, course.until):
            yield Finding(
                code="delivery_unconfirmed",
                severity="warning",
                cause=f"No reading shows that {what} has come.",
                consequence="It is not counted."
                if course.unconfirmed(one)
                else "If it has not, survival may be shorter than shown.",
                action="Report the fuel in the tank, or give the delivery another time in deliveries.csv.",
                **about,
            )


def still_to_come(site: Site, forecast: Forecast) -> Site:
    """Without the deliveries that this forecast's starting fuel already answers for."""
    had = {(one.subjects, one.start) for one in forecast.findings if one.code in (CAME_EARLY, _IN_START)}
    pairs = zip(site.deliveries, site.refills, strict=True)
    left = tuple(entered for entered, one in pairs if ((one.generator,), one.time) not in had)
    return site.model_copy(update={"deliveries": left}) if had else site


def described(delivery: Refill, site: Site) -> str:
    time = local(delivery.time, site.settings.timezone, "%a %H:%M")
    return f"the delivery of {site.tanks.told(delivery.generator, delivery.fuel_kwh)} for {delivery.generator} ({time})"
