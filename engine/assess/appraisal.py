"""A solved problem made fit to publish, and then judged."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, partial

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.assess import findings as say
from engine.assess.deliveries import about_deliveries
from engine.assess.generators import about_generators
from engine.assess.indices import cash_by_step, flexibility, flexibility_used_kwh, indices, step_table
from engine.assess.island import island_outlook, known_outages, starts_in_sight
from engine.assess.islanding import about_far_outages, about_known, about_survival
from engine.assess.later_departures import with_later_shortfalls
from engine.assess.operation import Operation, operate
from engine.assess.peaks import about_lost_load, about_peaks, explained, metered_kw, peak_rows
from engine.assess.planned_work import about_planned_work
from engine.assess.short_vehicles import about_vehicles
from engine.assess.storm_risk import about_coming_storms, about_mild_alerts
from engine.assess.supply import about_supply
from engine.assess.survival import CHANCE_COLUMNS, COLUMNS, Survival
from engine.assess.tables import tabulate
from engine.assess.timeline import Timeline
from engine.assess.verdict import verdict
from engine.assess.violations import accept
from engine.assess.whole_blocks import as_switched
from engine.model.build import Builder
from engine.model.demand import believed_kw
from engine.model.program import ABSENT
from engine.physics.audit import audit
from engine.physics.schedule import Schedule
from engine.records import Finding, gravest_first
from engine.risk.week import week_ahead
from engine.risk.windows import Risk
from engine.site.doubts import about_equipment
from engine.solve.run import Solved

# What a study that lets δ pass the chargers' ratings has chosen to overlook.
PAST_RATINGS = ("charger_rating",)


@dataclass
class Appraisal:
    builder: Builder
    risk: Risk
    solved: Solved
    operation: Operation
    schedule: Schedule
    timeline: Timeline
    audit_findings: list[Finding]
    hourly: "Appraisal | None" = None
    """The plan that this one refines, which holds the other cases."""

    @staticmethod
    def of(builder: Builder, risk: Risk, solved: Solved) -> "Appraisal":
        """The AC flow and the audit. A schedule that fails them goes no further."""
        data, made = builder.data, Appraisal.unaudited(builder, solved)
        violations = audit(data.site, data.forecast, data.state, made.schedule)
        if data.ev_margin < 0:
            violations = [violation for violation in violations if violation.code not in PAST_RATINGS]
        return replace(made, risk=risk, audit_findings=accept(data, violations))

    @staticmethod
    def unaudited(builder: Builder, solved: Solved) -> "Appraisal":
        """Of a schedule that is only compared, and never published."""
        data, published = builder.data, solved.published
        operation = operate(published.built, published.x)
        schedule = tabulate(operation, partial(published.built.program.read, reserves_kwh(builder, solved)))
        return Appraisal(builder, data.risk, solved, operation, schedule, Timeline(data, schedule), [])

    @cached_property
    def survival(self) -> Survival:
        return Survival(self.timeline)

    @cached_property
    def switched(self) -> Schedule:
        """The schedule as findings and the verdict tell it."""
        return with_later_shortfalls(self.survival, as_switched(self.timeline))

    @property
    def shed_kwh(self) -> tuple[float, float]:
        """What the schedule itself sheds: in all, and of critical load."""
        total, critical = (self.switched.buses[name].sum() for name in ("shed_kw", "critical_shed_kw"))
        return float(total * self.schedule.step_hours), float(critical * self.schedule.step_hours)

    @property
    def eens_kwh(self) -> tuple[float, float]:
        """Likewise, with what outages may add."""
        (total, critical), lost = self.shed_kwh, self.survival.exposure
        return total + float(lost.critical_kwh.sum() + lost.ordinary_kwh.sum()), critical + float(
            lost.critical_kwh.sum()
        )

    @property
    def lost_load_cost(self) -> float:
        return self.value_of(self.eens_kwh)

    def value_of(self, unserved_kwh: tuple[float, float]) -> float:
        (total, critical), value = unserved_kwh, self.builder.data.settings.lost_load
        return critical * value.critical_per_kwh + (total - critical) * value.ordinary_per_kwh

    @cached_property
    def _metered_kw(self) -> pd.Series:
        data = self.builder.data
        return metered_kw(data, self.schedule) if data.peaks.charges else pd.Series(index=data.forecast.times[:0])

    @cached_property
    def _cash_by_step(self) -> dict[str, Array]:
        charged = self.builder.data.peaks.cost_by_step(self._metered_kw)
        return cash_by_step(self.solved.published, self.operation) | {"demand_charge": charged}

    @property
    def cash_costs(self) -> dict[str, float]:
        return {name: float(cost.sum()) for name, cost in self._cash_by_step.items()}

    @property
    def compared_cost(self) -> float:
        """For comparing plans: the cash cost, with each peak at no less than what the month will reach anyway."""
        data = self.builder.data
        reached_kw = np.maximum(data.peaks.peaks_kw(self._metered_kw), data.targets.kw)
        return self.cash_cost - self.cash_costs["demand_charge"] + float(data.peaks.added_cost(reached_kw).sum())

    @property
    def cash_cost(self) -> float:
        return sum(self.cash_costs.values())

    def describe(self, now: datetime, draft: bool = False) -> tuple[dict[str, object], dict[str, pd.DataFrame]]:
        """The summary's fields that follow from the schedule, and the plan's tables. A draft is not simulated."""
        data, solved, risk, schedule = self.builder.data, self.solved, self.risk, self.schedule
        with_cases = self.hourly or self
        cases = [(case.weight, operate(case.built, case.x)) for case in with_cases.solved.trunk[1:]]
        survival = pd.DataFrame(columns=COLUMNS) if draft else self.survival.table
        known, island = known_outages(data), None if draft else island_outlook(self.survival)
        headline = None if draft else self.survival.headline
        eens_kwh = self.shed_kwh if draft else self.eens_kwh
        found = indices(self.operation, flexibility_used_kwh(with_cases.operation, cases), eens_kwh, survival)
        peaks = peak_rows(data, data.peaks.peaks_kw(self._metered_kw))
        findings = [
            *about_known(data, known, island),
            *about_far_outages(data),
            *(() if draft else about_planned_work(self.survival, island)),
            *(() if draft else about_deliveries(self.survival, island)),
            *about_supply(data, self.switched, trimmed=schedule),
            *(() if draft else about_survival(self.survival)),
            *say.about_storms(data, risk, solved),
            *about_mild_alerts(data),
            *(() if draft else about_coming_storms(self.survival)),
            *about_generators(self.timeline),
            *about_vehicles(data, self.switched),
            *about_peaks(data, peaks, believed_kw(solved.published.built.program, solved.published.x, data)),
            *about_lost_load(data),
            *(explained(data, schedule, one) for one in self.audit_findings),
            *say.about_solution(data, solved, found.wsi),
            *data.forecast.findings,
            *about_equipment(data.site),
            *say.about_assumptions(data),
            *say.about_position(data, now),
        ]
        incentives, unknown = data.settings.incentives, risk.unknown.any() or not data.settings.islanding.use_weather
        unknown = unknown and data.site.has_grid
        summary: dict[str, object] = {
            "status": solved.status,
            "gap": solved.gap,
            "gap_cost": solved.gap_cost,
            "objective": solved.objective,
            "cash_cost": self.cash_cost,
            "cash_costs": {name: cost for name, cost in self.cash_costs.items() if cost or name == "import"},
            "other_costs": {
                "lost_load": self.value_of(eens_kwh),
                "flexibility_incentive": 0.0 - incentives.flexibility_per_mwh * found.flexibility_held_kwh / 1000,
                "security_incentive": 0.0 - incentives.security_per_mwh * found.security_energy_kwh / 1000,
            },
            "peaks": peaks,
            "verdict": verdict(data, self.switched, known, island, survival, headline),
            "survival": headline,
            "announced": [one for one in known if data.site.has_grid and not one.line and starts_in_sight(data, one)],
            "island": island,
            "later_windows": risk.later_windows,
            "outlook": week_ahead(data.site, data.forecast, risk),
            "indices": found,
            "storm_risk": "window" if risk.windows else "unknown" if unknown else "none",
            "windows": risk.windows,
            "findings": gravest_first(findings),
            "iterations": [dict(zip(("lower", "upper", "seconds"), row, strict=True)) for row in solved.iterations],
            "worst_case": solved.worst_case,
        }
        cash = np.sum(list(self._cash_by_step.values()), axis=0)
        up, down = flexibility(self.operation).device_kw
        in_case = np.arange(data.steps) * data.forecast.step_minutes // with_cases.builder.data.forecast.step_minutes
        voltages = [self.operation.flow.voltage_pu, *(case.flow.voltage_pu[in_case] for _, case in cases)]
        tables = {
            "devices": schedule.devices.assign(flex_up_kw=up.ravel(), flex_down_kw=down.ravel()),
            "buses": schedule.buses.assign(
                voltage_low_pu=np.nanmin(voltages, axis=0).ravel(), voltage_high_pu=np.nanmax(voltages, axis=0).ravel()
            ),
            "lines": schedule.lines,
            "vehicles": schedule.vehicles,
            "stays": schedule.stays,
            "steps": step_table(
                solved, self.operation, self.switched, risk, None if draft else self.survival.exposure, cash
            ),
            "survival": survival,
            "chances": pd.DataFrame(columns=CHANCE_COLUMNS, dtype=float) if draft else self.survival.chances,
        }
        return summary, tables | solved.tables


def reserves_kwh(builder: Builder, solved: Solved) -> Array:
    """The branches' reserves, and the simulator's as far as the plan holds them."""
    program, x, reserve_kwh = solved.published.built.program, solved.published.x, solved.reserve_kwh.copy()
    for floor in (floor for floor in builder.floors if floor.name.endswith("_kwh")):
        at = program.columns(floor.name)
        there = (at != ABSENT) & ~np.isnan(floor.least)
        np.maximum.at(reserve_kwh, at[there], np.minimum(floor.least[there], x[at[there]]))
    # In a known outage only some steps have a branch. The steps before each hold what it needs, as far as they have it.
    data, starts = builder.data, sorted(case.start for case in solved.branches if case.announced)
    out = data.whole_known_out
    for name in ("store_kwh", "fuel_kwh"):
        at = program.columns(name)
        at = at[:, at[0] != ABSENT]
        for step in reversed(range(data.steps - 1)):
            if starts and out[step + 1] and step + 1 not in starts:
                reserve_kwh[at[step]] = np.maximum(
                    reserve_kwh[at[step]], np.minimum(reserve_kwh[at[step + 1]], x[at[step]])
                )
    return reserve_kwh
