"""A clinic's August on SCE's TOU-8 tariff, planned day by day: `python -m tests.benchmarks.bench_bill`.

The load is DOE's outpatient building for Los Angeles. The sunlight is that of Greensboro's typical year, forecast with
the backtest's errors. Each midnight's plan sees only the meter's past. The battery then keeps its set-points, whatever
the load does, and the grid makes up the difference.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pyomo.environ as pyo

import engine
from engine.forecast.renewables import pv_power_kw, sun_position
from engine.site.state import State
from engine.studies.backtest.weather_errors import forecast_weather

SHARED = Path(__file__).resolve().parents[3] / "shared" / "data"
URDB = SHARED / "real-sites" / "urdb" / "sce_tou8_d.json"
ZONE, MONTH = "America/Los_Angeles", "2023-08"
KWH, KW, LOWEST_KWH, START_KWH, EFFICIENCY = 500, 125, 50, 250, 0.95
FILES = {
    # The place has Greensboro's latitude and solar time.
    "site.toml": f"""name = "Clinic"\ntimezone = "{ZONE}"\nlatitude = 36.1\nlongitude = -124.95\ncurrency = "USD"
[tariff]\nurdb = {json.dumps(str(URDB))}\nbilling_minutes = 60\n[solver]\nthreads = 1
[sources.load]\nfile = "meter.csv"\nincludes = ["pv", "batteries"]\n[sources.weather]\nfile = "weather.csv"\n""",
    "buses.csv": "bus,kv,load_kw,critical_kw\nmeter,0.48,374,120\n",
    "pv.csv": "name,bus,peak_kw,tilt_deg\nroof,meter,200,15\n",
    "batteries.csv": f"name,bus,capacity_kwh,power_kw,grid_forming\nbattery,meter,{KWH},{KW},true\n",
    "generators.csv": "name,bus,p_max_kw,cost_per_kwh,fuel_kwh,standby_only\ndiesel,meter,250,0.35,6000,true\n",
}


def actuals(site):
    """By hour. The profiles keep standard time, and their year begins on a Sunday, as 2023 does."""
    times = pd.date_range("2023-01-01 08:00", periods=8760, freq="h", tz="UTC", name="time")
    sky = pvlib.iotools.read_tmy3(SHARED / "weather" / "typical_year" / "723170TYA.CSV", map_variables=True)[0]
    load = 1_565_008 * np.loadtxt(SHARED / "real-sites" / "load" / "crb8760_norm_LosAngeles_Outpatient.dat")
    weather = {"ghi_w_m2": sky["ghi"].to_numpy(float), "temperature_c": 22.0, "wind_m_s": 3.0, "gust_m_s": 5.0}
    year = pd.DataFrame({"site_kw": load, **weather, "weather_code": 0.0, "batteries_kw": 0.0}, times)
    sun = sun_position(times + pd.Timedelta(minutes=30), site.settings.latitude, site.settings.longitude)
    year["pv_kw"] = pv_power_kw(site.pv[0], times, sun, year["ghi_w_m2"].to_numpy(), np.full(8760, 22.0), 3.0)
    return year


def write_meter(path, rows):
    net_kw = rows["site_kw"] - rows["pv_kw"] - rows["batteries_kw"]
    rows[["pv_kw", "batteries_kw"]].assign(load_kw=net_kw).round(3).to_csv(path)


def forecast_for(site, year, midnight):
    write_meter(site.folder / "meter.csv", year[year.index < midnight].tail(56 * 24))
    sky = forecast_weather(year[midnight:].head(48), 1.0, np.random.default_rng(midnight.day))
    sky.drop(columns="temperature_c").assign(temperature_c=22.0).to_csv(site.folder / "weather.csv")
    return engine.make_forecast(site, midnight.tz_convert(ZONE).date(), now=midnight)


def with_foresight(net_kw):
    """The month as one linear program, from the tariff's file. It shares no code with Daybreak."""
    rate, local, hours = json.loads(URDB.read_text())["items"][0], net_kw.index.tz_convert(ZONE), range(len(net_kw))

    def periods(kind):
        return [rate[f"{kind}week{'end' if t.day_of_week > 4 else 'day'}schedule"][t.month - 1][t.hour] for t in local]

    def prices(kind):
        return [tiers[0]["rate"] + tiers[0].get("adj", 0) for tiers in rate[f"{kind}structure"]]

    m, per_kw = pyo.ConcreteModel(), [*prices("demandrate"), prices("flatdemand")[0]]
    m.charge, m.discharge = pyo.Var(hours, bounds=(0, KW)), pyo.Var(hours, bounds=(0, KW))
    m.kwh, m.bought = pyo.Var(hours, bounds=(LOWEST_KWH, KWH)), pyo.Var(hours, bounds=(0, None))
    m.peak, m.rules = pyo.Var(range(len(per_kw)), bounds=(0, None)), pyo.ConstraintList()
    for t, period in enumerate(periods("demand")):
        before = m.kwh[t - 1] if t else START_KWH
        m.rules.add(m.kwh[t] == before + EFFICIENCY * m.charge[t] - m.discharge[t] / EFFICIENCY)
        m.rules.add(m.bought[t] >= net_kw.iloc[t] + m.charge[t] - m.discharge[t])
        m.rules.add(m.bought[t] <= m.peak[period])
        m.rules.add(m.bought[t] <= m.peak[len(per_kw) - 1])
    m.rules.add(m.kwh[hours[-1]] >= START_KWH)
    energy = sum(prices("energyrate")[period] * m.bought[t] for t, period in enumerate(periods("energy")))
    m.cost = pyo.Objective(expr=energy + sum(price * m.peak[i] for i, price in enumerate(per_kw)))
    pyo.SolverFactory("appsi_highs").solve(m)
    return [m.discharge[t].value - m.charge[t].value for t in hours], m.cost() + rate["fixedchargefirstmeter"]


def billed(site, rows, name):
    write_meter(site.folder / "month.csv", rows)
    bill = engine.make_bill(site, MONTH, site.folder / "month.csv")
    peaks = ", ".join(f"{line.quantity:.0f} kW" for line in bill.lines if line.part == "demand")
    print(f"{name:<18}{bill.total:>9,.0f}: energy {bill.energy:,.0f}, demand {bill.demand:,.0f} ({peaks})")
    return bill.total


def clinic(folder):
    for name, text in FILES.items():
        (folder / name).write_text(text)
    site = engine.load_site(folder)
    year = actuals(site)
    return site, year, year.index[year.index.tz_convert(ZONE).strftime("%Y-%m") == MONTH]


def main():
    with tempfile.TemporaryDirectory() as folder:
        site, year, month = clinic(Path(folder))
        net_kw, kwh, shed_kwh, fuel_kwh, seconds = year["site_kw"] - year["pv_kw"], START_KWH, 0, 0, []
        for day in np.split(np.arange(len(month)), len(month) // 24):
            hours = month[day]
            plan = engine.make_plan(site, forecast_for(site, year, hours[0]), State(energy_kwh={"battery": kwh}))
            devices = plan.tables["devices"].set_index("device")
            year.loc[hours, "batteries_kw"] = devices.loc["battery", "p_kw"].to_numpy()
            kwh = max(devices.loc["battery", "energy_kwh"].iloc[-1], 0)
            shed_kwh += plan.tables["buses"]["shed_kw"].sum()
            fuel_kwh += devices.loc["diesel", "p_kw"].sum()
            seconds.append(plan.summary.seconds)
            peaks = "; ".join(f"so far {one.so_far_kw:.0f}, target {one.target_kw:.0f}" for one in plan.summary.peaks)
            print(f"{hours[0]:%d %a}: {peaks}", flush=True)
        best_kw, optimum = with_foresight(net_kw[month])
        without = billed(site, year.loc[month].assign(batteries_kw=0.0), "No battery")
        ours = billed(site, year.loc[month], "Day by day")
        best = billed(site, year.loc[month].assign(batteries_kw=best_kw), "With foresight")
    print(f"The linear program's own bill is {optimum:,.0f}. The battery ends at {kwh:.0f} kWh.")
    print(f"{(without - ours) / (without - best):.0%} of the best saving; {shed_kwh:.0f} kWh shed, ", end="")
    print(f"{fuel_kwh:.0f} kWh of fuel burnt; a plan took {np.median(seconds):.1f} s.")


if __name__ == "__main__":
    main()
