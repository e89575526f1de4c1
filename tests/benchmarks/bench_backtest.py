"""The figures of docs/backtest.md: `python -m tests.benchmarks.bench_backtest [town] [clinic] [bc] [irma]`.

Both sites are the examples as they ship. With `--store FOLDER` an interrupted run goes on.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

import engine
from dashboard.cli.backtest import show_backtest
from engine.risk.calibration.log import read_log
from engine.studies.backtest.names import SIMPLE
from engine.studies.backtest.replay import backtest
from engine.studies.backtest.weeks import week_from, weeks_of

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared" / "data"
ZONE, HOUR, STAMP = "America/Los_Angeles", pd.Timedelta(hours=1), "%Y-%m-%dT%H:%M:%SZ"
BC_CUSTOMERS, WINDY_M_S, IRMA_GUST_M_S = 1_250_000, 18, 45


def town(folder, given):
    """Every so-manyth week of 2021 from 11 January, by when there are ten days of history."""
    mondays = pd.date_range("2021-01-11", "2021-12-20", freq=f"{7 * given.weeks_apart}D").date
    files = {kind: SHARED / "year-2021" / f"{kind}.csv" for kind in ("prices", "load", "weather")}
    return engine.load_site(ROOT / "data" / "example", {"solver.threads": 1}), map(week_from, mondays), files, None


def clinic(folder, given):
    """Every so-manyth month from January."""
    return clinic_in(folder, months(pd.date_range("2023-01", "2023-12", freq=f"{given.months_apart}MS")))


def months(firsts):
    return [(first.date(), (first + pd.offsets.MonthEnd()).date()) for first in firsts]


def bc(folder, given):
    """The two calendar months with the most windy days. Each day's gust peaks at 15:00, whenever its outages came."""
    daily = pd.read_csv(SHARED / "outages" / "vancouver_daily_weather.csv", index_col="date", parse_dates=True)
    daily = daily["max_gust_m_s"].fillna(8)
    windy = (daily["2020-11":] >= WINDY_M_S).resample("MS").sum().nlargest(2).index

    def gusts(times):
        local = times.tz_localize(None) - 8 * HOUR
        shape = 0.8 + 0.2 * np.cos((local.hour.to_numpy() - 15) * np.pi / 12)
        return daily.reindex(local.normalize()).fillna(8).to_numpy() * shape

    rows = pd.read_csv(SHARED / "outages" / "bc_lower_mainland_outages.csv").query("split == 0")
    seen, gone = (pd.to_datetime(rows[name]) for name in ("last_seen", "gone"))
    log = pd.DataFrame({"start": pd.to_datetime(rows["start"]), "end": seen + (gone - seen) / 2})
    # The few records of a week or more are stale entries on the utility's map.
    log = log.assign(share=rows["customers"] / BC_CUSTOMERS)[log["end"] - log["start"] < 7 * 24 * HOUR]
    return clinic_in(folder, months(windy), gusts, log)


def irma(folder, given):
    """Each county's customers in ten groups, restored in the order in which they lost supply. The gusts are assumed."""
    table = pd.read_csv(SHARED / "outages" / "florida_irma_county_hourly.csv", parse_dates=["time"])
    served, rows = table.groupby("county")["customers_served"].max().sum(), []
    for _, county in table.sort_values("time").groupby("county"):
        hit = county["customers_affected_so_far"].cummax().to_numpy()
        back = np.maximum.accumulate(hit - county["customers_out"].to_numpy())
        for customer in (np.arange(10) + 0.5) / 10 * hit[-1]:
            start, end = (county["time"].iloc[min(np.searchsorted(n, customer), len(n) - 1)] for n in (hit, back))
            rows.append({"start": start, "end": end, "share": hit[-1] / 10 / served})

    def gusts(times):
        hours = ((times - pd.Timestamp("2017-09-11 00:00Z")) / HOUR).to_numpy()
        return 8 + (IRMA_GUST_M_S - 8) * np.exp(-((hours / 12) ** 2))

    return clinic_in(folder, [week_from("2017-09-07")], gusts, pd.DataFrame(rows))


def clinic_in(folder, ranges, gusts=None, log=None):
    """DOE's outpatient building for Los Angeles at the clinic's size, under Greensboro's typical weather."""
    first, last = (pd.Timestamp(str(pick(day for span in ranges for day in span)), tz="UTC") for pick in (min, max))
    times = pd.date_range(first - 56 * 24 * HOUR, last + 20 * 24 * HOUR, freq="h", name="time")
    # Both keep standard time. The load's year begins on a Sunday, and whole weeks keep its weekdays.
    local = times.tz_localize(None) - 8 * HOUR
    of_year = ((local.day_of_year - 1) * 24 + local.hour).to_numpy()
    shift = (local.day_of_week.to_numpy() + 1 - of_year // 24 + 3) % 7 - 3
    load = np.loadtxt(SHARED / "real-sites" / "load" / "crb8760_norm_LosAngeles_Outpatient.dat")
    sky = pvlib.iotools.read_tmy3(SHARED / "weather" / "typical_year" / "723170TYA.CSV", map_variables=True)[0]
    sky = sky.iloc[of_year % 8760]
    gust = gusts(times) if gusts else 1.5 * sky["wind_speed"].to_numpy()
    tables = {
        "load": {"load_kw": 120 * load[(of_year + 24 * shift) % (364 * 24)] / load.max()},
        "weather": {"gust_m_s": gust, "wind_m_s": gust / 1.5, "ghi_w_m2": sky["ghi"].to_numpy(), "temperature_c": 22},
    }
    for kind, columns in tables.items():
        pd.DataFrame(columns, times).round(2).to_csv(folder / f"{kind}.csv", date_format=STAMP)
    if log is not None:
        text = log[log["end"] > log["start"]].to_csv(index=False, date_format=STAMP, float_format="%.9f")
        log = read_log(text.encode(), "outages.csv", ZONE, None)
    # The place has Greensboro's latitude and solar time.
    place = {"latitude": 36.1, "longitude": -124.95, "solver.threads": 1}
    site = engine.load_site(ROOT / "data" / "examples" / "clinic", place)
    return site, ranges, {kind: folder / f"{kind}.csv" for kind in tables}, log


def aims(result):
    means = result["means"]
    own = means["daybreak"]
    print(f"Above perfect foresight: {own['total_cost'] / means['foresight']['total_cost'] - 1:.1%}.")
    for policy in (*SIMPLE, "daybreak", "foresight"):
        cash, kwh = means[policy]["cash_cost"], means[policy]["critical_unserved_kwh"]
        print(f"  {policy}: cash {cash:,.2f} a day, and {kwh:.4f} kWh of critical energy lost.")


def main():
    cases = {case.__name__: case for case in (town, clinic, bc, irma)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(cases), help=", ".join(cases))
    parser.add_argument("--weeks-apart", type=int, default=4, help="Of the town. 1 is every week.")
    parser.add_argument("--months-apart", type=int, default=1, help="Of the clinic.")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--store", type=Path)
    given = parser.parse_args()
    for name in given.cases:
        with tempfile.TemporaryDirectory() as folder:
            site, ranges, files, log = cases[name](Path(folder), given)
            store, before = engine.Store(given.store or Path(folder) / "store"), sum(os.times()[:4])
            summary = backtest(
                site, weeks_of(list(ranges)), store, files=files, outages=log, workers=given.workers
            ).summary
        print(f"\n## {name}: {summary['plans']} plans by Daybreak, {sum(os.times()[:4]) - before:.0f} CPU-seconds\n")
        show_backtest(summary)
        aims(summary["results"]["assumed" if log is None else "logged"])
        sys.stdout.flush()


if __name__ == "__main__":
    main()
