"""The papers' studies, beside what they published."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument

from dashboard.cli.options import JsonOption
from dashboard.cli.output import progress, show, show_json, show_table, show_wrapped

if TYPE_CHECKING:
    from engine.studies.papers import Report

NAMES = "springs-hsro, stochastic-resilient, robust-islanding, contingency-var-mode or robust-ev-reactive"


def papers(
    name: Annotated[str | None, Argument(metavar="[NAME]", help=f"{NAMES}. Default: all.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the studies of the five papers behind the model.

    Prints our figures beside the published ones, whether each paper's directions hold, and the inputs that had to be
    assumed. All five take a few minutes.
    """
    from engine.studies.papers import run_papers

    with progress() as report:
        reports = run_papers(name, report)
    if as_json:
        show_json(reports)
        return
    show_wrapped("The papers leave out many inputs, so compare directions: the published numbers are not reproduced.")
    for one in reports:
        _show(one)


def _number(value: float | None) -> str:
    return ("-" if value is None else f"{value:,.2f}".removesuffix(".00")).rjust(10)


def _show(report: "Report") -> None:
    show(f"\n{report.name}")
    show_wrapped(f"{report.source}.", "  ")
    show()
    rows = ((figure.label, _number(figure.ours), _number(figure.published)) for figure in report.figures)
    show_table(rows, ("Figure", f"{'Daybreak':>10}", f"{'Published':>10}"), "  ")
    show()
    for direction in report.directions:
        text = f"{direction.claim}: {direction.evidence}. {direction.why_not or ''}"
        show_wrapped(text.rstrip(), "  Holds  " if direction.holds else "  FAILS  ")
    if report.unproven:
        show_wrapped(f"These runs ended short of their gap: {'; '.join(report.unproven)}.", "  ")
    for title, notes in (("Assumed", report.assumed), ("Unlike the paper", report.differs)):
        show(f"\n  {title}:")
        for note in notes:
            show_wrapped(note, "  - ")
