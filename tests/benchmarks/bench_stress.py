"""The time of a stress test of the example's storm day, and what its shortcuts cost in accuracy.

    python -m tests.benchmarks.bench_stress [--days N] [--workers N] [--store DIR --plan ID]

The time includes starting the workers, but not making the plan. For accuracy, the first days are met again with the
whole program and the fine tolerance of a published schedule.
"""

import argparse
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

from engine.planning import make_plan
from engine.store import Store
from engine.studies.stress import dispatch
from engine.studies.stress.run import run_stress
from tests.benchmarks.speed_sites import case

TARGET_SECONDS, TARGET_DAYS = 120, 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=TARGET_DAYS)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--checked", type=int, default=20, help="how many days to meet again exactly")
    parser.add_argument("--store", type=Path, help="test a stored plan instead")
    parser.add_argument("--plan")
    options = parser.parse_args()
    plan = Store(options.store).load(options.plan) if options.store else make_plan(*case(None, "storm"))

    started = time.monotonic()
    result = run_stress([plan], options.days, workers=options.workers)
    seconds, found = time.monotonic() - started, result.summary.plans[0]
    print(f"{options.days} days on {options.workers} workers: {seconds:.0f} s (target {TARGET_SECONDS} s for 1,000)")
    print(f"Days with an outage: {found.shares['outage_hours'].mean:.1%}")
    for name in ("total_cost", "unserved_kwh"):
        print(f"{name}: {found.means[name].mean:.1f} ({found.means[name].low:.1f} to {found.means[name].high:.1f})")
    print(f"The plan's own EENS: {found.planned_eens_kwh:.1f} kWh", flush=True)

    with patch.multiple(dispatch, LARGE_COLUMNS=np.inf):
        exact = run_stress([plan], min(options.checked, options.days), workers=1).days
    for name in ("total_cost", "unserved_kwh", "voltage_deviation_pu", "v_min_pu", "outside_band_hours", "loading"):
        error = result.days[name][: len(exact)] - exact[name]
        print(f"{name}, less exact: mean {error.mean():+.4g} of {exact[name].mean():.4g}, most {error.abs().max():.4g}")
    if seconds * TARGET_DAYS / options.days > TARGET_SECONDS:
        raise SystemExit("The target is missed.")


if __name__ == "__main__":
    main()
