"""The month's peaks: where they stand, and what the plan aims at."""

from dash import html

from dashboard.ui import parts
from dashboard.ui.markup import Node
from dashboard.ui.tables import table
from dashboard.ui.view import View
from engine.assess.plan import Peak
from engine.bill.origins import ORIGINS
from engine.words import UNKNOWN, amount, capitalised, number


def peaks_card(view: View) -> Node:
    summary = view.plan.summary
    if not summary.peaks:
        return None

    def cells(peak: Peak) -> list[Node]:
        later = " of the next month" * (peak.start > summary.start)
        about = f"{number(peak.per_kw, summary.currency, 2)}/kW. So far: {ORIGINS[peak.so_far_origin]}."
        figures = [
            UNKNOWN if kw is None else amount(kw, "").strip()
            for kw in (peak.so_far_kw, peak.planned_kw, peak.target_kw)
        ]
        return [[capitalised(peak.hours) + later, parts.muted(about)], *figures[:2], html.Strong(figures[2])]

    margin_kw = max(peak.margin_kw for peak in summary.peaks)
    margin = f" The plan stays up to {number(margin_kw, 'kW')} under it, for forecast error." * (margin_kw >= 0.5)
    return parts.card(
        "The month's peaks",
        table("Peaks in kW", ["Import (kW)", ">So far", ">This plan", ">Target"], map(cells, summary.peaks)),
        note=f"A target is the peak that the rest of the month can be held to.{margin}",
    )
