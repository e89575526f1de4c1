"""A file as it was read."""

import numpy as np
import pandas as pd

from dashboard.figures.chart import AMBER, BLUE, Figure, axis, figure, plain, tint, values
from engine.forecast.readers import Reading
from engine.site.units import PER_M_S, WindUnit
from engine.words import Clock

MOST_POINTS = 4000
TITLES = {
    "price_per_mwh": "Price ({currency}/MWh)",
    "load_kw": "Load (kW)",
    "gust_m_s": "Gusts ({wind})",
    "wind_m_s": "Wind ({wind})",
    "ghi_w_m2": "Sun (W/m²)",
    "cloud_percent": "Cloud (%)",
    "temperature_c": "Air (°C)",
    "energy_kwh": "Energy by arrival (kWh)",
}


def thinned(column: pd.Series) -> pd.Series:
    """The highest and lowest value of each stretch, so that a year draws quickly and no spike is lost."""
    column = column.dropna()
    if len(column) <= MOST_POINTS:
        return column
    stretches = column.groupby(np.arange(len(column)) * (MOST_POINTS // 2) // len(column))
    return column.loc[np.union1d(stretches.idxmin(), stretches.idxmax())]


def reading_figure(reading: Reading, clock: Clock, wind_unit: WindUnit = "m/s") -> Figure:
    frame = reading.frame
    times = frame[frame.columns[0]].dt.tz_convert(clock.zone)
    columns = [column for column in TITLES if column in frame and frame[column].notna().any()]
    traces, axes = [], {}
    for index, column in enumerate(columns):
        shown, suffix = thinned(frame[column]), index + 1 if index else ""
        title = TITLES[column].format(currency=reading.currency or "currency", wind=wind_unit)
        traces.append(
            {
                "name": plain(title),
                "x": times[shown.index].dt.strftime("%Y-%m-%d %H:%M").tolist(),
                "y": values(shown * PER_M_S[wind_unit] if column.endswith("_m_s") else shown),
                "yaxis": f"y{suffix}",
                "mode": "markers" if reading.kind == "sessions" or len(shown) < 2 else "lines",
                "line": {"color": BLUE, "width": 1.3, "shape": "hv"},
                "marker": {"color": BLUE, "size": 4},
            }
        )
        axes[f"yaxis{suffix}"] = axis(title, domain=[1 - (index + 0.9) / len(columns), 1 - index / len(columns)])
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": tint(AMBER, 0.3), "line": {"width": 0}}
    gaps = [
        shade | {"x0": clock.field(start), "x1": clock.field(end), "name": "Gap", "showlegend": not index}
        for index, (start, end) in enumerate(reading.gaps[:100])
    ]
    x_axis = axis(type="date", anchor=traces[-1]["yaxis"] if traces else "y")
    traces = [trace | {"showlegend": False} for trace in traces]
    return figure(
        traces,
        150 + 110 * len(columns),
        xaxis=x_axis,
        shapes=gaps,
        hovermode="x unified",
        showlegend=bool(gaps),
        **axes,
    )
