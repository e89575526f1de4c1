"""What a new forecast says that a plan did not know. The unattended loop and the backtest both plan again for it."""

from datetime import datetime

import pandas as pd

from engine.forecast.schema import Forecast
from engine.risk.schema import Window
from engine.store.exports.document import local

LIKELIER = 0.1
"""The rise in a window's probability that counts as a change."""


def span(window: Window, zone: str) -> str:
    return f"{local(window.start, zone, '%a %H:%M')} to {local(window.end, zone, '%a %H:%M')}"


def window_changes(
    known: tuple[Window, ...], new: tuple[Window, ...], start: datetime, zone: str
) -> tuple[list[str], list[str]]:
    """Changes that add risk, and those that take it away."""
    old = [window for window in known if window.end > start]
    urgent: list[str] = []
    relaxing: list[str] = []
    for window in new:
        same = [other for other in old if other.start < window.end and window.start < other.end]
        what = f"{span(window, zone)} ({window.probability:.0%}): {window.reason}."
        if not same:
            urgent.append(f"A window has opened, {what}")
            continue
        first, last = max(same[0].start, start), same[-1].end
        if (window.start, window.end) != (first, last) or len(same) > 1:
            wider = window.start < first or window.end > last or len(same) > 1
            was = " and ".join(span(other, zone) for other in same)
            (urgent if wider else relaxing).append(f"The window of {was} has moved: it is now {what}")
        elif window.probability > same[0].probability + LIKELIER:
            urgent.append(f"An outage has become likelier than {same[0].probability:.0%} in the window {what}")
    for window in old:
        if not any(other.start < window.end and window.start < other.end for other in new):
            relaxing.append(f"The window of {span(window, zone)} has closed.")
    return urgent, relaxing


def arrived_prices(known: pd.DataFrame, forecast: Forecast, zone: str, currency: str) -> list[str]:
    """`known` is the series from which the plan was made."""
    new = forecast.series.iloc[: forecast.steps]
    old = known.reindex(new.index)
    arrived = old["price_estimated"].eq(True) & ~new["price_estimated"].astype(bool)
    if not arrived.any():
        return []
    first, last = new.index[arrived][0], new.index[arrived][-1] + forecast.step
    real, guess = (series["price_per_mwh"][arrived].mean() for series in (new, old))
    return [
        f"Prices have arrived for {local(first, zone, '%a %H:%M')} to {local(last, zone, '%a %H:%M')}: "
        f"{real:,.2f} {currency}/MWh on average, against an estimate of {guess:,.2f}."
    ]
