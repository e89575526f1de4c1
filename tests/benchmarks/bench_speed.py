"""Every speed target, side by side: `python -m tests.benchmarks.bench_speed [--rows ...] [--days ...]`.

Run it on a quiet machine with two cores. Each measurement is one run in a process of its own, and each row of the
Markdown table is printed as soon as it is known. It needs the shared data: the year 2021 and the MATPOWER feeders.

The days: `storm` is the example's generated gale, on which generators are committed; `march` the real storm of
11 March 2021; `flat` that day on a flat tariff; `morning` from 07:00 the day before to its end; `calm` 2 March 2021;
`negative` 8 August 2021, with nine hours of negative prices; and `dear` 6 October 2021, when power cost about as much
as the gas engine's.
"""

import argparse
import json
import os
import platform
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import get_args

from engine.site.settings import Method
from tests.benchmarks.speed_sites import DAYS, FEEDERS, MARCH, year_files

ROOT = Path(__file__).resolve().parents[2]
DAYBREAK = str(Path(sys.executable).with_name("daybreak"))
GAP = 0.005


def run(command, timeout):
    """The seconds and peak memory of a whole process, and its `failure` if it had one."""
    with tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=errors, start_new_session=True)
        timer = threading.Timer(timeout, os.killpg, (process.pid, signal.SIGKILL))
        timer.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        except KeyboardInterrupt:
            os.killpg(process.pid, signal.SIGKILL)
            raise
        finally:
            timer.cancel()
        process.returncode = os.waitstatus_to_exitcode(status)
        unit = 1 if sys.platform == "darwin" else 1024
        found = {"seconds": time.perf_counter() - started, "gb": usage.ru_maxrss * unit / 1e9}
        errors.seek(0)
        if process.returncode and found["seconds"] >= timeout:
            return found | {"failure": f"stopped after {timeout:.0f} s", "timed_out": True}
        if process.returncode:
            return found | {"failure": f"failed: {(errors.read().strip() or 'killed').splitlines()[-1][:200]}"}
        return found


def told(result):
    if "failure" in result:
        return result["failure"]
    gap = "" if result.get("gap") is None else f", gap {result['gap']:.2%}"
    return f"{result['seconds']:.1f} s{gap}"


def proven(result):
    return "failure" not in result and result["gap"] is not None and result["gap"] <= GAP + 1e-6


def row(work, on, measured, target, met):
    """`met` is None where a time limit left it open."""
    verdict = "–" if not target else {True: "met", False: "**missed**", None: "open"}[met]
    print(f"| {work} | {on} | {measured} | {target or '–'} | {verdict} |", flush=True)


class Bench:
    def __init__(self, options, folder):
        self.options, self.folder, self._known = options, folder, {}

    def work(self, name, timeout=None, **request):
        """What several rows need is measured once."""
        arguments = (name, json.dumps(request, default=str))
        if arguments not in self._known:
            answer = self.folder / f"{len(self._known)}.json"
            command = [sys.executable, "-m", "tests.benchmarks.speed_work", answer, *arguments]
            found = run(command, timeout or self.options.timeout)
            self._known[arguments] = found if "failure" in found else found | json.loads(answer.read_text())
        return self._known[arguments]

    def case(self, day="storm", **more):
        return {"data": self.options.data, "site": self.options.site, "day": day, **more}

    def fast(self, day):
        return self.work("schedule", case=self.case(day))

    def plan(self, day):
        return self.work("plan", case=self.case(day), store=self.folder / day)

    def on_plan(self, name, day):
        return self.plan(day) if "failure" in self.plan(day) else self.work(name, store=self.folder / day)

    @cached_property
    def storm_command(self):
        files = [part for kind, path in year_files(self.options.data).items() for part in (f"--{kind}", path)]
        site = ["--site", self.options.site] if self.options.site else []
        return [DAYBREAK, "plan", "--date", MARCH, *files, *site, "--store", self.folder / "command"]

    def help(self):
        runs = [run([DAYBREAK, "--help"], 30) for _ in range(7)]
        seconds, failed = statistics.median(one["seconds"] for one in runs), runs[0].get("failure")
        row("`daybreak --help`", "median of 7", failed or f"{seconds:.2f} s", "0.3 s", not failed and seconds <= 0.3)

    def command(self):
        found = run(self.storm_command, self.options.timeout)
        met = "failure" not in found and found["seconds"] <= 30 and found["gb"] <= 1.5
        row("`daybreak plan`, whole process", "march", f"{told(found)}, {found['gb']:.2f} GB", "30 s, 1.5 GB", met)

    def methods(self):
        for method in get_args(Method):
            found = self.work("plan", 75, case=self.case("march", settings={"solver.method": method}))
            row(
                f"A plan by `{method}`", "march", told(found), "60 s", "failure" not in found and found["seconds"] <= 60
            )

    def whole(self):
        limit = self.options.whole_seconds
        settings = {"solver.strategy": "whole", "solver.time_limit_seconds": limit}
        for day in self.options.days:
            fast, whole = self.fast(day), self.work("schedule", limit + 45, case=self.case(day, settings=settings))
            text, met = f"{told(fast)}; `whole` {told(whole)}", False
            if "failure" not in fast and ("failure" not in whole or whole.get("timed_out")):
                cut_short = whole["seconds"] >= limit
                times, near = min(whole["seconds"], limit) / fast["seconds"], True
                text += f"{' (time limit)' * cut_short}: {'over ' * cut_short}{times:.1f} times"
                if whole.get("whole_found") is False:
                    text += "; `whole` found no schedule"
                elif "failure" not in whole:
                    above = fast["objective"] - whole["objective"]
                    near = above <= GAP * abs(whole["objective"])
                    text += (
                        f"; objective {above / abs(whole['objective']):+.2%} ({above / whole['gross']:+.2%} of gross)"
                    )
                text += f"; {fast['generator_hours']:g} generator hours"
                met = proven(fast) and near and (times >= 10 or (None if cut_short else False))
            row("`hsro` against `whole`", day, text, "gap 0.5%, 10 times, objective within 0.5%", met)

    def pypsa(self):
        limit = self.options.peer_seconds
        for day in self.options.days:
            for grouping, name in (("stays", "each vehicle"), ("lots", "each lot as one battery")):
                fast = self.fast(day)
                peer = self.work("peer", limit + 45, case=self.case(day), grouping=grouping, seconds=limit)
                cut_short = bool(peer.get("timed_out")) or peer.get("status") == "time_limit"
                known = "failure" not in peer or cut_short
                met = proven(fast) and known and fast["seconds"] <= peer["seconds"]
                text = f"{told(fast)}; PyPSA {told(peer)}{' (time limit)' * cut_short}"
                still_open = proven(fast) and not met and (cut_short or not known)
                row(f"`hsro` against PyPSA, {name}", day, text, "no slower", None if still_open else met)

    def what_if(self):
        for day in self.options.days:
            found = self.on_plan("what_if", day)
            text = found.get("failure") or (
                f"{found['seconds']:.1f} s; finished at {found['final']:.1f} s, gap {found['gap']:.2%}"
            )
            row("What-if, first audited plan", day, text, "2 s", proven(found) and found["seconds"] <= 2)

    def drill(self):
        for day in self.options.days:
            found = self.on_plan("drill", day)
            text = found.get("failure") or f"{found['seconds']:.2f} s; slowest {found['slowest']:.2f} s"
            row("A drill of 6 h, median of 5", day, text, "0.3 s", "failure" not in found and found["seconds"] <= 0.3)

    def steps(self):
        for day in self.options.days:
            hourly = self.plan(day)
            fine = self.work("plan", case=self.case(day, settings={"step_minutes": 15}))
            text, times = f"{told(fine)}; hourly {told(hourly)}", fine["seconds"] / hourly["seconds"]
            if "failure" not in fine | hourly:
                text += f": {times:.1f} times"
            met = proven(fine) and proven(hourly) and times <= 3
            row("A plan at 15-minute steps", day, text, "3 times", None if "timed_out" in fine and times < 3 else met)

    def size(self):
        by, runs = self.options.in_proportion_to, {}
        sites = {f"{buses} buses": {"buses": buses, "by": by} for buses in self.options.buses}
        for name, site in (sites | {"Example": {}, "Example, 10 times the vehicles": {"vehicles": 10}}).items():
            found = runs[name] = self.work("plan", case=self.case(**site)) if site else self.plan("storm")
            text = f"{told(found)}, {found['gb']:.2f} GB"
            if "failure" not in found:
                text += f"; {found['devices']:,} devices, {found['vehicles']:,} vehicles"
            met = proven(found) and found["seconds"] <= 120 and found["gb"] <= 4
            work = f"A plan: {name}{f', devices in proportion to the {by}' * ('buses' in site)}"
            row(work, "storm", text, "120 s, 4 GB" * (site.get("buses") == 533), met)
        if self.options.chart:
            from tests.benchmarks.speed_chart import draw

            draw(runs, self.options.chart)


ROWS = ("help", "command", "whole", "pypsa", "what_if", "drill", "steps", "methods", "size")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--rows", nargs="+", choices=ROWS, default=ROWS)
    add("--days", nargs="+", choices=DAYS, default=[day for day in DAYS if day not in ("march", "dear")])
    add("--buses", nargs="+", type=int, choices=FEEDERS, default=list(FEEDERS))
    add("--in-proportion-to", choices=("buses", "load"), default="buses", help="what sets a feeder's number of devices")
    add("--whole-seconds", type=float, default=80, help="the time limit of `whole` (%(default)s)")
    add("--peer-seconds", type=float, default=40, help="the time limit of PyPSA's solver (%(default)s)")
    add("--timeout", type=float, default=150, help="for any other process (%(default)s)")
    add("--chart", type=Path, help="write time and memory over the sizes to this SVG")
    add("--data", type=lambda text: Path(text).resolve(), default=ROOT.parent / "shared" / "data")
    add("--site", type=lambda text: Path(text).resolve(), help="in place of the example")
    options = parser.parse_args()
    # So that a measurement never outlives this process.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if not (options.data / "year-2021").is_dir():
        parser.error(f"{options.data} does not hold year-2021; name the folder with --data")

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    tools = ", ".join(f"{name} {version(name)}" for name in ("highspy", "pypsa"))
    print(f"{platform.machine()}, cores: {cores}, Python {platform.python_version()}, {tools}\n")
    print("| Work | On | Measured | Target | |\n|---|---|---|---|---|", flush=True)
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options, Path(folder))
        for name in options.rows:
            getattr(bench, name)()
    print(f"\nThe run took {(time.perf_counter() - started) / 60:.0f} minutes.")


if __name__ == "__main__":
    main()
