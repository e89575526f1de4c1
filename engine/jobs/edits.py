"""Edits of the site that a plan does not know of. Every edit counts, unless it is known not to matter."""

import re
from collections.abc import Mapping
from contextlib import suppress

from engine.errors import InputError
from engine.jobs.changes import differences
from engine.site.overrides import apply_overrides
from engine.site.schema import Site
from engine.store import Entry, Store

EDITED = "The site has been edited."
_HARMLESS = re.compile(
    # How Daybreak itself runs.
    r"(schedule|notices|approval|mqtt|solver)\.|format_version$|sources\.retries$"
    # Words.
    r"|wind_unit$|buses\..*\.name$"
    # Money.
    r"|(tariff|incentives|sources\.prices)\.|currency$|grid\.month_peak_kw$|adjust\.price_scale$"
    r"|.*(_cost|_cost_per_h|cost_per_kwh|wear_per_kwh|_per_mvarh|demand_charge_per_kw)$"
    # These have rules of their own.
    r"|(outages|deliveries)\.|islanding\.windows$|adjust\.devices_out$"
)


def edits(site: Site, store: Store, entry: Entry) -> list[str]:
    """Those that may bear on this plan's survival, or on what its schedule can deliver."""
    planned, site = store.load(entry.id).site, with_assumptions(site, entry.overrides)[0]
    # A plan may have been made for the higher load that was metered.
    covered = {"adjust.load_scale"} if site.settings.adjust.load_scale <= planned.settings.adjust.load_scale else set()
    return differences(planned, site, lambda key: key not in covered and not _HARMLESS.match(key))


def with_assumptions(site: Site, overrides: Mapping[str, object]) -> tuple[Site, Mapping[str, object]]:
    """What a plan assumed still holds, unless the site has lost the thing that it names. Also gives what was kept."""
    try:
        return apply_overrides(site, overrides) if overrides else site, overrides
    except InputError:
        kept = {}
        for key, value in overrides.items():
            with suppress(InputError):
                site, kept[key] = apply_overrides(site, {key: value}), value
        return site, kept
