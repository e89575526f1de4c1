"""Past days replayed under six policies."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from dashboard.cli.options import JsonOption, SetOption, SiteOption, StoreOption
from dashboard.cli.output import progress, say, show, show_json, show_wrapped
from dashboard.cli.studies import ClusterOption, WorkersOption
from dashboard.cli.workspace import Workspace, login_name
from engine.errors import InputError, refuse

DATE = "YYYY-MM-DD"


def backtest(
    first: Annotated[
        list[str] | None, Option("--from", metavar=DATE, help="The first day of a range. Repeatable, with --to.")
    ] = None,
    last: Annotated[list[str] | None, Option("--to", metavar=DATE, help="Its last day.")] = None,
    week: Annotated[list[str] | None, Option(metavar=DATE, help="Seven days from this one. Repeatable.")] = None,
    prices: Annotated[Path | None, Option(metavar="FILE", help="Past prices, in place of the site's source.")] = None,
    load: Annotated[Path | None, Option(metavar="FILE", help="The site's total load, likewise.")] = None,
    weather: Annotated[Path | None, Option(metavar="FILE", help="Observed weather, likewise.")] = None,
    outages: Annotated[
        Path | None, Option(metavar="FILE", help="A log of real outages, to meet beside the simulated ones.")
    ] = None,
    customers: Annotated[
        int | None, Option(min=1, metavar="N", help="How many the utility serves, if the log counts those affected.")
    ] = None,
    published: Annotated[str, Option(metavar="HH:MM", help="When tomorrow's prices come out, local time.")] = "13:00",
    seed: Annotated[int, Option(min=0, metavar="N", help="Of the weather forecasts' errors.")] = 0,
    restart: Annotated[bool, Option("--restart", help="Begin again, whatever the store holds of this run.")] = False,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    site: SiteOption = None,
    store: StoreOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Replay past days, and compare Daybreak with simpler policies.

    Plans see only forecasts, and are made as `serve` makes them. After an interruption, run the same command to go on.
    """
    first, last = first or [], last or []
    if len(first) != len(last):
        raise refuse("Each --from needs a --to", "Give both, or --week")
    if customers and not outages:
        raise refuse("--customers is for a log of outages", "Give --outages too, or leave it out")
    try:
        prices_out = datetime.strptime(published, "%H:%M").time()
    except ValueError:
        raise refuse(f"{published[:40]!r} is not a time of day", "Write it as 13:00", place="--published") from None

    from engine.studies.backtest.weeks import week_from, weeks_of

    weeks = weeks_of([*zip(first, last, strict=True), *map(week_from, week or ())])
    work = Workspace(site, store, settings)
    work.site  # noqa: B018 - a broken site is refused before the solver is imported

    from dashboard.cli.remedies import as_settings
    from engine.risk.calibration.log import read_log
    from engine.studies.backtest import replay
    from engine.tables import read_bytes

    files = {kind: path for kind, path in (("prices", prices), ("load", load), ("weather", weather)) if path}
    where: dict[str, Any] = {"workers": workers, "cluster": cluster, "published": prices_out}
    if outages:
        where["outages"] = read_log(read_bytes(outages), str(outages), work.site.settings.timezone, customers)
    try:
        with progress() as report:
            study = replay.backtest(
                work.site, weeks, work.store, files=files, seed=seed, restart=restart, progress=report, **where
            )
    except InputError as error:
        raise InputError(*as_settings(error.problems, work.site, files)) from None
    work.store.note(login_name(), "ran backtest", study.id)
    say(f"Stored as backtest {study.id} in {work.store.folder}. The dashboard shows it under Studies.")
    if as_json:
        show_json({"id": study.id, **study.summary})
    else:
        show_backtest(study.summary)


def show_backtest(summary: dict[str, Any]) -> None:
    from dashboard.reports import backtest as tables
    from engine.studies.backtest.names import ASSUMED, LOGGED, RATES

    show_wrapped(summary["verdict"])
    show_wrapped(tables.scope(summary))
    parts = [
        (tables.MEANS, tables.means(summary, ASSUMED)),
        (tables.DIFFERENCES, tables.differences(summary, ASSUMED)),
        (tables.BY_RATE, tables.by_rate(summary)),
    ]
    if LOGGED in summary["results"]:
        parts += [
            (f"{RATES[LOGGED]}: {tables.MEANS.lower()}", tables.means(summary, LOGGED)),
            (f"{RATES[LOGGED]}: Daybreak minus each policy", tables.differences(summary, LOGGED)),
        ]
    for title, rows in parts:
        show(f"\n{title}:\n")
        _show_markdown(rows)
    show()
    for note in summary["notes"]:
        show_wrapped(note, "- ")


def _show_markdown(rows: list[list[str]]) -> None:
    """Aligned, so that it reads in a terminal as well as in a report."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    for name, *cells in (rows[0], rule, *rows[1:]):
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        show(f"| {name.ljust(widths[0])} | {' | '.join(padded)} |")
