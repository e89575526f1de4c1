"""Whether an alert matters here: its kind of event, and its place."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from engine.forecast.readers.reading import Place
from engine.tables import key_of

# Looked for first, since these names borrow words from real threats.
_ELSEWHERE = r"wind_?chill|at_sea|marine|small_craft|freezing_(fog|spray)|surf|rip_current|beach|lakeshore|smoke"
_THREATS = (
    r"wind|gust|gale|storm|sturm|orkan|boen|hurricane|typhoon|cyclone|tornado|squall|derecho|thunder|gewitter|orage|"
    r"lightning|hail|blizzard|snow|schnee|neige|(^|_)ic(e|ing)(_|$)|glaze|glatteis|verglas|freezing_(rain|drizzle)|"
    r"flood|hochwasser|inonda|surge|tsunami|fire|red_flag|earthquake|volcan|ashfall|landslide|outage|blackout|"
    r"power|(^|_)vent[os]?(_|$)|viento|torment|tempete"
)
_HARMLESS = (
    r"heat|hitze|canicule|temperature|cold|frost|freeze|fog|nebel|air_(quality|stagnation)|ozone|pollen|(^|_)uv(_|$)|"
    r"dust|drought|avalanche|seas|low_water|abduction|amber_alert|missing|(^|_)test(_|$)|outlook|statement|"
    r"administrative|law_enforcement|telephone|glatte|winter_weather|forecast"
)
_ONLY_IF_SEVERE = r"rain|regen|pluie|lluvia"
COLOURS = {"red": "extreme", "orange": "severe", "amber": "severe", "yellow": "moderate", "green": "minor"}
_ECCC_FIELDS = {
    "event": "alert_name_en",
    "effective": "publication_datetime",
    "ends": "event_end_datetime",
    "expires": "expiration_datetime",
    "areaDesc": "feature_name_en",
}


def in_cap_terms(about: dict[str, Any]) -> dict[str, Any]:
    """An alert of Environment and Climate Change Canada under the names that CAP and NWS use."""
    if "alert_name_en" not in about:
        return about
    by_type = "severe" if about.get("alert_type") == "warning" else "unknown"
    state = str(about.get("status_en")).lower()
    return {name: about.get(own) for name, own in _ECCC_FIELDS.items()} | {
        "severity": COLOURS.get(str(about.get("risk_colour_en")).lower(), by_type),
        "status": state if state in ("ended", "cancelled", "expired") else "actual",
    }


def threatens(event: str, severity: str) -> bool | None:
    """Whether such an event can bring lines down. None for a name that is not known."""
    key = key_of(event)
    if re.search(_ELSEWHERE, key) or "outlook" in key or "telephone" in key:
        return False
    if re.search(_THREATS, key):
        return True
    if re.search(_ONLY_IF_SEVERE, key):
        return severity in ("severe", "extreme")
    return False if re.search(_HARMLESS, key) else None


@dataclass
class Area:
    """Polygons are lists of rings of (longitude, latitude), the outer ring first; circles end with a radius in km."""

    names: list[str] = field(default_factory=list)
    polygons: list[list[np.ndarray]] = field(default_factory=list)
    circles: list[tuple[float, float, float]] = field(default_factory=list)

    def covers(self, place: Place) -> bool | None:
        """None where neither an outline nor the site's zone names can tell."""
        if set(map(key_of, place.areas)) & set(map(key_of, self.names)):
            return True
        if self.polygons or self.circles:
            inside = (_in_ring(place, p[0]) and not any(_in_ring(place, hole) for hole in p[1:]) for p in self.polygons)
            return any(inside) or any(_distance_km(place, lat, lon) <= km for lat, lon, km in self.circles)
        return False if place.areas and self.names else None


def _in_ring(place: Place, ring: np.ndarray) -> bool:
    """By the count of edges that a ray to the east crosses. Longitudes are unwrapped across the date line."""
    x, y = np.unwrap(ring[:, 0], period=360), ring[:, 1] - place.latitude
    x = x - place.longitude - 360 * round((x.mean() - place.longitude) / 360)
    x2, y2 = np.roll(x, -1), np.roll(y, -1)
    cross = (y > 0) != (y2 > 0)
    return bool((x[cross] - y[cross] * (x2 - x)[cross] / (y2 - y)[cross] > 0).sum() % 2)


def _distance_km(place: Place, latitude: float, longitude: float) -> float:
    north, east = math.radians(latitude - place.latitude), math.radians(longitude - place.longitude)
    shrink = math.cos(math.radians(latitude)) * math.cos(math.radians(place.latitude))
    return 2 * 6371 * math.asin(math.sqrt(min(1, abs(math.sin(north / 2) ** 2 + shrink * math.sin(east / 2) ** 2))))
