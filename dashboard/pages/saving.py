"""The tile that says what a plan saves against running without one."""

from dashboard.ui import parts
from dashboard.ui.markup import Node
from engine.assess.plan import Plan
from engine.words import money
from engine.words.saving import is_loss, of_energy_left, of_peaks, the_rule


def saving_tile(plan: Plan) -> Node:
    summary, saving = plan.summary, plan.summary.saving
    if saving is None:
        return None
    name, than = ("The plan costs more", "Than") if is_loss(saving) else ("The plan saves", "Against")
    return parts.tile(
        name,
        money(abs(saving.total), summary.currency),
        f"{than} running without one.{of_peaks(saving, summary.currency)}",
        explain=f"{the_rule(saving)} Both start from the same state and meet the forecast, with no outage."
        + of_energy_left(saving, summary.currency),
    )
