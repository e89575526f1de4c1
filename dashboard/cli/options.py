"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

SiteOption = Annotated[
    Path | None,
    Option(
        "--site",
        envvar="DAYBREAK_SITE",
        metavar="DIR",
        help="The site's folder. Default: this folder if it holds a site.toml, else daybreak-site, else the example.",
    ),
]
StoreOption = Annotated[
    Path | None,
    Option(
        "--store",
        envvar="DAYBREAK_STORE",
        metavar="DIR",
        help="Where plans are kept. Default: daybreak-store in the site's folder; for the example, in this folder.",
    ),
]
PlanOption = Annotated[
    str | None,
    Option("--plan", metavar="ID", help="Default: the operating plan, the newest that covers now, else the newest."),
]
SetOption = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Any key of site.toml, such as uncertainty.ev_sigma=0.1. Repeatable."),
]
JsonOption = Annotated[bool, Option("--json", help="Print the result as JSON, for programs.")]
DateOption = Annotated[
    str | None,
    Option("--date", metavar="YYYY-MM-DD", help="A local calendar day. Default: from now to the end of tomorrow."),
]
ByOption = Annotated[str | None, Option("--by", metavar="NAME", help="The name to record. Default: your login.")]
