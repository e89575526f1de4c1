"""`daybreak state` and `daybreak actuals`."""

from __future__ import annotations

import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from dashboard.cli.options import ByOption, JsonOption, PlanOption, SetOption, SiteOption, StoreOption
from dashboard.cli.output import say, show, show_json, show_table
from dashboard.cli.workspace import Workspace, login_name
from engine.errors import InputError

if TYPE_CHECKING:
    from engine.site.schema import Site
    from engine.site.state import State


def state(
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help='JSON such as {"energy_kwh": {"battery": 420}}; - reads stdin.')
    ] = None,
    by: ByOption = None,
    site: SiteOption = None,
    store: StoreOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Report measured state, or print what was last reported.

    The next plan starts from it. Send only what was measured: readings are merged.
    """
    work = Workspace(site, store, settings)
    if file is not None:
        from engine.jobs.good_site import last_good_site
        from engine.site.operations import Schedule
        from engine.store.screening import parse_report
        from engine.tables import read_bytes

        name, data = ("standard input", sys.stdin.buffer.read()) if str(file) == "-" else (file.name, read_bytes(file))
        report = parse_report(data, name)
        try:
            described: Site | None = work.site
        except InputError as error:
            if not report.reading.islanded:
                raise
            say(f"The site cannot be read, and the island is recorded all the same. {error}")
            described = last_good_site(work.store)
        try:
            for question in work.store.report(report, login_name(by), described).questions:
                say(str(replace(question, file=name)))
        except InputError as error:
            raise InputError(*(replace(p, file=name) if p.file == "state" else p for p in error.problems)) from None
        minutes = (described.settings.schedule if described else Schedule()).state_max_age_minutes
        say(f"Kept. A reading counts as measured for {minutes} minutes; `daybreak plan` plans from it.")
    readings = work.store.readings()
    if as_json:
        show_json(work.store.state())
    elif readings:
        # Later readings replace earlier ones, but each value keeps its own time.
        known = None
        with suppress(InputError):
            known = work.site
        rows = {
            what: (value, f"{one.time:%Y-%m-%dT%H:%M:%SZ}") for one in readings for what, value in _values(one, known)
        }
        show_table([(what, *rest) for what, rest in rows.items()], ("What", "Value", "Measured"))
    else:
        say("No state has been reported. Plans carry it on from the plan before.")


def _values(reading: State, site: Site | None) -> list[tuple[str, str]]:
    rows = []
    for name, kwh in reading.energy_kwh.items():
        per_unit, symbol = site.tanks.measure(name) if site else (1, "kWh")
        rows.append((name, f"{kwh / per_unit:g} {symbol}"))
    rows += [(f"{name} on the grid this year", f"{hours:g} h") for name, hours in reading.run_hours.items()]
    rows += [
        (f"{name} runs", f"{'yes' if g.on else 'no'}, for {g.hours:g} h") for name, g in reading.generators.items()
    ]
    rows += [(f"Vehicle {name}", f"{vehicle.energy_kwh:g} kWh") for name, vehicle in reading.vehicles.items()]
    rows += [(f"Delivered to {name}", f"{kwh:g} kWh") for name, kwh in reading.delivered_kwh.items()]
    rows += [(f"Position at {at:%Y-%m-%dT%H:%M%z}", f"{kw:g} kW") for at, kw in reading.position_kw.items()]
    if reading.month_peak_kw is not None:
        rows.append(("The month's peak", f"{reading.month_peak_kw:g} kW"))
    rows += [(f"The month's peak in {name}", f"{kw:g} kW") for name, kw in reading.period_peaks_kw.items()]
    if "islanded" in reading.model_fields_set:
        until = f", until {reading.islanded_until:%Y-%m-%dT%H:%M%z}" if reading.islanded_until else ""
        rows.append(("Islanded", f"yes{until}" if reading.islanded else "no"))
    return rows


def actuals(
    file: Annotated[
        Path | None,
        Argument(metavar="[FILE]", help="A table of time and any of load_kw, grid_kw, pv_kw, wind_kw, price_per_mwh."),
    ] = None,
    timezone: Annotated[str | None, Option(metavar="TZ", help="Of times that state none. Default: the site's.")] = None,
    minutes: Annotated[int | None, Option(metavar="N", help="How long each row lasts. Default: their spacing.")] = None,
    by: ByOption = None,
    plan_id: PlanOption = None,
    site: SiteOption = None,
    store: StoreOption = None,
    as_json: JsonOption = False,
) -> None:
    """Report metered values, or compare a plan with them."""
    work = Workspace(site, store)
    if file is None:
        _compare(work, plan_id, as_json)
        return
    from engine.store.actuals import read_actuals

    if plan_id is not None:
        work.store.entry(plan_id)
    frame = read_actuals(file, timezone or work.site.settings.timezone)
    intervals = work.store.save_actuals(frame, login_name(by), minutes)
    kept = (
        f"Kept {intervals:,} intervals, {frame['time'].min():%Y-%m-%dT%H:%MZ} to {frame['time'].max():%Y-%m-%dT%H:%MZ}."
    )
    if plan_id is not None:
        say(kept)
        _compare(work, plan_id, as_json)
    elif as_json:
        show_json({"intervals": intervals})
    else:
        show(kept)


def _compare(work: Workspace, plan_id: str | None, as_json: bool) -> None:
    from dashboard.cli.reports import plan_heading
    from engine.store.exports.document import table_rows
    from engine.words import number

    entry = work.store.entry(work.plan(plan_id).id)
    pairs = work.store.plan_against_actual(entry.id)
    if as_json:
        show_json(table_rows(pairs))
        return
    show(plan_heading(entry))
    if pairs.empty:
        show("No whole step of it has been metered. Report values with `daybreak actuals FILE`.")
        return
    rows = [
        (
            quantity,
            f"{len(steps) * entry.step_minutes / 60:g}",
            *map(number, (steps["planned"].mean(), steps["actual"].mean(), steps["error"].abs().mean())),
        )
        for quantity, steps in pairs.groupby("quantity")
    ]
    show_table(rows, ("Quantity", "Hours", "Mean planned", "Mean actual", "Mean absolute error"))
