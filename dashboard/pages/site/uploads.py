"""A file is held in memory and shown as it was read. Only accepting it writes anything."""

import base64
import hashlib
import re
import secrets
import threading
from dataclasses import dataclass
from pathlib import PurePosixPath

from dash import html

from dashboard.figures.readings import reading_figure
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.tables import paged_table
from dashboard.ui.view import Done, View, address
from engine import words
from engine.errors import DaybreakError, InputError, refuse
from engine.forecast.readers import Place, Reading, read_data
from engine.site.writing import set_keys
from engine.store.disk import publish

KINDS = {"prices": "Prices", "load": "Load", "weather": "Weather", "sessions": "Charger log", "alerts": "Alerts"}
OPTIONS = ("select", "column", "timezone", "unit", "date_order", "decimal", "stamps")
EXAMPLE_IS_FIXED = "This is the bundled example, which cannot be changed. Make your own copy with: daybreak init DIR"
SOURCES = address("/site", tab="sources")
FOLDER = "uploads"
MOST_HELD = 4


@dataclass(frozen=True)
class Upload:
    owner: str
    kind: str
    name: str
    data: bytes


_held: dict[str, Upload] = {}
_holding = threading.Lock()


def sent_file(fields: Fields) -> tuple[str, bytes]:
    """The name and content of the file that a form's `forms.upload` sent as `file`."""
    if not fields.get("file_name"):
        raise refuse("Choose a file first")
    try:
        return fields["file_name"][:200], base64.b64decode(fields.get("file", ""), validate=True)
    except ValueError:
        raise refuse("The file did not arrive whole", "Send it again") from None


def form(view: View) -> Node:
    controls = forms.choice("What it holds", "kind", KINDS), forms.upload("File", "file")
    return parts.card(
        "Upload a file",
        forms.action_form(view, "upload", "Show how it is read", *controls, inline=True),
        note="As you downloaded it. You see how it was read before anything changes.",
    )


def hold(view: View, fields: Fields) -> Done:
    if fields.get("kind") not in KINDS:
        raise refuse("Choose what the file holds")
    upload, token = Upload(view.owner, fields["kind"], *sent_file(fields)), secrets.token_hex(8)
    with _holding:
        _held[token] = upload
        while len(_held) > MOST_HELD:
            del _held[next(iter(_held))]
    return Done("", address("/site", tab="sources", upload=token))


def _find(view: View, token: str) -> Upload:
    upload = _held.get(token)
    if upload is None or upload.owner != view.owner:
        raise refuse("This upload is no longer held", "Send the file again")
    return upload


def _read(view: View, upload: Upload, options: Fields) -> Reading:
    settings = view.site.settings
    place = Place(settings.latitude, settings.longitude, settings.sources.alerts.areas)
    given = {key: options[key] for key in OPTIONS if options.get(key)}
    return read_data(upload.kind, upload.data, upload.name, site_timezone=settings.timezone, place=place, **given)


def preview(view: View) -> Node:
    try:
        upload = _find(view, view.query["upload"])
    except InputError as error:
        return [parts.banner(str(error), "warning"), form(view)]
    discard = parts.link_button("Discard", SOURCES)
    try:
        result = _as_read(view, _read(view, upload, view.query), discard)
    except InputError as error:
        advice = "Where the message names a flag, fill in the field of that name and read it again."
        result = parts.empty("This file cannot be read as it stands", f"{error}\n{advice}", discard, symbol="warning")
    return parts.columns(_options(view), result, split="narrow-first")


def _options(view: View) -> Node:
    def pick(text: str, key: str, options: dict[str, str]) -> Node:
        return forms.choice(text, key, {"": "As the file says"} | options, view.query.get(key, ""))

    def typed(text: str, key: str, example: str) -> Node:
        return forms.entry(text, key, view.query.get(key, ""), placeholder=example)

    controls = [
        typed("Select", "select", "A zone, node, meter or sheet"),
        typed("Column", "column", "The one that holds the values"),
        typed("Time zone", "timezone", "Such as Europe/Amsterdam"),
        typed("Unit", "unit", "Such as kW, kWh or EUR/MWh"),
        pick("Date order", "date_order", {"dmy": "Day first", "mdy": "Month first"}),
        pick("Decimal", "decimal", {".": "Point", ",": "Comma"}),
        pick("Stamps", "stamps", {"start": "Start of the interval", "end": "End of the interval"}),
    ]
    again = forms.address_form(
        "/site", forms.keep(view, "tab", "upload"), *controls, forms.submit("Read it again", primary=False)
    )
    return parts.card("How to read it", again, note="Only for what the file leaves open.")


def _as_read(view: View, reading: Reading, discard: Node) -> Node:
    frame, clock = reading.frame, view.clock
    times = frame[frame.columns[0]]
    facts = {
        "Layout": reading.layout,
        "Rows": f"{len(frame):,}",
        "Unit in the file": reading.unit or words.UNKNOWN,
        "Zone in the file": reading.timezone or words.UNKNOWN,
        "Step": f"{reading.step.total_seconds() / 60:g} min" if reading.step else words.UNKNOWN,
        "First": clock.full(times.min()) if len(frame) else words.UNKNOWN,
        "Last": clock.full(times.max()) if len(frame) else words.UNKNOWN,
        "Gaps": f"{len(reading.gaps):,}" if reading.gaps else "None",
    }
    if reading.kind == "alerts":
        alerts = frame.to_dict("records")
        body = paged_table(
            view,
            "Alerts",
            ["Event", "Severity", "When"],
            alerts,
            lambda a: [a["event"], a["severity"], clock.span(a["start"], a["end"], dated=True)],
        )
        body = body if alerts else parts.muted("No alert in it threatens the grid at this site.")
    else:
        body = parts.chart(reading_figure(reading, clock), f"The values in {reading.name}")
    gaps = [f"{clock.full(start)} to {clock.full(end)}" for start, end in reading.gaps[:20]]
    current = view.site.settings.sources.of(reading.kind)  # type: ignore[arg-type]
    replaced = f" It replaces {current.file or current.feed or 'the address in site.toml'}." if current.is_set else ""
    return parts.card(
        f"{KINDS[reading.kind]} in {reading.name}",
        [parts.banner(warning, "warning") for warning in reading.warnings],
        parts.facts(facts),
        body,
        parts.more("The gaps" if len(reading.gaps) <= 20 else "The first 20 gaps", parts.bullets(gaps))
        if gaps
        else None,
        parts.bullets(reading.notes) if reading.notes else None,
        html.Div(
            [
                forms.action_form(
                    view, "accept_upload", "Accept this file", forms.keep(view, "upload", *OPTIONS), inline=True
                ),
                discard,
            ],
            className="row",
        ),
        note=f"Not accepted yet. Times are shown in {clock.zone}.{replaced}",
    )


def accept(view: View, fields: Fields) -> Done:
    upload = _find(view, fields.get("upload", ""))
    if view.context.example:
        raise refuse(EXAMPLE_IS_FIXED)
    _read(view, upload, fields)
    relative = f"{FOLDER}/{stored_name(upload.name, upload.data)}"
    path = view.context.site_dir / relative
    keys = (
        {key: fields.get(key) or None for key in OPTIONS} | dict.fromkeys(("feed", "url", "zone")) | {"file": relative}
    )
    is_new = not path.exists()
    try:
        path.parent.mkdir(exist_ok=True)
        publish(path, upload.data, path.with_name(f".{secrets.token_hex(8)}"))
    except OSError as error:
        raise DaybreakError(
            f"The file cannot be saved in {path.parent}: {error.strerror}. Nothing was changed."
        ) from None
    try:
        set_keys(view.context.site_dir, {f"sources.{upload.kind}.{key}": value for key, value in keys.items()})
    except DaybreakError:
        if is_new:
            path.unlink()
        raise
    _held.pop(fields["upload"], None)
    view.store.note(view.user.name, "uploaded", upload.kind, f"{upload.name}, kept as {relative}")
    view.service.wake()
    return Done(f"{upload.name} is now the source of {upload.kind}.", SOURCES)


def stored_name(name: str, data: bytes) -> str:
    """Safe on any disk, and different for different content, so that no earlier file is overwritten."""
    safe = PurePosixPath(re.sub(r"[^A-Za-z0-9._-]+", "-", name).strip(".-") or "file")
    return f"{safe.stem[:60].replace('.', '-')}-{hashlib.sha256(data).hexdigest()[:8]}{safe.suffix[:10]}"
