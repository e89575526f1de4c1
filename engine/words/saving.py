"""A plan's saving against the plain rule, as every page and report says it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from engine.words.amounts import money, percent

if TYPE_CHECKING:
    from engine.assess.plan import Saving, Summary

NOTHING = 0.005


def is_loss(saving: Saving) -> bool:
    return saving.total <= -NOTHING


def the_rule(saving: Saving) -> str:
    return (
        "Without a plan, vehicles charge on arrival, batteries store the site's own surplus above a reserve of "
        f"{percent(saving.reserve_soc)}, and generators stand by."
    )


def of_energy_left(saving: Saving, currency: str) -> str:
    """A sentence with a space before it, or nothing. So too the next."""
    way, size = "a credit" if saving.energy_left > 0 else "a charge", abs(saving.energy_left)
    return f" That includes {way} of {money(size, currency)} for the energy left at the end." * (size >= NOTHING)


def of_peaks(saving: Saving, currency: str) -> str:
    if (peaks := saving.peaks or 0) >= NOTHING:
        return f" Not counted: lower peaks, worth {money(peaks, currency)} once if they hold all month."
    return f" Counted: {money(-peaks, currency)} for higher peaks, paid once for the month." * (peaks <= -NOTHING)


def saving_line(summary: Summary) -> str | None:
    if (saving := summary.saving) is None:
        return None
    size, hours = money(abs(saving.total), summary.currency), (summary.end - summary.start).total_seconds() / 3600
    head = f"costs {size} more than" if is_loss(saving) else f"saves {size} against"
    notes = of_energy_left(saving, summary.currency) + of_peaks(saving, summary.currency)
    return f"{head} running without a plan, over {hours:g} h.{notes}"
