"""Seconds to read a year, and ten years, of 15-minute data: python -m tests.benchmarks.bench_files [YEARS]..."""

import io
import sys
import time

import numpy as np
import pandas as pd

from engine.forecast.readers import read_data


def files(years):
    starts = pd.date_range("2015-01-01", f"{2015 + years}-01-01", freq="15min", tz="Europe/Berlin", inclusive="left")
    values = np.random.default_rng(1).uniform(20, 900, len(starts)).round(2)
    wall = starts.tz_localize(None)

    plain = pd.DataFrame({"time": starts.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ"), "load_kw": values})
    yield "plain CSV", "load", plain.to_csv(index=False).encode(), len(starts)

    meter = pd.DataFrame({"Datum": wall.strftime("%d.%m.%Y"), "Uhrzeit": wall.strftime("%H:%M"), "kWh": values})
    yield "meter CSV, newest first", "load", meter[::-1].to_csv(index=False, sep=";", decimal=",").encode(), len(starts)

    form = "%d.%m.%Y %H:%M"
    spans = wall.strftime(form) + " - " + (wall + pd.Timedelta(minutes=15)).strftime(form)
    prices = pd.DataFrame({"MTU (CET/CEST)": spans, "Day-ahead Price [EUR/MWh]": values})
    yield "ENTSO-E CSV", "prices", prices.to_csv(index=False).encode(), len(starts)

    pd.DataFrame({"Time": wall, "kW": values}).to_excel(book := io.BytesIO(), index=False, engine="xlsxwriter")
    yield "meter workbook", "load", book.getvalue(), len(starts)


def main(*lengths):
    for years in lengths or (1, 10):
        for name, kind, data, rows in files(years):
            clock, cpu = time.perf_counter(), time.process_time()
            reading = read_data(kind, data, name, timezone="Europe/Berlin")
            clock, cpu = time.perf_counter() - clock, time.process_time() - cpu
            assert (len(reading.frame), reading.gaps) == (rows, ())
            print(f"{name:24} {rows:7,} rows {cpu:6.2f} s of CPU {clock:6.2f} s on the clock", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
