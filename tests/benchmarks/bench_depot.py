"""60 buses on 12 chargers at 15-minute steps: `python -m tests.benchmarks.bench_depot [NAME ...]`."""

import sys
import time

import numpy as np

from tests.cases.depots import most_at_once, starts
from tests.cases.small import forecast, plan, site, stay

# From noon: dear in the evening, cheap from 23:00 to 06:00.
TARIFF = np.repeat([140] * 4 + [260] * 5 + [140] * 2 + [80] * 7 + [140] * 6, 4)
DEPOTS = {
    "roomy": {"kwh": (150, 250)},
    "busy": {"kwh": (200, 290)},
    "tight": {"kwh": (290, 370)},
    "limited": {"kwh": (150, 250), "grid": {"import_limit_kw": 1400}},
    "demand-charge": {"kwh": (150, 250), "grid": {"demand_charge_per_kw": 15}},
    "market": {"kwh": (150, 250), "noise": 15},
    "too-many": {"kwh": (380, 420)},
}


def depot(kwh, grid=None, noise=0, seed=0):
    """Buses come from 17:00 to 23:00 and leave from 04:30 to 07:30, at any minute."""
    rng = np.random.default_rng(seed)
    come, go, need = rng.integers(300, 660, 60) / 60, rng.integers(990, 1170, 60) / 60, rng.uniform(*kwh, 60)
    stays = [
        stay(come[n], go[n], 440 - need[n], 440, vehicle=f"bus {n}", capacity_kwh=450, charger_kw=150)
        for n in range(60)
    ]
    yard = {"name": "lot", "charger_kw": 150, "chargers": 12, "min_kw": 10, "charge_efficiency": 0.94}
    prices = TARIFF + rng.normal(0, noise, len(TARIFF))
    return site({"step_minutes": 15, "grid": grid or {}}, lots=[yard]), forecast(prices, stays=stays, minutes=15)


def main():
    plan(site(), forecast([50, 50]))  # Loads the simulator.
    for name in sys.argv[1:] or DEPOTS:
        given, began = depot(**DEPOTS[name]), time.process_time()
        made = plan(*given, "hsro")
        summary, short, each = made.summary, made.tables["stays"]["short_kwh"], starts(made)
        print(
            f"{name}: {summary.seconds:.1f} s ({time.process_time() - began:.1f} s of CPU), {summary.status} at "
            f"{summary.gap:.2%}, {(short > 0.01).sum()} short by {short.sum():.0f} kWh, {most_at_once(made)} at once, "
            f"starts for each bus {each.mean():.2f} and at most {each.max()}",
            flush=True,
        )


if __name__ == "__main__":
    main()
