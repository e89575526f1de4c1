"""The list of commands."""

from typing import Annotated

import typer

from dashboard.cli import (
    access,
    backtest,
    bills,
    calibration,
    drills,
    measurements,
    papers,
    plans,
    serve,
    sites,
    studies,
)

# Plain help: Rich's takes longer to import than the whole command may.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Exit status: 0 done, 2 bad input, 1 anything else. Start with `daybreak serve`.",
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"daybreak {version('daybreak')}")
        raise typer.Exit


@app.callback()
def daybreak(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Day-ahead, storm-ready plans for a microgrid."""


for command in (
    serve.serve,
    sites.init,
    sites.check,
    sites.inspect,
    bills.bill,
    calibration.calibrate,
    plans.plan,
    plans.plans,
    plans.show,
    drills.drill,
    drills.drills,
    plans.what_if,
    plans.approve,
    plans.adopt,
    plans.export,
    measurements.state,
    measurements.actuals,
    plans.record,
    studies.stress,
    studies.sweep,
    backtest.backtest,
    papers.papers,
):
    app.command()(command)
app.add_typer(access.users, name="user")
app.add_typer(access.tokens, name="token")
