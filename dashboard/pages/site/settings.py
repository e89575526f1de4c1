"""The common keys of site.toml. Only those listed here can be set from a browser, and none of them is a path."""

from collections.abc import Mapping
from dataclasses import replace

from dash import html

from dashboard.pages.site import edits
from dashboard.pages.site.controls import (
    blaming,
    control,
    controls,
    file_field,
    includes_question,
    read,
    read_includes,
)
from dashboard.pages.site.reading import OPTIONS
from dashboard.pages.site.uploads import kept_as, sent_file
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View, address
from dashboard.ui.wording import SETTINGS
from engine import words
from engine.errors import refuse
from engine.site.answers import check_place
from engine.site.draft import SETTINGS_FILE
from engine.site.editing import Editor
from engine.site.fields import Entry, as_text, setting
from engine.site.schema import Site
from engine.site.sources import KINDS

PERIOD = ("days", "start", "end", "price_per_mwh", "demand_charge_per_kw")
FEEDS = {
    "weather": ("Weather forecast", {"open-meteo": "Open-Meteo", "nws": "US National Weather Service"}),
    "alerts": ("Official alerts", {"nws": "US National Weather Service"}),
}


def entry_of(key: str, site: Site) -> Entry:
    """The worth of lost load has a default that follows the currency and the tariff."""
    entry, (table, _, name) = setting(key, site.settings.currency), key.partition(".")
    if table == "lost_load":
        own = site.settings.lost_load
        others = type(own)(**{k: getattr(own, k) for k in own.model_fields_set - {name}})
        default = getattr(others.fitted(site.settings.currency, site.settings.tariff), name)
        return replace(entry, default=as_text(default))
    return entry


def _group(title: str, site: Site) -> list[Entry]:
    return [entry_of(key, site) for key in SETTINGS[title].split()]


def _period(number: int, site: Site) -> list[Entry]:
    return [entry_of(f"tariff.periods.{number}.{name}", site) for name in PERIOD]


def _feeds(site: Site) -> dict[str, Entry]:
    found = {}
    for kind, (label, _) in FEEDS.items():
        file = getattr(site.settings.sources, kind).file
        told = "The service is sent the site's coordinates." + f" It would replace {file}." * bool(file)
        found[kind] = replace(entry_of(f"sources.{kind}.feed", site), label=label, help=told, default="no feed")
    return found


def _written(editor: Editor, key: str) -> str:
    if key.startswith("tariff.periods."):
        periods, (number, name) = editor.draft.setting("tariff.periods") or [], key.split(".")[2:]
        return as_text(periods[int(number) - 1].get(name)) if int(number) <= len(periods) else ""
    return as_text(editor.draft.setting(key))


def render(view: View) -> Node:
    editor = Editor(view.context.site_dir)
    site, offer = editor.with_files({}).site, edits.held.get(view.owner, view.query.get("resume", ""))
    typed = dict(offer.typed) if offer else {}
    # What was typed is good only for the file that it was typed over.
    typed = typed if typed.get("version") == editor.version(SETTINGS_FILE) else {}

    def values(entries: list[Entry]) -> dict[str, str]:
        texts = {entry.key: typed.get(entry.key, _written(editor, entry.key)) for entry in entries}
        # The browser's field for a time would drop "6:00" or "5:00 pm" without a word.
        clocks = {e.key: as_text(_value(site, e.key)) for e in entries if e.unit == "local time" and texts[e.key]}
        return texts | {key: text for key, text in clocks.items() if key not in typed}

    def fields(entries: list[Entry], *more: Node) -> Node:
        return controls(entries, values(entries), *more)

    count = len(site.settings.tariff.periods)
    periods = [
        html.Fieldset(
            [
                html.Legend(f"Period {number}" + f": {period.name}" * bool(period.name)),
                fields(_period(number, site)),
                _other_terms(period.model_fields_set),
                forms.ticks("", "drop_period", {str(number): f"Remove period {number}"}),
            ],
            className="period",
        )
        for number, period in enumerate(site.settings.tariff.periods, 1)
    ]
    new = _period(count + 1, site)
    feeds = [control(entry, values([entry])[entry.key], FEEDS[kind][1]) for kind, entry in _feeds(site).items()]
    load = site.settings.sources.load
    extras: dict[str, Node] = {
        "Tariff": [
            periods,
            parts.more("Add hours with their own price", fields(new), shown=any(values(new).values())),
            _imported(site),
        ],
        "Inputs": includes_question(site, load.includes) if load.is_set else None,
    }
    cards = [
        parts.card(title, fields(_group(title, site), *feeds * (title == "Inputs")), extras.get(title))
        for title in SETTINGS
    ]
    body = html.Fieldset(cards, className="stack", disabled=not edits.may_edit(view))
    version = forms.hidden([("version", editor.version(SETTINGS_FILE))])
    fixed = words.listed(view.service.overrides, 10)
    return [
        parts.banner(f"The server was started with --set for {fixed}, which holds whatever is set here.", "info")
        if fixed
        else None,
        parts.muted("An empty field takes the default that it shows. The rarer keys are in site.toml."),
        html.Div(forms.action_form(view, "review_settings", "Review the changes", version, body), className="settings"),
    ]


def _value(site: Site, key: str) -> object:
    value: object = site.settings
    for part in key.split("."):
        value = value[int(part) - 1] if isinstance(value, tuple) else getattr(value, part)
    return value


def _other_terms(given: set[str]) -> Node:
    others = sorted(given - {*PERIOD, "name"})
    return parts.muted(f"site.toml also gives it {words.listed(others, 10)}, which stay.") if others else None


def _imported(site: Site) -> Node:
    tariff = site.settings.tariff
    upload = file_field("A tariff from OpenEI, in JSON", "Periods and demand charges that are set above still count.")
    if not tariff.imported:
        return parts.more("Use a tariff from OpenEI", upload)
    drop = forms.ticks("", "drop_urdb", {"yes": "Stop using it"})
    return parts.more(f"From OpenEI: {tariff.imported.name}", upload, drop, shown=True)


def review(view: View, fields: Fields) -> Done:
    editor = edits.editor(view)
    site = editor.with_files({}).site
    count, feeds = len(site.settings.tariff.periods), _feeds(site)
    entries = [entry for title in SETTINGS for entry in _group(title, site)] + list(feeds.values())
    entries += [
        replace(entry, label=f"Period {number}, {entry.label}")
        for number in range(1, count + 2)
        for entry in _period(number, site)
    ]

    def changed(entry: Entry) -> bool:
        written = _written(editor, entry.key)
        shown = as_text(_value(site, entry.key)) if written and entry.unit == "local time" else written
        return entry.key in fields and fields[entry.key].strip() != shown

    keys = _with_periods(read(filter(changed, entries), fields), count, fields)
    for kind, entry in feeds.items():
        if feed := keys.get(entry.key):
            if feed not in FEEDS[kind][1]:
                raise refuse("Choose one from the list", place=entry.title)
            keys |= dict.fromkeys(f"sources.{kind}.{name}" for name in ("file", *OPTIONS))
    if "timezone" in keys:
        # A file that was read in the site's zone goes along with it, and is then asked about again.
        for kind in KINDS:
            if site.settings.sources.of(kind).timezone == site.settings.timezone:
                keys[f"sources.{kind}.timezone"] = None
    if "includes" in fields:
        answer, was = read_includes(site, fields), site.settings.sources.load.includes
        if (answer is None) != (was is None) or set(answer or ()) != set(was or ()):
            keys["sources.load.includes"] = answer
    new = {}
    if fields.get("file_name"):
        name, data = sent_file(fields)
        keys["tariff.urdb"], new[kept_as(name, data)] = kept_as(name, data), data
    elif fields.get("drop_urdb"):
        keys["tariff.urdb"] = None
    with blaming(entries):
        change = editor.with_keys(keys, fields.get("version", ""), new)
        if keys.keys() & {"timezone", "latitude", "longitude"}:
            check_place(change.site)
    if site.settings.tariff.sets_prices and not _has_prices(change.site):
        raise refuse("This would leave the site with no price, and no plan could be made", place="Tariff")
    typed = {key: fields[key] for key in ("version", *(entry.key for entry in entries)) if key in fields}
    return edits.offer(view, change, address("/site", tab="settings"), typed=typed)


def _has_prices(site: Site) -> bool:
    settings = site.settings
    generated = settings.sources.example != "off"
    return settings.tariff.sets_prices or settings.sources.prices.is_set or generated or not site.has_grid


def _with_periods(keys: Mapping[str, object], count: int, fields: Fields) -> dict[str, object]:
    """The one after the last is new. Removals go last and from the end, so that the numbers hold."""
    new = f"tariff.periods.{count + 1}"
    found = {key: value for key, value in keys.items() if not key.startswith(f"{new}.")}
    if added := {key.rpartition(".")[2]: value for key, value in keys.items() if key not in found}:
        found[new] = added
    dropped = [number for number in range(count, 0, -1) if str(number) in fields.getlist("drop_period")]
    return found | dict.fromkeys(f"tariff.periods.{number}" for number in dropped)
