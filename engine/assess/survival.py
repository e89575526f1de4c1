"""For every start, how long the load lasts as an island, and how sure that is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.assess.changeover import Changeover, back_in_time
from engine.assess.plan import Headline
from engine.assess.replay import breach, replay
from engine.assess.simulation import samples_for, system_of
from engine.assess.timeline import Timeline
from engine.outage.exposure import Exposure, exposure
from engine.outage.march import Outage
from engine.outage.runs import Runs
from engine.outage.survival import Lasting, lasting, sampled_hours, without_largest
from engine.outage.system import System
from engine.risk.repairs import protected_chance
from engine.solve.run import Run

COLUMNS = (
    *("time", "critical_hours", "critical_at_least", "critical_hours_90", "critical_hours_without_largest", "largest"),
    *("break_seconds", "critical_hours_after_break", "all_hours", "all_at_least"),
    *("smooth", "black_start", "changeover_short_kw", "leader"),
)
CHANCE_COLUMNS = ("hours", "chance_worst_start", "chance_mean")
SURE = 0.9
INSTANT_HOURS = 1e-6


@dataclass(frozen=True)
class Survival:
    """A schedule met by the simulator. Each part is worked out when it is first asked for."""

    timeline: Timeline

    @cached_property
    def system(self) -> System:
        return system_of(self.timeline)

    @property
    def look_ahead_hours(self) -> float:
        rules = self.system.rules
        return max(rules.survival_hours, rules.ride_through_hours)

    @cached_property
    def starts(self) -> Runs:
        """Followed for the look-ahead, and for as long as an outage may well last."""
        system, steps = self.system, np.arange(self.system.steps)
        likely = system.risk.repairs.hours(steps, protected_chance(system.site.settings.lost_load))
        return Runs.starting(system, steps, np.maximum(likely * system.risk.in_window[steps], self.look_ahead_hours))

    @cached_property
    def lasting(self) -> Lasting:
        return lasting(self.system, self.starts)

    @cached_property
    def samples(self) -> int:
        return samples_for(self.system, self.system.steps)

    @cached_property
    def exposure(self) -> Exposure:
        return exposure(self.system, self.lasting.rule, self.samples)

    @cached_property
    def _sampled_hours(self) -> Array:
        runs = Runs.starting(self.system, np.arange(self.system.steps), self.look_ahead_hours)
        runs.rule[:] = self.lasting.rule
        return sampled_hours(self.system, runs, self.samples)

    @cached_property
    def _without_largest(self) -> tuple[Array, list[str | None]]:
        return without_largest(
            self.system, Runs.starting(self.system, np.arange(self.system.steps), self.look_ahead_hours)
        )

    def work_out(self, run: Run) -> None:
        """The long parts side by side, since the compiled rule releases the interpreter's lock."""
        _ = self.lasting
        parts = ("_sampled_hours", "_without_largest") if self.timeline.data.critical_share.any() else ()
        run.each(lambda name: getattr(self, name), (*parts, "exposure"))
        _ = self.table

    @cached_property
    def table(self) -> pd.DataFrame:
        """A site with no critical load has no critical hours."""
        data, ahead = self.timeline.data, self.look_ahead_hours
        steps, everything = np.arange(data.steps), system_of(self.timeline, all_critical=True)
        critical: dict[str, object] = {"critical_at_least": False}
        if data.critical_share.any():
            found, (without, largest) = self.lasting, self._without_largest
            sure = np.quantile(self._sampled_hours.clip(max=ahead), 1 - SURE, axis=1, method="lower")
            hours = found.hours.clip(max=ahead).round(6)
            critical = {
                "critical_hours": hours,
                "critical_at_least": hours >= ahead - INSTANT_HOURS,
                "critical_hours_90": np.minimum(sure.round(6), hours),
                "critical_hours_without_largest": np.minimum(without.round(6), hours),
                "largest": pd.Series(largest, dtype="str").where(without < hours - INSTANT_HOURS),
                "break_seconds": (3600 * found.break_hours).round(3),
                "critical_hours_after_break": found.hours_after_wait.clip(max=ahead).round(6),
            }
        if data.critical_share.any() and not self.system.ordinary_kw.any():
            all_hours = hours
        else:
            all_hours = (
                lasting(everything, Runs.starting(everything, steps, ahead), choose=False)
                .hours.clip(max=ahead)
                .round(6)
            )
        changeover = Changeover(self.timeline)
        mains = [
            max(changeover.islands(self.timeline.outage(step, 1)), key=lambda one: (bool(one.leader), len(one.buses)))
            for step in range(data.steps)
        ]
        table = pd.DataFrame({"time": self.timeline.times, **critical, "all_hours": all_hours})
        table["all_at_least"] = all_hours >= ahead - INSTANT_HOURS
        for name in ("smooth", "changeover_short_kw", "leader"):
            table[name] = [getattr(island, name) for island in mains]
        connected = ~self.system.known_out[: data.steps]
        table["black_start"] = connected & [
            bool(one.leader) and not (one.smooth or back_in_time(data, one.leader)) for one in mains
        ]
        return table.reindex(columns=COLUMNS).astype({"leader": "str", "largest": "str"})

    @cached_property
    def chances(self) -> pd.DataFrame:
        """That critical load lasts through an outage of each length, over the starts that count."""
        if not self.timeline.data.critical_share.any():
            return pd.DataFrame(columns=CHANCE_COLUMNS, dtype=float)
        ahead = self.look_ahead_hours
        lengths = np.unique(np.r_[np.arange(1, np.floor(ahead) + 1), 0.25, 0.5, ahead])
        sampled = np.sort(self._sampled_hours[self.counted], axis=1)
        chance = np.array([1 - np.searchsorted(row, lengths - INSTANT_HOURS) / len(row) for row in sampled])
        return pd.DataFrame(dict(zip(CHANCE_COLUMNS, (lengths, chance.min(axis=0), chance.mean(axis=0)), strict=True)))

    @property
    def counted(self) -> Array:
        """The starts at which there is a grid to lose; with none, the plan's first step."""
        connected = np.flatnonzero(~self.system.known_out[: self.system.steps])
        return connected if len(connected) else np.zeros(1, int)

    @cached_property
    def headline(self) -> Headline | None:
        if not self.timeline.data.critical_share.any():
            return None
        rows = self.table.iloc[self.counted]
        worst = rows.sort_values(["critical_hours", "critical_hours_after_break"], kind="stable").iloc[0]
        weakest = rows.loc[rows["critical_hours_without_largest"].idxmin()]
        return Headline(
            start=worst["time"],
            hours=worst["critical_hours"],
            at_least=bool(worst["critical_at_least"]),
            hours_90=rows["critical_hours_90"].min(),
            hours_without_largest=weakest["critical_hours_without_largest"],
            largest=None if pd.isna(weakest["largest"]) else weakest["largest"],
            break_seconds=rows["break_seconds"].max(),
            hours_after_break=rows["critical_hours_after_break"].min(),
        )

    def ac_breach(self) -> tuple[int, str] | None:
        """The worst start, if the AC flow of any step of its outage breaks a limit that the simulator's flow kept."""
        system = self.system
        if not system.site.lines:
            return None
        step = int(self.counted[self.lasting.hours[self.counted].argmin()])
        steps = max(system.steps_in(min(self.lasting.hours[step], self.look_ahead_hours, 48)), 1)
        run = Runs.starting(system, step, steps * system.hours)
        run.rule[:] = self.lasting.rule[step]
        # With ordinary load shed, and with what the rule gives it: the lightest steps and the heaviest.
        for ordinary in (False, True):
            run.ordinary[:] = ordinary
            if found := breach(replay(system, run, Outage(), self.timeline.outage(step, steps)).operation):
                return step, found
        return None
