"""The outage simulator on the example's morning plan: `python -m tests.benchmarks.bench_outages`."""

import statistics
import time

import pandas as pd

import engine
from engine.assess.survival import Survival
from engine.assess.timeline import Timeline
from engine.model.data import PlanData
from engine.paths import example_site_dir
from engine.solve.run import Run

MORNING = pd.Timestamp("2021-03-11 07:00", tz="Europe/Amsterdam")


def seconds(work, *given):
    started = time.perf_counter()
    work(*given)
    return time.perf_counter() - started


def main():
    site = engine.load_site(example_site_dir())
    forecast = engine.make_forecast(site, start=MORNING, end=MORNING + pd.Timedelta(hours=41))
    plan = engine.make_plan(site, forecast)
    stages = ", ".join(f"{name} {spent:.1f}" for name, spent in plan.summary.timings.items())
    print(f"The plan: {plan.summary.seconds:.1f} s ({stages}), gap {plan.summary.gap:.2%}")

    def assess():
        survival = Survival(Timeline(PlanData(site, forecast, plan.state), plan.schedule))
        survival.work_out(Run(site.settings.solver.threads, 120))
        return survival.chances

    print(f"Survival, chances and EENS: {statistics.median(seconds(assess) for _ in range(3)):.2f} s")
    for hours in (6, 96):
        events = [engine.Event(start=MORNING + pd.Timedelta(hours=late), hours=hours) for late in (0, 7, 14, 21, 28)]
        times = [seconds(engine.run_drill, plan, event) for event in events]
        print(f"A drill of {hours} h: median {statistics.median(times):.2f} s, slowest {max(times):.2f} s")


if __name__ == "__main__":
    main()
