"""`daybreak bill`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from dashboard.cli.options import JsonOption, SetOption, SiteOption, StoreOption
from dashboard.cli.output import say, show, show_json, show_table, show_wrapped
from dashboard.cli.workspace import Workspace
from engine.errors import InputError


def bill(
    month: Annotated[str, Option(metavar="YYYY-MM", help="The month in which the billing month begins.")],
    load: Annotated[Path | None, Option(metavar="FILE", help="The meter's imports. Default: the site's load.")] = None,
    prices: Annotated[Path | None, Option(metavar="FILE", help="That month's market prices.")] = None,
    site: SiteOption = None,
    store: StoreOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Work out a month's bill, to hold against the invoice."""
    from dashboard.cli.remedies import as_settings
    from engine.forecast.billing import make_bill
    from engine.words import Clock, number

    work = Workspace(site, store, settings)
    known = work.site
    try:
        made = make_bill(known, month, load, prices=prices, cache=work.store.cache)
    except InputError as error:
        files = {kind: file for kind, file in (("load", load), ("prices", prices)) if file}
        raise InputError(*as_settings(error.problems, known, files)) from None
    if as_json:
        show_json(made)
        for note in made.notes:
            say(note)
        return

    clock = Clock(known.settings.timezone)
    rows = [
        (
            line.what + (f", set {clock.full(line.time)}" if line.time else ""),
            number(line.quantity, line.unit, 1 if line.unit == "kW" else 0),
            number(line.cost, digits=2),
        )
        for line in made.lines
    ]
    sums = {"Energy": made.energy, "Demand": made.demand, "Fixed": made.fixed, "Total": made.total}
    sums |= {"Of which VAT": made.vat} if made.vat else {}
    rows += [("", "", ""), *((name, "", number(cost, digits=2)) for name, cost in sums.items())]
    _, amounts, costs = (max(map(len, column)) for column in zip(*rows, strict=True))
    show(f"The bill of {known.settings.name}, {clock.span(made.start, made.end, dated=True)}, in {made.currency}")
    show()
    show_table([(what, amount.rjust(amounts), cost.rjust(costs)) for what, amount, cost in rows])
    if made.notes:
        show()
    for note in made.notes:
        show_wrapped(note, "NOTE  ")
