"""`daybreak calibrate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from dashboard.cli.options import ByOption, JsonOption, SiteOption, StoreOption
from dashboard.cli.output import say, show, show_json, show_table, show_wrapped
from dashboard.cli.workspace import Workspace, login_name


def calibrate(
    log: Annotated[Path | None, Option(metavar="FILE", help="Past outages, each with its start and end.")] = None,
    weather: Annotated[Path | None, Option(metavar="FILE", help="The gusts of that time, by hour or day.")] = None,
    first: Annotated[str | None, Option("--from", metavar="DATE", help="The first day that the log covers.")] = None,
    last: Annotated[str | None, Option("--to", metavar="DATE", help="The last.")] = None,
    customers: Annotated[int | None, Option(min=1, help="For a utility's log: how many it serves.")] = None,
    saifi: Annotated[float | None, Option(help="The utility's outages per customer and year.")] = None,
    caidi_minutes: Annotated[float | None, Option(help="The mean length of one.")] = None,
    major_events: Annotated[bool, Option(help="Whether those two count the days of major events.")] = True,
    date_order: Annotated[str | None, Option(metavar="dmy|mdy|ymd", help="Where the files leave it open.")] = None,
    unit: Annotated[str | None, Option(help="Of the wind, where the weather file states none.")] = None,
    accept: Annotated[bool, Option("--accept", help="Write the fitted values into site.toml.")] = False,
    site: SiteOption = None,
    store: StoreOption = None,
    by: ByOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit the outage rates and repair times to your own records."""
    from dashboard.reports.calibration import RANGES, comparison_table, settings_table
    from engine.site.writing import set_keys
    from engine.studies.calibration import Records, calibrate_site
    from engine.tables import read_bytes

    work, who = Workspace(site, store), login_name(by)
    outages, sky = ((str(path), read_bytes(path)) if path else None for path in (log, weather))
    records = Records(outages, sky, first, last, customers, saifi, caidi_minutes, major_events, date_order, unit)
    found = calibrate_site(work.site, work.store, records)
    if as_json:
        show_json(found)
    else:
        show_wrapped(found.basis)
        for header, rows in (comparison_table(found), settings_table(found)):
            show()
            show_table(rows, header)
        show()
        show_wrapped(RANGES)
        for note in found.notes:
            show_wrapped(note, "NOTE  ")
    if accept:
        set_keys(work.site_dir, found.overrides)
        changes = ", ".join(f"{one.key} {one.now:g} → {one.fitted.value:g}" for one in found.settings)
        work.store.note(who, "calibrated", work.site.settings.name, f"{found.basis} {changes}")
    say(
        "Written to site.toml. The next plan uses them."
        if accept
        else "Nothing was changed. Add --accept to keep them."
    )
