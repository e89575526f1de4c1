"""`daybreak init`, `check` and `inspect`."""

from __future__ import annotations

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from dashboard.cli.options import DateOption, JsonOption, SetOption, SiteOption, StoreOption
from dashboard.cli.output import say, show, show_json, show_table, show_text, show_wrapped
from dashboard.cli.workspace import Workspace
from engine.errors import InputError, Problem, refuse
from engine.paths import examples

if TYPE_CHECKING:
    from engine.site.schema import Site

Kind = Literal["prices", "load", "weather", "sessions", "alerts", "network"]


def init(
    folder: Annotated[Path, Argument(metavar="DIR")],
    network: Annotated[Path | None, Option(metavar="FILE", help="A MATPOWER case or pandapower JSON file.")] = None,
    single_bus: Annotated[bool, Option("--single-bus", help="One meter and no feeder model.")] = False,
    example: Annotated[
        str | None, Option(metavar="NAME", help=f"Which example: {', '.join(examples())}. Default: town.")
    ] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write a site: an example, an imported feeder, or one meter."""
    from engine.site.importers import import_network
    from engine.site.overrides import parse_overrides
    from engine.site.writing import init_site

    overrides = parse_overrides(settings)
    site = init_site(folder, network, single_bus, overrides, example)
    notes = list(import_network(network).notes) if network else []
    if network or single_bus:
        if unset := [key for key in ("timezone", "latitude", "longitude") if key not in overrides]:
            notes.append(f"These are placeholders in site.toml, to be set first: {', '.join(unset)}.")
        if not any(bus.critical_kw for bus in site.buses):
            notes.append("No load is critical yet: fill in critical_kw in buses.csv.")
    if as_json:
        show_json({"folder": folder, **_counts(site), "notes": notes})
    else:
        show(f"Wrote {folder}: {_described(site)}.")
    for note in notes:
        say(note)
    say(f"Edit its files, then run: daybreak check --site {shlex.quote(str(folder))}")


def check(
    date: DateOption = None,
    fetch: Annotated[bool, Option("--fetch", help="Also call the live feeds.")] = False,
    site: SiteOption = None,
    store: StoreOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """List every problem of a site and its sources.

    Each comes with its file, row, cause and remedy. The exit status is 2 if there is one.
    """
    from engine.forecast.build import source_health
    from engine.site.doubts import about_columns, about_equipment, about_tariff

    try:
        work = Workspace(site, store, settings)
        checked = _checked(work, date, fetch)
    except InputError as error:
        if as_json:
            show_json({"ok": False, "problems": [asdict(problem) for problem in error.problems]})
        raise
    sources = source_health(checked, cache=work.store.cache)
    if not _has_prices(checked):
        say(
            "It has no prices yet, so it can be planned only with --prices FILE, and not each morning. "
            "Set tariff.price_per_mwh, or name a source under [sources.prices]."
        )
    findings = [*about_columns(checked), *about_tariff(checked.settings), *about_equipment(checked)]
    notes = _about_money(checked, date)
    if as_json:
        money = {"lost_load": checked.settings.lost_load, "notes": notes}
        show_json({"ok": True, "problems": [], **_counts(checked), "sources": sources, "findings": findings, **money})
        return
    show(f"No problems in {checked.settings.name}: {_described(checked)}.")
    show_table([(note.kind, note.origin, note.status, note.detail) for note in sources], indent="  ")
    for note in notes:
        show_wrapped(note)
    for one in findings:
        show_wrapped(
            f"{'Warning' if one.severity == 'warning' else 'Note'}: {one.cause} {one.consequence} {one.action}"
        )
    if not fetch and any((source := checked.settings.sources.of(note.kind)).feed or source.url for note in sources):
        say("The live feeds were not called. Add --fetch to try them.")


def inspect(
    kind: Annotated[Kind, Argument(metavar="KIND", help="prices, load, weather, sessions, alerts or network.")],
    file: Annotated[Path, Argument(metavar="FILE")],
    select: Annotated[str | None, Option(metavar="NAME", help="The zone, meter, column, block or list.")] = None,
    timezone: Annotated[str | None, Option(metavar="TZ", help="The zone of times that state none.")] = None,
    unit: Annotated[str | None, Option(metavar="U", help="The unit of values that state none, such as kWh.")] = None,
    column: Annotated[str | None, Option(metavar="NAME", help="The column that holds the values.")] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, Option(help="Whether the day or month comes first.")
    ] = None,
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark.")] = None,
    stamps: Annotated[Literal["start", "end"] | None, Option(help="Which end of its interval a time marks.")] = None,
    year: Annotated[int | None, Option(min=1900, max=2199, metavar="YYYY", help="For a typical year.")] = None,
    site: Annotated[
        Path | None,
        Option(envvar="DAYBREAK_SITE", metavar="DIR", help="Read it as this site would: in its zone, for its place."),
    ] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print a file as Daybreak reads it.

    The rows go to standard output, as CSV in the plain layout with UTC times. How it was read goes to standard error.
    """
    options: dict[str, Any] = {"select": select, "timezone": timezone, "unit": unit, "column": column}
    options |= {"date_order": date_order, "decimal": decimal, "stamps": stamps, "year": year}
    options = {name: value for name, value in options.items() if value is not None}
    if kind == "network":
        if options:
            raise refuse("A feeder's file takes no such flag", "Leave it out", place=f"--{next(iter(options))}")
        _inspect_network(file)
        return

    from engine.forecast.readers import Place, describe, read_file, to_csv
    from engine.store.exports.document import table_rows

    if site is not None or settings:
        known = Workspace(site, None, settings).site.settings
        options["site_timezone"] = known.timezone
        if kind == "alerts":
            options["place"] = Place(known.latitude, known.longitude, areas=known.sources.alerts.areas)
    elif kind == "alerts":
        options["all_alerts"] = True
    reading = read_file(kind, file, **options)
    say(describe(reading))
    if as_json:
        told = ("kind", "layout", "unit", "timezone", "currency", "gaps", "notes", "warnings")
        show_json({name: getattr(reading, name) for name in told} | {"rows": table_rows(reading.frame)})
    else:
        show_text(to_csv(reading))


def _inspect_network(file: Path) -> None:
    from engine.physics.flow import nominal_flow
    from engine.site.importers import import_network

    imported = import_network(file)
    for note in imported.notes:
        say(note)
    show_json(nominal_flow(imported.site))


def _about_money(site: Site, date: str | None) -> list[str]:
    from engine.bill.calendar import Month
    from engine.bill.demand import demand_charges
    from engine.bill.invoice import tariff_notes
    from engine.forecast.horizon import horizon

    settings, lost = site.settings, site.settings.lost_load
    start = horizon(settings.timezone, settings.step_minutes, date).start
    values = (
        f"{getattr(lost, key):,.10g} {settings.currency} per kWh of {key.partition('_')[0]} load"
        + " (the default)" * (key not in lost.model_fields_set)
        for key in ("critical_per_kwh", "ordinary_per_kwh")
    )
    charges = (
        f"Demand charge {charge.name!r}: {' then '.join(f'{rate:,.6g}' for rate in charge.tiers.rates)} "
        f"{settings.currency} per kW over {settings.tariff.interval_minutes} minutes, {charge.hours}."
        for charge in demand_charges(settings, Month.at(settings, start))
    )
    named = [f"Tariff: {settings.tariff.imported.name}."] if settings.tariff.imported else []
    return [f"Lost load is worth {' and '.join(values)}.", *named, *charges, *tariff_notes(settings, start.date())]


def _has_prices(site: Site) -> bool:
    settings = site.settings
    return settings.sources.prices.is_set or settings.tariff.sets_prices or settings.sources.example != "off"


def _checked(work: Workspace, date: str | None, fetch: bool) -> Site:
    from dashboard.cli.remedies import as_settings
    from engine.forecast.build import check_sources
    from engine.site.overrides import apply_overrides

    try:
        site = work.site
    except InputError as error:
        raise InputError(*error.problems, *_unreadable_sources(work, date)) from None
    # A site may bring its prices with each plan, so having none is said, but is no fault.
    priced = site if _has_prices(site) else apply_overrides(site, {"tariff.price_per_mwh": 0})
    if problems := check_sources(priced, date, fetch=fetch):
        raise InputError(*as_settings(problems, site, {}))
    return site


def _unreadable_sources(work: Workspace, date: str | None) -> list[Problem]:
    """Of a broken site: the faults of its source files themselves, so long as site.toml still says which they are."""
    from pydantic import ValidationError

    from dashboard.cli.remedies import as_settings
    from engine.forecast.horizon import horizon, instant
    from engine.forecast.inputs import obtain
    from engine.site.loading import read_draft
    from engine.site.schema import Site
    from engine.site.settings import Settings
    from engine.site.sources import KINDS

    try:
        draft = read_draft(work.site_dir, work.overrides)
        settings = Settings.model_validate(draft.settings)
        span = horizon(settings.timezone, settings.step_minutes, date)
    except (InputError, ValidationError):
        return []
    bare, problems = Site(settings=settings, buses=(), folder=draft.folder), list[Problem]()
    for kind in (kind for kind in KINDS if settings.sources.of(kind).file):
        try:
            obtain(kind, bare, span, instant(None, settings.timezone), None, None)
        except InputError as error:
            problems += error.problems
    return as_settings(problems, bare, {})


def _counts(site: Site) -> dict[str, Any]:
    return {
        "name": site.settings.name,
        "buses": len(site.buses),
        "lines": len(site.lines),
        "devices": len(site.devices),
        "vehicles": len({stay.vehicle for stay in site.vehicles}),
        "load_kw": sum(bus.load_kw for bus in site.buses),
        "critical_kw": sum(bus.critical_kw for bus in site.buses),
    }


def _described(site: Site) -> str:
    from engine.words import count, number

    has = _counts(site)
    things = [count(has["buses"], "bus", "buses"), *(count(has[f"{n}s"], n) for n in ("line", "device", "vehicle"))]
    return (
        f"{', '.join(things)}; nominal load {number(has['load_kw'], 'kW')}, {number(has['critical_kw'], 'kW')} critical"
    )
