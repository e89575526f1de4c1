"""Making, reading, approving and exporting plans."""

import os
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from dashboard.cli import output
from dashboard.cli.options import ByOption, DateOption, JsonOption, PlanOption, SetOption, SiteOption, StoreOption
from dashboard.cli.output import progress, say, show_json, show_table
from dashboard.cli.workspace import Workspace, login_name
from engine.errors import DaybreakError, InputError, refuse

# Spelled out, because their homes take long to import. A test holds each to its home.
Method = Literal["hsro", "deterministic", "stochastic", "robust", "contingency"]
Format = Literal["csv", "parquet", "json", "xlsx", "briefing", "ocpp"]
LimitOption = Annotated[int, Option(min=1, metavar="N", help="How many of the newest to list.")]


def plan(
    date: DateOption = None,
    method: Annotated[Method | None, Option(help="Default: solver.method of the site.")] = None,
    prices: Annotated[Path | None, Option(metavar="FILE", help="Prices, in place of the site's source.")] = None,
    weather: Annotated[Path | None, Option(metavar="FILE", help="Weather, likewise.")] = None,
    load: Annotated[Path | None, Option(metavar="FILE", help="The site's total load, likewise.")] = None,
    sessions: Annotated[Path | None, Option(metavar="FILE", help="A charger log, likewise.")] = None,
    alerts: Annotated[Path | None, Option(metavar="FILE", help="Weather alerts, likewise.")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Also write summary.json and the tables here.")] = None,
    write_model: Annotated[
        Path | None, Option(metavar="FILE.mps", help="Also write the optimisation, for any solver.")
    ] = None,
    site: SiteOption = None,
    store: StoreOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make a plan and store it.

    Where a file does not say how to read it, add such as --set sources.prices.select=NL.
    """
    work = Workspace(site, store, settings)
    work.site  # noqa: B018 - a broken site is refused before the solver is imported
    if out is not None:
        _check_out(work, out, "csv")
    if write_model is not None:
        _check_model_file(write_model)

    from dashboard.cli.remedies import as_settings
    from engine.jobs.tasks import plan_now
    from engine.store.exports import export_plan

    named = {"prices": prices, "weather": weather, "load": load, "sessions": sessions, "alerts": alerts}
    files = {kind: path for kind, path in named.items() if path is not None}
    try:
        with progress() as report:
            made = plan_now(
                work.site,
                work.store,
                date=date,
                method=method,
                files=files,
                overrides=work.overrides,
                progress=report,
                model_file=write_model,
            )
    except InputError as error:
        raise InputError(*as_settings(error.problems, work.site, files)) from None
    work.store.note(login_name(), "made plan", made.id, " ".join(settings or ()))
    say(f"Stored in {work.store.folder}.")
    if write_model is not None:
        say(f"Wrote {write_model}.")
    if others := {entry.site for entry in work.store.entries()} - {made.summary.site}:
        say(f"This store also holds plans for {', '.join(sorted(others))}. Give each site a store of its own.")
    if out is not None:
        try:
            export_plan(work.store, made.id, "csv", out)
        except DaybreakError as error:
            raise DaybreakError(f"{error} Plan {made.id} is stored: write it out with `daybreak export`.") from error
        say(f"Wrote {out}.")
    _show(work, made.id, as_json)


def what_if(
    settings: SetOption = None,
    method: Annotated[Method | None, Option(help="Default: that of the plan.")] = None,
    plan_id: PlanOption = None,
    site: SiteOption = None,
    store: StoreOption = None,
    as_json: JsonOption = False,
) -> None:
    """Plan again under other assumptions, and compare.

    It keeps the plan's own forecast and state, and replaces nothing unless you adopt it.
    """
    work = Workspace(site, store, settings)
    changed = work.overrides | ({"solver.method": method} if method else {})
    if not changed:
        raise refuse("A what-if needs a change", "Give one such as --set adjust.load_scale=1.2, or --method")
    parent = work.plan(plan_id)

    from dashboard.cli.reports import show_comparison
    from engine.jobs import tasks

    with progress() as report:
        made = tasks.what_if(work.store, parent.id, changed, login_name(), progress=report)
    _show(work, made, as_json)
    if not as_json:
        show_comparison(parent.summary, work.store.load(made).summary)
    say(f"To make it the operating plan: daybreak adopt --plan {made}")


def show(
    plan_id: PlanOption = None, site: SiteOption = None, store: StoreOption = None, as_json: JsonOption = False
) -> None:
    """Print a stored plan's verdict, findings and figures."""
    _show(Workspace(site, store), plan_id, as_json)


def plans(
    limit: LimitOption = 20, site: SiteOption = None, store: StoreOption = None, as_json: JsonOption = False
) -> None:
    """List stored plans, newest first."""
    from dashboard.documents import listed_plan
    from engine.store.exports.outdated import withheld_entry
    from engine.words import Clock, lasting, money

    work = Workspace(site, store)
    stored = work.store
    operating, entries = stored.operating(), [withheld_entry(one, work.overtaken(one)) for one in stored.entries()]
    operating = operating and next(one for one in entries if one.id == operating.id)
    for reason in stored.damaged().values():
        say(reason)
    if as_json:
        show_json([dict(listed_plan(entry), operating=entry == operating) for entry in entries[:limit]])
        return
    if not entries:
        say(f"There are no plans in {stored.folder}. Make one with `daybreak plan`.")
        return
    rows = [
        (
            entry.id,
            Clock(entry.timezone).span(entry.start, entry.end, dated=True),
            entry.kind.replace("_", "-") + (", operating" if entry == operating else ""),
            entry.status,
            money(entry.cash_cost, entry.currency),
            lasting(entry.critical_survival_hours),
            entry.approval.who if entry.approval else "–",
        )
        for entry in entries[:limit]
    ]
    show_table(rows, ("Id", "Covers", "Kind", "Status", "Cash cost", "Critical lasts", "Approved by"))
    if len(entries) > limit:
        say(f"These are the newest {limit:,} of {len(entries):,}; see --limit.")


def approve(
    plan_id: PlanOption = None,
    by: ByOption = None,
    site: SiteOption = None,
    store: StoreOption = None,
    as_json: JsonOption = False,
) -> None:
    """Approve a plan, so that devices may follow it."""
    work = Workspace(site, store)
    summary = work.plan(plan_id).summary
    # An id begins with its day, which is all that is sure of a damaged plan.
    damaged = [other for other in work.store.damaged() if other[:10] >= summary.id[:10]]
    if plan_id is None and damaged:
        raise DaybreakError(f"You may have meant {', '.join(damaged)}. Name the plan to approve with --plan.")
    work.store.approve(summary.id, login_name(by))
    for finding in summary.findings:
        if finding.severity == "critical":
            say(f"It has a critical finding: {finding.cause} {finding.consequence}")
    _show_decision(work, summary.id, as_json)


def adopt(
    plan_id: Annotated[str, Option("--plan", metavar="ID", help="The plan to adopt.")],
    by: ByOption = None,
    site: SiteOption = None,
    store: StoreOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make a what-if, or an earlier plan, the operating one."""
    work = Workspace(site, store)
    work.store.adopt(plan_id, login_name(by))
    _show_decision(work, plan_id, as_json)


def export(
    out: Annotated[Path, Option(metavar="PATH", help="A folder or .zip for csv and parquet, else a file.")],
    format: Annotated[Format, Option(help="ocpp, the messages for chargers, needs an approved plan.")] = "csv",
    ocpp_version: Annotated[Literal["1.6", "2.0.1", "2.1"] | None, Option(help="Default: all three.")] = None,
    plan_id: PlanOption = None,
    site: SiteOption = None,
    store: StoreOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write a plan for people or devices."""
    from dashboard.cli.reports import plan_heading
    from engine.store.exports import export_plan

    if ocpp_version and format != "ocpp":
        raise refuse("--ocpp-version is for --format ocpp", "Leave it out")
    work = Workspace(site, store)
    _check_out(work, out, format)
    entry = work.store.entry(work.plan(plan_id).id)
    notes = export_plan(work.store, entry.id, format, out, ocpp_version=ocpp_version, outdated=work.overtaken(entry))
    for note in notes:
        say(note)
    if as_json:
        show_json({"plan": entry.id, "approved": bool(entry.approval), "format": format, "out": out, "notes": notes})
    else:
        output.show(f"Wrote {out}. {plan_heading(entry)}")


def record(
    limit: LimitOption = 50, site: SiteOption = None, store: StoreOption = None, as_json: JsonOption = False
) -> None:
    """List who approved, adopted, uploaded or changed what."""
    acts = Workspace(site, store).store.record(limit)
    if as_json:
        show_json(acts)
    elif acts:
        rows = [(f"{act.time:%Y-%m-%dT%H:%M:%SZ}", act.who, act.action, act.subject, act.detail) for act in acts]
        show_table(rows, ("Time", "Who", "Action", "Subject", "Detail"))
    else:
        say("Nothing has been recorded yet.")


def _check_out(work: Workspace, out: Path, format: str) -> None:
    from engine.store.exports import check_destination

    if (out / "site.toml").exists():
        raise refuse("This folder is a site, with a buses.csv of its own", "Choose another for --out", out)
    check_destination(out, format, work.store.folder)


def _check_model_file(path: Path) -> None:
    if path.suffix.lower() != ".mps":
        raise refuse("The model is written in MPS format", "End the name in .mps", path, "--write-model")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise refuse("This file cannot be written", "Name one in a folder that is there", path, "--write-model")


def _show(work: Workspace, plan_id: str | None, as_json: bool) -> None:
    from dashboard.cli.reports import show_plan
    from engine.store.exports.document import summary_document
    from engine.store.exports.outdated import withheld

    stored = work.plan(plan_id)
    entry = work.store.entry(stored.id)
    stored = withheld(stored, work.overtaken(entry))
    if as_json:
        show_json(summary_document(stored, entry))
    else:
        show_plan(stored, entry)


def _show_decision(work: Workspace, plan_id: str, as_json: bool) -> None:
    from dashboard.cli.reports import plan_heading
    from dashboard.documents import listed_plan

    entry, operating = work.store.entry(plan_id), work.store.operating()
    if as_json:
        show_json(listed_plan(entry))
    else:
        output.show(plan_heading(entry))
    if operating and operating.id != plan_id:
        say(f"The operating plan is another: {operating.id}.")
