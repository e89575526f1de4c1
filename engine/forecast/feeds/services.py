"""What to ask each service."""

from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import pandas as pd

from engine.errors import refuse
from engine.forecast.feeds.secrets import required_secret, secret
from engine.forecast.horizon import DAY, HOUR, Horizon, instant
from engine.site.settings import Settings
from engine.site.sources import SECRET_PLACEHOLDER, Feed, Kind, Source

ENTSOE_TOKEN = "DAYBREAK_ENTSOE_TOKEN"
OPEN_METEO_KEY = "DAYBREAK_OPEN_METEO_KEY"

_NAMES: dict[Feed, str] = {
    "open-meteo": "Open-Meteo",
    "nws": "US National Weather Service",
    "entsoe": "ENTSO-E",
    "energy-charts": "Energy-Charts",
    "nyiso": "NYISO",
}
ATTRIBUTIONS: dict[Feed | None, str] = {
    "open-meteo": "Weather data by Open-Meteo.com (https://open-meteo.com/), CC BY 4.0",
    "entsoe": "Prices from the ENTSO-E Transparency Platform",
    "energy-charts": "Prices from Energy-Charts.info (Fraunhofer ISE); CC BY 4.0 in some zones, else for private use",
}
_WEATHER_VARIABLES = "wind_gusts_10m,wind_speed_10m,shortwave_radiation,temperature_2m,weather_code"
_HISTORY = 28 * DAY
# Open-Meteo serves 16 days in UTC, today included, and refuses a request for more. Our clock may run ahead of its.
_OPEN_METEO_REACH = 15 * DAY - HOUR
# Each member counts towards the service's limits, so only the gusts are asked for, and only for the week's outlook.
_ENSEMBLE_MODEL, _ENSEMBLE_REACH = "ecmwf_ifs025_ensemble", 8 * DAY
# NYISO keeps its daily files for about ten days.
_NYISO_HISTORY = 8 * DAY
_ENTSOE_ZONES = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
}


def service_name(source: Source) -> str:
    """For a plain address only its host, since the path of a private link is itself a secret."""
    return _NAMES[source.feed] if source.feed else urlsplit(source.url or "").hostname or ""


def addresses(kind: Kind, settings: Settings, span: Horizon, now: pd.Timestamp | None = None) -> list[str]:
    """The addresses to fetch, with their secrets filled in. Several are parts of one CSV table."""
    source = settings.sources.of(kind)
    place = f"sources.{kind}"
    url = SECRET_PLACEHOLDER.sub(lambda name: quote(required_secret(name[1], place), safe=""), source.url or "")
    latitude, longitude = f"{settings.latitude:.4f}", f"{settings.longitude:.4f}"
    query: dict[str, object]
    match source.feed:
        case None:
            return [url]
        case "nyiso":
            first, last = (t.tz_convert("America/New_York").date() for t in (span.start - _NYISO_HISTORY, span.far_end))
            folder = (url or "https://mis.nyiso.com/public/csv/damlbmp").rstrip("/")
            return [f"{folder}/{day:%Y%m%d}damlbmp_zone.csv" for day in pd.date_range(first, last)]
        case "open-meteo":
            key = secret(OPEN_METEO_KEY)
            url = url or f"https://{'customer-' if key else ''}api.open-meteo.com/v1/forecast"
            last = min(span.later.far_end + HOUR, instant(now, "UTC") + _OPEN_METEO_REACH)
            # Past temperatures teach the load forecast. Gusts and radiation are stamped at their hour's end.
            query = {
                "latitude": latitude,
                "longitude": longitude,
                "hourly": _WEATHER_VARIABLES,
                "wind_speed_unit": "ms",
                "timezone": "GMT",
                "timeformat": "unixtime",
                "start_date": (span.start - (_HISTORY if settings.sources.load.is_set else HOUR)).date(),
                "end_date": last.date(),
            } | ({"apikey": key} if key else {})
        case "nws" if kind == "weather":
            points = (url or "https://api.weather.gov/points").rstrip("/")
            return [url if "/gridpoints/" in url else f"{points}/{float(latitude):.10g},{float(longitude):.10g}"]
        case "nws":
            url = url or "https://api.weather.gov/alerts/active"
            query = {"point": f"{latitude},{longitude}", "status": "actual"}
        case "entsoe":
            url = url or "https://web-api.tp.entsoe.eu/api"
            domain = _entsoe_domain(source.zone or "")
            query = {
                "securityToken": required_secret(ENTSOE_TOKEN, place),
                "documentType": "A44",
                "in_Domain": domain,
                "out_Domain": domain,
                "contract_MarketAgreement.type": "A01",
                "periodStart": f"{(span.start - _HISTORY).floor('h'):%Y%m%d%H%M}",
                "periodEnd": f"{span.far_end.ceil('h'):%Y%m%d%H%M}",
            }
        case "energy-charts":
            url = url or "https://api.energy-charts.info/price"
            query = {"bzn": source.zone, "start": (span.start - _HISTORY).date(), "end": (span.far_end + DAY).date()}
    return [f"{url}{'&' if '?' in url else '?'}{urlencode(query)}"]


def ensemble_address(settings: Settings, span: Horizon, now: pd.Timestamp) -> str | None:
    """None where it is not to be fetched. Only Open-Meteo's dearer plans have it, so a key does not imply it."""
    source, key = settings.sources.weather, secret(OPEN_METEO_KEY)
    wanted = not (key or source.url) if source.ensemble is None else source.ensemble
    if source.feed != "open-meteo" or not wanted or not (settings.islanding.use_weather and settings.grid.connected):
        return None
    main = urlsplit(addresses("weather", settings, span, now)[0])
    query = dict(parse_qsl(main.query)) | {
        "hourly": "wind_gusts_10m",
        "models": _ENSEMBLE_MODEL,
        "start_date": str(span.start.date()),
        "end_date": str(min(span.start + _ENSEMBLE_REACH, now + _OPEN_METEO_REACH - DAY).date()),
    }
    host = main.netloc if source.url else main.netloc.replace("api.", "ensemble-api.")
    return main._replace(
        netloc=host, path=f"{main.path.removesuffix('/forecast')}/ensemble", query=urlencode(query)
    ).geturl()


def _entsoe_domain(zone: str) -> str:
    if len(zone) == 16 and zone[2] == "Y":
        return zone
    if zone.upper() not in _ENTSOE_ZONES:
        remedy = f"Give the zone's 16-character EIC code, or one of {', '.join(_ENTSOE_ZONES)}"
        raise refuse(f"The zone {zone!r} is not known by that name", remedy, "site.toml", "sources.prices.zone")
    return _ENTSOE_ZONES[zone.upper()]
