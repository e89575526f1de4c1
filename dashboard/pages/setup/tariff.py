"""What electricity costs: prices from a bill, a tariff from OpenEI, or a market."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dash import html

from dashboard.pages.setup.progress import File, Progress, keep, progress_of, step_form
from dashboard.pages.site.controls import blaming, control, controls, file_field, one_of, read
from dashboard.pages.site.uploads import sent_file
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View
from engine.bill.calendar import Month
from engine.bill.demand import demand_charges
from engine.bill.invoice import tariff_notes
from engine.errors import refuse
from engine.forecast.horizon import instant
from engine.site.fields import Entry, setting
from engine.site.lost_load import PER_EURO
from engine.site.schema import Site
from engine.words import money

PERIOD = "tariff.periods.1."
MARKETS = {"energy-charts": "Energy-Charts (Europe)", "nyiso": "NYISO (New York)"}
# No tariff asks as much as this for a kWh, in euros.
DEAREST_PER_KWH = 3
_PER_EURO = dict.fromkeys(("EUR", "USD", "GBP", "CHF", "CAD"), 1.0) | PER_EURO
# An example's own prices give way to any other answer.
_UNSET = dict.fromkeys(
    f"tariff.{key}" for key in ("periods", "price_per_mwh", "import_adder_per_mwh", "export_price_per_mwh")
) | {"grid.demand_charge_per_kw": None}


def _entries(currency: str) -> dict[str, list[Entry]]:
    def entry(key: str, **changes: Any) -> Entry:
        found = replace(setting(key, currency), **changes)
        return replace(found, unit=found.unit.replace("MWh", "kWh"))  # as a bill has it

    export = "What you are paid for a kWh that you feed in. Give 0 if nothing."
    return {
        "bill": [
            entry("tariff.price_per_mwh", default="", help="With network charges and taxes, such as 0.18."),
            entry("tariff.export_price_per_mwh", default="the energy price", help=export),
            entry("grid.demand_charge_per_kw"),
        ],
        "period": [
            entry(f"{PERIOD}price_per_mwh", label="Price in those hours", help="", default=""),
            entry(f"{PERIOD}days", help=""),
            entry(f"{PERIOD}start", label="From", help="", default=""),
            entry(f"{PERIOD}end", label="Until", default="", help="It may be on the next day."),
        ],
        "market": [
            entry("sources.prices.feed", label="Market", default=""),
            entry("sources.prices.zone", label="Bidding zone", default="", help="Such as NL, DE-LU or N.Y.C."),
            entry("tariff.import_adder_per_mwh", label="On top of it", help="Network charges and taxes."),
        ],
    }


def render(view: View, progress: Progress) -> Node:
    site, answer = progress.site, progress.of("tariff")
    title = "What does electricity cost?"
    if not site.has_grid:
        return parts.card(title, parts.muted("A site with no grid needs no tariff."), step_form(view, "tariff"))
    if answer.file and answer.done and "change" not in view.query:
        another = parts.link_button("Choose another tariff", view.link(step="tariff", change=1), small=True)
        form = step_form(view, "tariff", forms.hidden([("tariff", "urdb")]))
        return parts.card("The tariff, as it was read", as_read(view, site), form, note=answer.file.name, tools=another)
    entries, typed = _entries(site.settings.currency), answer.typed
    market, *others = entries["market"]
    peak = controls(entries["period"], typed)
    kept = f"{answer.file.name} is kept, unless you choose another." if answer.file else None
    options: dict[str, Sequence[Node]] = {
        "bill": (
            "My bill",
            "More periods can be added afterwards, on the Site page.",
            controls(entries["bill"], typed),
            parts.more("Some hours have another price", peak, shown=bool(typed.get(f"{PERIOD}price_per_mwh"))),
        ),
        "urdb": (
            "A tariff from OpenEI",
            "For a US utility: its JSON file from the Utility Rate Database, with seasons and demand charges.",
            file_field("The tariff's file", kept),
        ),
        "market": (
            "Day-ahead market prices",
            "They are fetched every day, so the server needs the internet.",
            html.Div(
                [
                    control(market, typed.get(market.key, ""), MARKETS),
                    *(control(entry, typed.get(entry.key, "")) for entry in others),
                ],
                className="entries",
            ),
        ),
    }
    if progress.example:
        options["example"] = ("Keep the example's", "Its prices are invented, so the plan's costs will be too.")
    return parts.card(
        title, step_form(view, "tariff", one_of("Prices from", "tariff", options, typed.get("tariff", "bill")))
    )


def as_read(view: View, site: Site) -> Node:
    settings, tariff = site.settings, site.settings.tariff
    if not tariff.imported:
        return None
    now = instant(view.now, settings.timezone)
    prices = [period.price_per_mwh / 1000 for period in tariff.all_periods if period.price_per_mwh is not None]
    fixed = tariff.imported.fixed_per_month + 30 * tariff.imported.fixed_per_day
    facts = {
        "Energy": f"{min(prices):.4g} to {max(prices):.4g} {settings.currency}/kWh" if prices else "No price",
        "Fixed charge": f"{money(fixed, settings.currency)} in 30 days",
        "Peaks are measured over": f"{tariff.interval_minutes} min",
    }
    charges = [
        f"{' then '.join(f'{rate:,.6g}' for rate in charge.tiers.rates)} {settings.currency}/kW, {charge.hours}"
        for charge in demand_charges(settings, Month.at(settings, now))
    ]
    return [
        html.H3(tariff.imported.name),
        parts.facts(facts),
        [html.H3("This month's demand charges"), parts.bullets(charges)] if charges else None,
        [
            parts.banner(note.replace("tariff.export_price_per_mwh", "one under Site, Settings"), "info")
            for note in tariff_notes(settings, now.date())
        ],
    ]


def _per_mwh(entries: list[Entry], fields: Fields, currency: str) -> dict[str, Any]:
    keys = read(entries, fields)
    for entry in entries:
        if entry.key.endswith("_per_mwh") and (price := keys[entry.key]) is not None:
            if currency in _PER_EURO and abs(price) > DEAREST_PER_KWH * _PER_EURO[currency]:
                cause = f"{price:g} {currency} for one kWh looks like cents, or a price per MWh"
                raise refuse(cause, f"Give it in {currency} per kWh", place=entry.title)
            keys[entry.key] = round(price * 1000, 9)
    return keys


def answer(view: View, fields: Fields) -> Done:
    progress, kind, file = progress_of(view, "tariff"), fields.get("tariff"), None
    currency, keys = progress.site.settings.currency, dict[str, Any](_UNSET)
    entries, following = _entries(currency), "load"
    if not progress.site.has_grid or (kind == "example" and progress.example):
        keys = {}
    elif kind == "bill":
        keys |= _per_mwh(entries["bill"], fields, currency)
        if any(fields.get(entry.key) for entry in entries["period"]):
            period = _per_mwh(entries["period"], fields, currency)
            keys["tariff.periods"] = [{k.removeprefix(PERIOD): v for k, v in period.items() if v is not None}]
    elif kind == "market":
        keys |= _per_mwh(entries["market"], fields, currency)
        if (feed := keys["sources.prices.feed"]) not in MARKETS:
            raise refuse("Choose one from the list", place="Market")
        if currency != (own := "USD" if feed == "nyiso" else "EUR"):
            raise refuse(f"Its prices are in {own}, and the site's are in {currency}", "Change that under Place")
    elif kind == "urdb":
        file = progress.of("tariff").file
        if fields.get("file_name") or not file:
            file, following = File(*sent_file(fields)), "tariff"
        keys["tariff.urdb"] = file.path
    else:
        raise refuse("Choose where the prices come from")
    typed = {key: text for key, text in fields.items() if key != "file"}
    progress = progress.answered("tariff", typed=typed, keys=keys, file=file, done=True)
    with blaming(entry for group in entries.values() for entry in group):
        if kind == "urdb" and not progress.site.settings.tariff.sets_prices:
            raise refuse("This tariff has no price for energy", "Choose one that includes the supply")
        return keep(view, progress, following)
