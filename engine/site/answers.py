"""From the answers to a few questions to an ordinary site folder."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from importlib.resources import files
from pathlib import Path
from zoneinfo import ZoneInfo

from engine.errors import InputError, Problem, refuse
from engine.site.draft import SETTINGS_FILE
from engine.site.schema import Site
from engine.site.writing import create_files, init_site, save_table

NAMEPLATES = {
    "batteries": ("capacity_kwh", "power_kw", "grid_forming", "min_soc", "may_export"),
    "generators": (
        *("p_max_kw", "p_min_kw", "cost_per_kwh", "standby_only", "start_delay_minutes"),
        *("fuel_litres", "tank_litres", "full_load_litres_per_h", "half_load_litres_per_h"),
    ),
    "pv": ("peak_kw", "rating_kva", "tilt_deg", "azimuth_deg"),
    "wind": ("rated_kw", "hub_height_m"),
}
"""The columns that a nameplate or a data sheet answers, and those whose default would surprise an owner."""
# Western China's clocks are the furthest from the sun, by a little over three hours.
MOST_HOURS_FROM_THE_SUN = 4
# No time zone reaches this far on both sides of the equator from a city that is itself this far from it.
OFF_THE_EQUATOR_DEG = 6


@dataclass(frozen=True)
class Answers:
    keys: Mapping[str, object] = field(default_factory=dict)
    """As overrides."""
    example: str | None = None
    network: str | None = None
    """The name of one of `files`. With neither this nor an example, the site is one meter."""
    devices: Mapping[str, tuple[Mapping[str, object], ...]] = field(default_factory=dict)
    """Rows to add, by table. One whose bus is not there goes to the grid's."""
    files: Mapping[str, bytes] = field(default_factory=dict)
    """By their names within the folder."""


@contextmanager
def staged(answers: Answers) -> Iterator[Site]:
    """The site, in a folder that lasts for this block. Problems do not name that folder."""
    with tempfile.TemporaryDirectory(prefix="daybreak-") as scratch:
        folder = Path(scratch).resolve() / "site"
        try:
            create_files(folder, dict(answers.files))
            network = folder / answers.network if answers.network else None
            site = init_site(folder, network, not (network or answers.example), answers.keys, answers.example)
            buses = {bus.bus for bus in site.buses}
            for table, rows in answers.devices.items():
                placed = [row if row.get("bus") in buses else {**row, "bus": site.grid_bus} for row in rows]
                site = save_table(folder, table, [*site.table(table), *placed])
            yield site
        except InputError as error:
            raise InputError(*(_within(problem, folder) for problem in error.problems)) from None


def _within(problem: Problem, folder: Path) -> Problem:
    texts = {name: getattr(problem, name).replace(str(folder), "").lstrip("/\\") for name in ("cause", "file")}
    return replace(problem, **texts)


def copy_site(source: Path, folder: Path) -> None:
    """All of it or nothing. site.toml goes last: until it is there, the folder is no site."""
    paths = sorted((path for path in source.rglob("*") if path.is_file()), key=lambda path: path.name == SETTINGS_FILE)
    create_files(folder, {path.relative_to(source).as_posix(): path.read_bytes() for path in paths})


def check_place(site: Site) -> None:
    """A longitude or a latitude without its minus would bring the weather and the sun of another continent."""
    settings = site.settings
    if settings.latitude == settings.longitude == 0:
        raise refuse("0, 0 is in the Gulf of Guinea", "Give the site's own place", place="latitude")
    offset = datetime(2025, 1, 15, tzinfo=ZoneInfo(settings.timezone)).utcoffset()
    hours = abs((settings.longitude / 15 - (offset.total_seconds() if offset else 0) / 3600 + 12) % 24 - 12)
    if hours > MOST_HOURS_FROM_THE_SUN and "UTC" not in settings.timezone:
        cause = f"The sun there is {hours:.0f} hours from the clocks of {settings.timezone}"
        raise refuse(cause, "West of Greenwich it is negative. Check the time zone too", place="longitude")
    cities = _latitudes(settings.timezone)
    if cities and all(
        city * settings.latitude < 0 and min(abs(city), abs(settings.latitude)) > OFF_THE_EQUATOR_DEG for city in cities
    ):
        cause = (
            f"That is {'north' if settings.latitude > 0 else 'south'} of the equator, and {settings.timezone} is not"
        )
        raise refuse(cause, "South of it the latitude is negative. Check the time zone too", place="latitude")


def _latitudes(timezone: str) -> list[float]:
    """Of the city that the zone is named for. An older name stands for every zone with the same rules."""
    data = files("tzdata.zoneinfo")
    rows = (line.split("\t") for line in data.joinpath("zone.tab").read_text("utf-8").splitlines() if line[:1] != "#")
    known = {row[2]: float(row[1][:3]) + float(row[1][0] + row[1][3:5]) / 60 for row in rows}
    if timezone in known:
        return [known[timezone]]
    if not (own := data.joinpath(timezone)).is_file():
        return []
    rules = own.read_bytes()
    return [latitude for name, latitude in known.items() if data.joinpath(name).read_bytes() == rules]
