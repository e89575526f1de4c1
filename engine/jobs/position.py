"""The grid position that approved plans have promised."""

from datetime import datetime, timedelta

from engine.forecast.schema import Forecast
from engine.site.schema import Site
from engine.store import Store


def approved_position(site: Site, store: Store, forecast: Forecast) -> dict[datetime, float]:
    """What approved plans have promised the market for these steps. The latest approval counts."""
    position: dict[datetime, float] = {}
    if site.settings.grid.trades:
        entries = [e for e in store.contenders(site.settings.name) if e.start < forecast.end and e.end > forecast.start]
        for _, entry in sorted(((e.approval.time, e) for e in entries[::-1] if e.approval), key=lambda pair: pair[0]):
            if store.is_whole(entry.id):
                promised = store.load(entry.id).tables["steps"].set_index("time")["position_kw"].dropna()
                # By the minute, in case the site's step has changed since.
                reach = timedelta(minutes=entry.step_minutes - 1)
                minutes = forecast.series.iloc[: forecast.steps + 1, :0].resample("min").asfreq().index[:-1]
                spread = promised.reindex(minutes, method="ffill", tolerance=reach)
                steps = spread.resample(forecast.step, origin=forecast.start).mean().dropna()
                position |= {time.to_pydatetime(): float(kw) for time, kw in steps.items()}
    return position
