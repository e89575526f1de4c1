"""A four-bus site for the pages' tests. Its names are those that a careless page would take for markup."""

from datetime import UTC, datetime, timedelta

from engine.forecast.build import make_forecast
from engine.planning import make_plan
from engine.site.loading import load_site

BATTERY, GENERATOR, FAR_BUS, VEHICLE = "<b>store", "=1+1", "<i>far", "%{x} van"
SETTINGS = """\
name = "<u>Village"
timezone = "Europe/Amsterdam"
latitude = 52.0
longitude = 5.0

[sources]
example = "calm"

[islanding]
survival_hours = 6
repair_hours = 2
windows = [{{ start = {opens}, end = {closes}, probability = 0.5, reason = "<s>Gale" }}]
"""
TABLES = {
    "buses": "bus,kv,load_kw,load_kvar,critical_kw,name\n"
    f"1,11,0,0,0,\n2,11,100,20,0,<s>Mill\n3,11,60,10,40,Clinic\n{FAR_BUS},11,40,10,0,\n",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,rating_kva,normally_open\n"
    f"a,1,2,2,1,600,false\nb,2,3,3,2,400,false\nc,2,{FAR_BUS},4,2,400,false\ntie,3,{FAR_BUS},4,2,400,true\n",
    "batteries": f"name,bus,capacity_kwh,power_kw,initial_soc,grid_forming\n{BATTERY},2,600,300,0.2,true\n",
    "generators": f"name,bus,p_max_kw,cost_per_kwh,fuel_kwh\n{GENERATOR},3,50,0.5,100\n",
    "springs": "name,bus,capacity_kwh,power_kw\nspring,2,40,20\n",
    "pv": "name,bus,peak_kw\nroof,2,30\n",
    "lots": f"name,bus,v2g\nyard,{FAR_BUS},true\n",
    "vehicles": "vehicle,lot,arrival,departure,capacity_kwh,arrival_kwh,departure_kwh\n"
    f"{VEHICLE},yard,07:00,19:00,60,20,40\nnight bus,yard,19:00,07:00,60,20,40\n",
}
HOURS = 10


def this_hour():
    return datetime.now(UTC).replace(minute=0, second=0, microsecond=0)


def write_village(folder, start, tables=TABLES):
    """A window opens five hours after `start`, for two hours."""
    folder.mkdir(parents=True)
    opens, closes = ((start + timedelta(hours=hours)).isoformat() for hours in (5, 7))
    (folder / "site.toml").write_text(SETTINGS.format(opens=opens, closes=closes))
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def plan_village(folder, start, hours=HOURS, overrides=None, **options):
    site = load_site(folder, overrides)
    return make_plan(site, make_forecast(site, start=start, end=start + timedelta(hours=hours)), **options)
