"""One meter, a feeder from a file, or one of the examples."""

from collections.abc import Sequence
from dataclasses import replace

from dashboard.pages.setup.progress import File, Progress, keep, progress_of, step_form
from dashboard.pages.site.controls import blaming, control, controls, file_field, one_of, read
from dashboard.pages.site.uploads import sent_file
from dashboard.ui import parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View
from engine.errors import refuse
from engine.paths import examples
from engine.site.fields import Entry, columns, setting

_BUS = columns("buses", "")
PEAK = replace(
    _BUS["load_kw"],
    key="buses.meter.load_kw",
    default="",
    help="From a bill, or a guess: it is checked against the meter's readings later.",
)
CRITICAL = replace(
    _BUS["critical_kw"],
    key="buses.meter.critical_kw",
    default="",
    help="The part of that peak which must stay on in an outage.",
)
CONNECTED = setting("grid.connected", "")
EXAMPLE = Entry(
    "example", "Example", "", "Its equipment and costs are invented. Change them on the Site page.", "", str
)
DESCRIBED = {
    "clinic": "Clinic: PV, a battery and a standby diesel",
    "depot": "Depot: twelve buses on four chargers",
    "village": "Village: no grid, PV and two diesels",
    "town": "Town: a feeder of 33 buses",
}


def render(view: View, progress: Progress) -> Node:
    typed, file = progress.of("layout").typed, progress.of("layout").file
    names = {name: DESCRIBED.get(name, name) for name in examples()}
    feeder = file_field("The feeder's file", f"{file.name} is kept, unless you choose another." if file else None)
    grid = controls([replace(CONNECTED, key="feeder.connected")], typed)
    options: dict[str, Sequence[Node]] = {
        "meter": (
            "One meter",
            "A building or a campus behind one connection. Right for most sites.",
            controls([PEAK, CRITICAL, CONNECTED], typed),
        ),
        "feeder": ("A feeder from a file", "A MATPOWER case (.m), or a pandapower net in JSON.", feeder, grid),
        "example": (
            "A copy of an example",
            "Start from the one that is most like yours.",
            control(EXAMPLE, typed.get("example", ""), names),
        ),
    }
    choice = one_of("Start from", "layout", options, typed.get("layout", "meter"))
    return parts.card("How is it laid out?", step_form(view, "layout", choice))


def meter_keys(fields: Fields) -> dict[str, object]:
    keys = read([PEAK, CRITICAL], fields)
    if keys[PEAK.key] <= 0:
        raise refuse("It must be above 0", place=PEAK.title)
    if not 0 <= keys[CRITICAL.key] <= keys[PEAK.key]:
        raise refuse("It is part of the peak load", f"Give from 0 to {keys[PEAK.key]:g}", place=CRITICAL.title)
    return keys


def answer(view: View, fields: Fields) -> Done:
    progress, kind, file = progress_of(view, "layout"), fields.get("layout"), None
    before = progress.of("layout")
    keys: dict[str, object] = {}
    if kind == "meter":
        keys = meter_keys(fields) | read([CONNECTED], fields)
    elif kind == "feeder":
        file = before.file if before.file and not fields.get("file_name") else File(*sent_file(fields))
        keys = {CONNECTED.key: CONNECTED.read(fields.get("feeder.connected", ""))}
    elif kind != "example" or fields.get("example") not in examples():
        raise refuse("Choose one", place=EXAMPLE.title)
    typed = {key: text for key, text in fields.items() if key != "file"}
    was = progress
    progress = progress.answered("layout", typed=typed, keys=keys, file=file, done=True)
    # The later answers are kept, but were given for another site, and so are gone through again.
    if (file, progress.example) != (before.file, was.example):
        progress = progress.answered("equipment", keys={}, done=False).answered("load", done=False)
    if (progress.example, keys.get(CONNECTED.key)) != (was.example, before.keys.get(CONNECTED.key)):
        progress = progress.answered("tariff", done=False)
    with blaming([PEAK, CRITICAL]):
        return keep(view, progress, "equipment")
