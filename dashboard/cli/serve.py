"""`daybreak serve`."""

from typing import Annotated

from typer import Option

from dashboard.cli.options import SetOption, SiteOption, StoreOption
from dashboard.cli.workspace import Workspace


def serve(
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Where to listen. Any but loopback needs a user or token.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes any free port.")] = 8050,
    public_url: Annotated[
        list[str] | None,
        Option(envvar="DAYBREAK_PUBLIC_URL", metavar="URL", help="What browsers type, behind a proxy. Repeatable."),
    ] = None,
    trusted_proxy: Annotated[
        str | None,
        Option(envvar="DAYBREAK_TRUSTED_PROXY", metavar="IP", help="The proxy whose X-Forwarded-For is believed."),
    ] = None,
    site: SiteOption = None,
    store: StoreOption = None,
    settings: SetOption = None,
) -> None:
    """Run the dashboard, the API and the morning job.

    Plans at once if today has no plan. Stop it with Ctrl-C or SIGTERM.
    """
    from dashboard.server.exposure import Exposure, require_credentials

    work = Workspace(site, store, settings)
    exposure = Exposure(host.strip("[]"), tuple(public_url or ()), trusted_proxy)
    require_credentials(exposure, bool(work.accounts.all()))
    name = work.good_site().settings.name

    from dashboard.server import running
    from dashboard.server.context import Context
    from engine.jobs.service import Service

    running.start_logging()
    with running.listen(exposure.host, port) as listener:
        context = Context(Service(work.site_dir.resolve(), work.store, work.overrides), work.own_site_dir)
        running.log.info("Site %r from %s; plans in %s", name, context.site_dir, work.store.folder)
        running.serve(context, exposure, work.accounts, listener)
