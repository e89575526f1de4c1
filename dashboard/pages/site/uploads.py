"""A file is held in memory and shown as it was read. Only accepting it writes anything."""

import base64
import hashlib
import re
import secrets
from dataclasses import dataclass
from pathlib import PurePosixPath

from dash import html

from dashboard.pages.site import edits
from dashboard.pages.site.held import Held
from dashboard.pages.site.reading import OPTIONS, accepted, as_read, in_fields, option_fields, peak_beside
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.tables import paged_table
from dashboard.ui.view import Done, View, address
from engine.errors import DaybreakError, InputError, refuse
from engine.forecast.readers import Place, Reading, read_data
from engine.store.disk import publish

KINDS = {"prices": "Prices", "load": "Load", "weather": "Weather", "sessions": "Charger log", "alerts": "Alerts"}
SOURCES = address("/site", tab="sources")
FOLDER = "uploads"
MOST_HELD = 4


@dataclass(frozen=True)
class Upload:
    kind: str
    name: str
    data: bytes


_held: Held[Upload] = Held(MOST_HELD)


def sent_file(fields: Fields, name: str = "file") -> tuple[str, bytes]:
    """The name and content of the file that a form's `forms.upload` sent as `name`."""
    if not fields.get(f"{name}_name"):
        raise refuse("Choose a file first")
    try:
        return fields[f"{name}_name"][:200], base64.b64decode(fields.get(name, ""), validate=True)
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
    token = _held.put(view.owner, Upload(fields["kind"], *sent_file(fields)))
    return Done("", address("/site", tab="sources", upload=token))


def _find(view: View, token: str) -> Upload:
    if (upload := _held.get(view.owner, token)) is None:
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
        advice = f"{in_fields(str(error))}\nWhere this names a field, fill it in and read the file again."
        result = parts.empty("This file cannot be read as it stands", advice, discard, symbol="warning")
    return parts.columns(_options(view), result, split="narrow-first")


def _options(view: View) -> Node:
    again = forms.address_form(
        "/site",
        forms.keep(view, "tab", "upload"),
        *option_fields(view.query),
        forms.submit("Read it again", primary=False),
    )
    return parts.card("How to read it", again, note="Only for what the file leaves open.")


def _as_read(view: View, reading: Reading, discard: Node) -> Node:
    clock, body = view.clock, None
    if reading.kind == "alerts":
        alerts = reading.frame.to_dict("records")
        body = paged_table(
            view,
            "Alerts",
            ["Event", "Severity", "When"],
            alerts,
            lambda a: [a["event"], a["severity"], clock.span(a["start"], a["end"], dated=True)],
        )
        body = body if alerts else parts.muted("No alert in it threatens the grid at this site.")
    current = view.site.settings.sources.of(reading.kind)  # type: ignore[arg-type]
    replaced = f" It replaces {current.file or current.feed or 'the address in site.toml'}." if current.is_set else ""
    peaks, far = peak_beside(view.site, reading) if reading.kind == "load" else ("", False)
    return parts.card(
        f"{KINDS[reading.kind]} in {reading.name}",
        as_read(reading, clock, view.site.settings.wind_shown[0], body),
        parts.banner(f"{peaks} Check the file's unit, or correct the Buses table.", "warning") if far else None,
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
        raise refuse(edits.EXAMPLE_IS_FIXED)
    options = accepted(_read(view, upload, fields), fields)
    relative = kept_as(upload.name, upload.data)
    path = view.context.site_dir / relative
    keys = dict.fromkeys((*OPTIONS, "feed", "url", "zone")) | options | {"file": relative}
    is_new = not path.exists()
    try:
        path.parent.mkdir(exist_ok=True)
        publish(path, upload.data, path.with_name(f".{secrets.token_hex(8)}"))
    except OSError as error:
        raise DaybreakError(
            f"The file cannot be saved in {path.parent}: {error.strerror}. Nothing was changed."
        ) from None
    try:
        edits.set_at_once(view, {f"sources.{upload.kind}.{key}": value for key, value in keys.items()})
    except DaybreakError:
        if is_new:
            path.unlink()
        raise
    _held.drop(view.owner, fields["upload"])
    view.store.note(view.user.name, "uploaded", upload.kind, f"{upload.name}, kept as {relative}")
    view.service.wake()
    return Done(f"{upload.name} is now the source of {upload.kind}.", SOURCES)


def kept_as(name: str, data: bytes) -> str:
    """Within the site's folder."""
    return f"{FOLDER}/{stored_name(name, data)}"


def stored_name(name: str, data: bytes) -> str:
    """Safe on any disk, and different for different content, so that no earlier file is overwritten."""
    safe = PurePosixPath(re.sub(r"[^A-Za-z0-9._-]+", "-", name).strip(".-") or "file")
    return f"{safe.stem[:60].replace('.', '-')}-{hashlib.sha256(data).hexdigest()[:8]}{safe.suffix[:10]}"
