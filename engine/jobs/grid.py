"""When the site's own files say that there is no grid, whether or not anyone reports an island."""

from datetime import datetime

from engine.site.equipment import PlannedOutage
from engine.site.schema import GRID, Site
from engine.site.state import State
from engine.store.schema import utc


def outages_at(site: Site, readings: list[State], time: datetime) -> list[PlannedOutage]:
    """The grid's announced outages under way. Word from inside one that the grid is there ends it."""
    word = next((one for one in readings[::-1] if "islanded" in one.model_fields_set), None)
    back = utc(word.time) if word and not word.islanded else None
    return [
        one
        for one in site.outages
        if one.what == GRID
        and (one.start or time) <= time
        and (one.end is None or time < one.end)
        and not (back and one.start and one.start < back <= time)
    ]
