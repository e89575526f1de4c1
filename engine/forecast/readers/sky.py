"""What some weather services leave to be understood: storms told in words or flags, and their systems of units."""

import re
from dataclasses import replace

import pandas as pd

from engine.forecast.readers.layouts import MISSING, Layout
from engine.forecast.readers.reading import Job
from engine.tables import Table, key_of

# In words, or as METAR abbreviates them.
_WMO_CODES = {
    "thunder|t_storm|(^|_)(vc)?ts(ra|sn|dz|g[rs]|pl|up)*(_|$)": "95",
    "freezing_rain|fzra": "66",
    "freezing_drizzle|fzdz": "56",
}
_SKY = r"weather|condition|summary|descri|forecast|(^|_)(wx|sky|text|icon|symbol|remarks?)(_|$)"
_UNLIKELY = "chance|isolated|scattered|patchy"
_CLOUD = r"(total_)?(cloud|sky)s?(_?cover)?(_total)?(_percent)?"
_BRIGHT_SKY = {
    "wind_gust_speed": "gust_m_s",
    "wind_speed": "wind_m_s",
    "solar": "ghi_w_m2",
    "temperature": "temperature_c",
}


def weather_code(words: str) -> str:
    """The WMO code of a threat to the grid that a forecast calls likely or sure, else nothing."""
    likely = [part for part in map(key_of, re.split(r"(?i) then |;", words)) if not re.search(_UNLIKELY, part)]
    return next((code for pattern, code in _WMO_CODES.items() if any(re.search(pattern, p) for p in likely)), "")


def cloud_cover(table: Table) -> tuple[str, pd.Series] | None:
    """Its column and values. Only a stated percentage counts: eighths or tenths would pass for a clear sky."""
    for key, title in table.titles.items():
        if re.fullmatch(_CLOUD, key) and re.search("%|percent", title):
            values = pd.to_numeric(table.frame[key].str.replace(",", "."), errors="coerce").astype(float)
            return (key, values.where(values.between(0, 100))) if values.max() > 1 or values.max() == 0 else None
    return None


def in_known_terms(table: Table, layout: Layout, job: Job) -> tuple[Table, Layout]:
    codes = None
    if not layout.sky and not table.matching("weather_?code|wmo_code"):
        worded = (key for key in table.matching(_SKY) if any(map(weather_code, table.distinct(key)[:500])))
        layout = replace(layout, sky=next(worded, ""))
    if layout.name == "KNMI hourly" and "o" in table.titles:
        codes = table.frame["o"].replace("1", "95")
    elif layout.sky in table.titles:
        words = table.frame[layout.sky]
        codes = words.map({text: weather_code(text) for text in words.unique()}).astype("str")
        job.notes.append("Thunder and freezing rain become a weather code where likely, not where there is a chance.")
    if codes is not None:
        titles = table.titles | {"weather_code": "weather_code"}
        table = replace(table, frame=table.frame.assign(weather_code=codes), titles=titles)
    if layout.name == "Bright Sky" and "temperature" in table.titles:
        # A reply does not say which of the service's two systems it is in, but only one has kelvin.
        warmth = table.numbers("temperature", MISSING).dropna()
        system = ("m/s", "m/s", "J/m2", "K") if (warmth > 150).any() else ("km/h", "km/h", "kWh/m2", "C")
        known = {key: (name, unit) for (key, name), unit in zip(_BRIGHT_SKY.items(), system, strict=True)}
        layout = replace(layout, weather=known if len(warmth) else {})
    return table, layout
