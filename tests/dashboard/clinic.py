"""A one-bus site whose answers can be worked out by hand, and a way to see whether anything was written."""

SITE_TOML = """\
name = "Clinic"
timezone = "Europe/Amsterdam"
latitude = 52.0
longitude = 5.0

[tariff]
price_per_mwh = 200

[islanding]
min_branch_probability = 0.002 # no reserve in calm weather, so that the day's cost is the load's
survival_hours = 24
"""
BUSES = "bus,kv,load_kw,load_kvar,critical_kw\n1,0.4,100,0,30\n"
BATTERIES = "name,bus,capacity_kwh,power_kw,grid_forming\nstore,1,200,100,true\n"


def write_site(folder):
    """A flat 100 kW, 30 of them critical, at 0.20 a kWh, and one battery."""
    folder.mkdir(parents=True)
    (folder / "site.toml").write_text(SITE_TOML)
    (folder / "buses.csv").write_text(BUSES)
    (folder / "batteries.csv").write_text(BATTERIES)
    return folder


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}
