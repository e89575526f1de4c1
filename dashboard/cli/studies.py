"""`daybreak stress` and `daybreak sweep`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from dashboard.cli.options import JsonOption, PlanOption, SetOption, SiteOption, StoreOption
from dashboard.cli.output import progress, say, show, show_json, show_table, show_wrapped
from dashboard.cli.plans import Method
from dashboard.cli.workspace import Workspace, login_name
from engine.errors import InputError, Problem, refuse

if TYPE_CHECKING:
    import pandas as pd

    from dashboard.figures.chart import Figure

ClusterOption = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers. Default: on local processes.")
]
WorkersOption = Annotated[
    int | None, Option(min=1, max=256, metavar="N", help="How many local processes. Default: one for each core.")
]
OutOption = Annotated[
    Path | None, Option(metavar="FILE", help="Also write the chart (FILE.html) or the table (FILE.csv).")
]
FLAGS = {name: f"--{name}" for name in ("days", "seed", "method", "values")}


def stress(
    days: Annotated[int, Option(metavar="N", help="How many days to sample.")] = 1000,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same days.")] = 0,
    method: Annotated[
        list[str] | None, Option(metavar="M", help="Plan the same day by this method too, and compare. Repeatable.")
    ] = None,
    against: Annotated[list[str] | None, Option(metavar="ID", help="A stored plan to compare. Repeatable.")] = None,
    out: OutOption = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    plan_id: PlanOption = None,
    site: SiteOption = None,
    store: StoreOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Meet a plan with many sampled days, outages included.

    The plan stays as it is. --set changes only how the days are drawn, such as islanding.repair_hours=10.
    """
    work = Workspace(site, store, settings)
    _check_out(out)
    plan = work.plan(plan_id)

    from dashboard.cli.reports import plan_heading
    from dashboard.figures.studies import cost_curves
    from dashboard.reports import studies as told
    from engine.jobs import studies
    from engine.studies.stress.report import StressSummary

    asked = ([plan.id, *(against or ())], method or (), days, seed, login_name(), work.overrides, workers, cluster)
    with progress() as report:
        try:
            study = work.store.load_study("stress", studies.stress(work.store, *asked, report))
        except InputError as error:
            raise _with_flags(error) from None
    summary, table = StressSummary.model_validate(study.summary), study.tables["days"]
    if as_json:
        show_json(summary)
    else:
        show_wrapped(told.stress_verdict(summary))
        show_wrapped(f"{told.stress_heading(summary)} {plan_heading(work.store.entry(plan.id))}")
        for header, rows in told.stress_tables(summary):
            show()
            show_table(rows, header)
        _show_notes(summary.notes)
    say(f"Stored as stress test {summary.id}. The dashboard shows it under Studies.")
    if out:
        _write(out, table, cost_curves(summary, table), told.stress_heading(summary), summary.notes)


def sweep(
    key: Annotated[str, Argument(metavar="KEY", help="As for --set, such as batteries.NAME.capacity_kwh.")],
    values: Annotated[str, Option(metavar="LIST", help="Such as 0,10,25, or FIRST:LAST:STEP such as 0:40:10.")],
    method: Annotated[Method | None, Option(help="Default: that of the plan.")] = None,
    out: OutOption = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    plan_id: PlanOption = None,
    site: SiteOption = None,
    store: StoreOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Plan a stored plan's day again for each value of one setting or size.

    It keeps that plan's forecast and state, and stores only the costs and indices.
    """
    work = Workspace(site, store, settings)
    _check_out(out)
    plan = work.plan(plan_id)

    from dashboard.cli.reports import plan_heading
    from dashboard.figures.studies import sweep_curves
    from dashboard.reports import studies as told
    from engine.jobs import studies
    from engine.studies.sweep import SweepSummary

    others = work.overrides | ({"solver.method": method} if method else {})
    with progress() as report:
        try:
            made = studies.sweep(work.store, plan.id, key, values, login_name(), others, workers, cluster, report)
        except InputError as error:
            raise _with_flags(error) from None
    summary = SweepSummary.model_validate(work.store.load_study("sweep", made).summary)
    if as_json:
        show_json(summary)
    else:
        show_wrapped(told.sweep_verdict(summary))
        show_wrapped(f"{told.sweep_heading(summary)} {plan_heading(work.store.entry(plan.id))}")
        header, rows = told.sweep_table(summary)
        show()
        # A terminal is taller than it is wide, and a sweep has few values and many figures.
        lines = list(zip(header, *rows, strict=True))
        show_table(lines[1:], lines[0])
        _show_notes(summary.notes)
    say(f"Stored as sweep {summary.id}. The dashboard shows it under Studies.")
    if out:
        _write(out, summary.table, sweep_curves(summary), told.sweep_verdict(summary), summary.notes)


def _with_flags(error: InputError) -> InputError:
    return InputError(*(Problem(p.cause, p.remedy, p.file, FLAGS.get(p.place, p.place)) for p in error.problems))


def _show_notes(notes: tuple[str, ...]) -> None:
    if notes:
        show()
    for note in notes:
        show_wrapped(note, "NOTE  ")


def _check_out(out: Path | None) -> None:
    if out is not None:
        from engine.store.exports.destination import check_destination

        if out.suffix.lower() not in (".html", ".csv"):
            raise refuse("The name must end in .html for the chart, or .csv for the table", file=out, place="--out")
        check_destination(out, out.suffix.lower()[1:].upper())


def _write(out: Path, table: pd.DataFrame, figure: Figure, title: str, notes: tuple[str, ...]) -> None:
    from dashboard.figures.studies import as_page
    from engine.store.exports.destination import write
    from engine.store.exports.tables import csv_table

    write(out, csv_table(table) if out.suffix.lower() == ".csv" else as_page(figure, title, notes).encode())
    say(f"Wrote {out}.")
