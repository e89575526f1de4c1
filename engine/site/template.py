"""The site.toml of a new site."""

NEW_SITE = """\
# A Daybreak site. The CSV files beside this one hold its buses, lines and devices; an empty cell takes the
# default. A line that starts with # has no effect. After each edit, run `daybreak check`.
format_version = 1
name = "My site"
# Set the next three first. Local times and files without a zone go by the zone; sun and weather by the place.
timezone = "UTC" # such as "Europe/Amsterdam" or "America/New_York"
latitude = 0.0
longitude = 0.0
currency = "EUR"
step_minutes = 60 # 60, 30 or 15

[grid]
# connected = false # a site with no grid at all
voltage_pu = 1.0
# rating_kva = 1000 # the station's transformer
# import_limit_kw = 800
# export_limit_kw = 0
# demand_charge_per_kw = 12

[tariff]
# A plan needs prices: a fixed tariff here, or a source below.
# For a tariff from OpenEI, name its JSON file as `urdb` instead.
# price_per_mwh = 180
# import_adder_per_mwh = 25 # network charges and taxes
# export_price_per_mwh = 40
# vat = 0.21

# [[tariff.periods]] # weekday evenings
# days = "12345"
# start = "17:00"
# end = "21:00"
# price_per_mwh = 260
# demand_charge_per_kw = 9 # on the month's peak in these hours

# Each input comes from a file in this folder, or from a feed.
[sources.prices]
# file = "prices.csv"

[sources.load] # without it, the load is the flat load_kw of buses.csv
# file = "meter.csv"

[sources.weather] # without it, the storm risk is unknown
# feed = "open-meteo"

[islanding]
# repair_hours = 5 # the usual repair, counted from the storm's end; unset, it is longer after worse weather
ride_through_hours = 0 # how long critical load must last at any time, storm or not

[lost_load]
# What a kWh that is not served is worth, in the site's currency. These decide how much readiness a plan buys.
# Unset, they follow the currency and the tariff, and `daybreak check` shows them.
# critical_per_kwh = 20
# ordinary_per_kwh = 2

[schedule]
run_at = "06:00" # local time of the morning plan
"""

ONE_METER_NOTE = (
    "buses.csv has one bus, with a placeholder load. Set its load_kw to the site's usual peak, and its critical_kw "
    "to the part of that which must stay on."
)
IMPORT_NOTE = "No load is critical yet: fill in critical_kw in buses.csv."
IGNORED = "daybreak-store/\n"
