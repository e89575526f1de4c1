"""What was answered and what is left at its default; then the folder is written, and the server turns to it."""

import shlex
from pathlib import Path

from dash import html

from dashboard.pages.setup.inputs import require_plannable
from dashboard.pages.setup.progress import STEPS, Progress, forget, link, progress_of, step_form
from dashboard.pages.site.settings import entry_of
from dashboard.ui import parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View
from engine.site.answers import copy_site, staged
from engine.site.doubts import about_equipment
from engine.site.loading import load_site
from engine.site.schema import Site
from engine.words import count, listed, number

# Those that change a first plan most.
DEFAULTS = (
    *("lost_load.critical_per_kwh", "lost_load.ordinary_per_kwh", "islanding.ride_through_hours"),
    *("islanding.outages_per_year", "islanding.repair_hours", "grid.import_limit_kw", "grid.export_limit_kw"),
    *("tariff.export_price_per_mwh", "step_minutes", "schedule.run_at"),
)


def command(folder: Path) -> str:
    return f"daybreak serve --site {shlex.quote(str(folder))}"


def render(view: View, progress: Progress) -> Node:
    site, folder = progress.site, view.context.new_site_dir
    rows = [
        html.Li(
            [
                html.Div([html.Small(STEPS[step]), text]),
                html.A("Change", href=link(step), **parts.attributes(aria_label=f"Change {STEPS[step]}")),
            ]
        )
        for step, text in _answered(progress).items()
    ]
    doubts = [
        one.model_copy(update={"action": "If you have the figures, give them under Equipment."})
        if one.code in ("fuel_unlimited", "consumption_assumed") and not progress.example
        else one
        for one in about_equipment(site)
    ]
    restart: Node = (
        "After a restart, the same command finds it again."
        if view.context.own_site_dir
        else ["This server was started with --site. From now on, start it with ", html.Code(command(folder)), "."]
    )
    where = html.P(["It becomes an ordinary site folder, ", html.Code(str(folder)), ", with its plans. ", restart])
    return [
        parts.card(
            "Is this your site?",
            html.Ul(rows, className="listing"),
            parts.banner("No load is critical, so a plan has nothing to keep on in an outage.", "warning")
            if not any(bus.critical_kw for bus in site.buses)
            else None,
            parts.findings(doubts, view.clock) if doubts else None,
        ),
        parts.card(
            "Left at their defaults",
            parts.facts(_defaults(site)),
            note="These can be changed afterwards under Site, Settings.",
        ),
        html.Div(step_form(view, "finish", where, button="Make my site and its first plan"), className="card"),
    ]


def _answered(progress: Progress) -> dict[str, str]:
    site = progress.site
    settings, sources = site.settings, site.settings.sources
    load, critical = (number(sum(getattr(bus, key) for bus in site.buses), "kW") for key in ("load_kw", "critical_kw"))
    layout = count(len(site.buses), "bus", "buses") if site.lines else "One meter"
    tariff, missing = settings.tariff, "Generated, as an example" if progress.example else ""
    if not site.has_grid:
        prices = "None: there is no grid"
    elif tariff.imported:
        prices = tariff.imported.name
    elif sources.prices.feed:
        prices = f"Day-ahead prices of {sources.prices.zone}"
    elif tariff.price_per_mwh is not None:
        stated = (tariff.price_per_mwh, *(one.price_per_mwh for one in tariff.periods if one.price_per_mwh is not None))
        prices = f"{' and '.join(f'{price / 1000:g}' for price in stated)} {settings.currency}/kWh"
        if per_kw := settings.grid.demand_charge_per_kw:
            prices += f", and {per_kw:g} {settings.currency}/kW on the month's peak"
        if tariff.export_price_per_mwh is not None:
            prices += f". Export earns {tariff.export_price_per_mwh / 1000:g} {settings.currency}/kWh"
    else:
        prices = missing
    meter, weather = progress.of("load").file, progress.of("weather").file
    feed = sources.weather.feed and "Open-Meteo" + ", and official alerts" * bool(sources.alerts.feed)
    return {
        "place": f"{settings.name} · {settings.latitude:g}, {settings.longitude:g} · {settings.timezone}",
        "layout": f"{layout}, with a peak load of {load}, of which {critical} is critical",
        "equipment": listed((f"{device.name} ({device.nameplate})" for device in site.devices), 6) or "None",
        "tariff": prices,
        "load": meter.name if meter else missing or f"None: {load} is taken for every hour",
        "weather": weather.name if weather else feed or missing or "None: the storm risk is unknown",
    }


def _defaults(site: Site) -> dict[str, Node]:
    """Without those that an example has set otherwise."""
    found: dict[str, Node] = {}
    for key in DEFAULTS:
        if key.startswith("tariff.") and (site.settings.tariff.imported or not site.has_grid):
            continue
        table, _, name = key.rpartition(".")
        record = getattr(site.settings, table) if table else site.settings
        unchanged = getattr(record, name) == type(record).model_fields[name].default
        if unchanged or name not in record.model_fields_set:
            entry = entry_of(key, site)
            found[entry.label] = f"{entry.default} {entry.unit * entry.default[0].isdigit()}".split(", plus")[0].strip()
    return found


def answer(view: View, fields: Fields) -> Done:
    progress, held_under = progress_of(view, "finish"), str(view.store.folder)
    with staged(progress.answers) as site:
        source = site.folder or Path()
        require_plannable(view, load_site(source, view.service.overrides))
        view.context.turn(lambda folder: copy_site(source, folder))
    forget(view.owner, held_under)
    view.store.note(view.user.name, "set up the site", site.settings.name, str(view.context.site_dir))
    return Done(f"{site.settings.name} is set up. Its first plan is on the way.", "/")
