"""The unit in which a site's people hear of wind. Files, settings and the API stay in m/s."""

from typing import Literal

WindUnit = Literal["m/s", "km/h", "mph", "kn"]
PER_M_S: dict[WindUnit, float] = {"m/s": 1.0, "km/h": 3.6, "mph": 3600 / 1609.344, "kn": 3600 / 1852}

# By the last or the middle part of a time zone's name: the United States and Britain, then the Nordic and Baltic
# countries and East Asia. A site in UTC has not said where it is.
_PLACES: dict[WindUnit, str] = {
    "mph": "US New_York Detroit Kentucky Louisville Indiana Indianapolis Chicago Menominee North_Dakota Denver Boise "
    "Phoenix Los_Angeles Anchorage Juneau Sitka Metlakatla Yakutat Nome Adak Honolulu Puerto_Rico St_Thomas Guam "
    "Saipan Pago_Pago GB London Belfast Isle_of_Man Jersey Guernsey",
    "m/s": "Oslo Stockholm Copenhagen Helsinki Mariehamn Reykjavik Faroe Tallinn Riga Vilnius Tokyo Seoul Shanghai "
    "Taipei UTC Etc",
}


def usual_wind_unit(timezone: str) -> WindUnit:
    parts = set(timezone.split("/"))
    return next((unit for unit, places in _PLACES.items() if parts & set(places.split())), "km/h")
