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


def what_counts(saving: Saving, currency: str) -> str:
    """Whole sentences, or nothing."""
    said = []
    if abs(saving.energy_left) >= NOTHING:
        way = "a credit" if saving.energy_left > 0 else "a charge"
        said.append(f"With {way} of {money(abs(saving.energy_left), currency)} for the energy left at the end.")
    if (peaks := saving.peaks or 0) >= NOTHING:
        said.append(f"Not counted: lower peaks, worth {money(peaks, currency)} once if they hold all month.")
    elif peaks <= -NOTHING:
        said.append(f"With {money(-peaks, currency)} for higher peaks, paid once for the month.")
    return " ".join(said)


def saving_line(summary: Summary) -> str | None:
    if (saving := summary.saving) is None:
        return None
    size, hours = money(abs(saving.total), summary.currency), (summary.end - summary.start).total_seconds() / 3600
    head = f"costs {size} more than" if is_loss(saving) else f"saves {size} against"
    return f"{head} running without a plan, over {hours:g} h. {what_counts(saving, summary.currency)}".strip()
