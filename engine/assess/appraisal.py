"""A solved problem made fit to publish, and then judged."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pandas as pd

from engine.assess import findings as say
from engine.assess.exposure import Exposure, expected_unserved_kwh, expose
from engine.assess.indices import cash_by_step, flexibility, indices, step_table
from engine.assess.operation import Operation, operate
from engine.assess.supply import about_supply
from engine.assess.survival import COLUMNS as SURVIVAL_COLUMNS
from engine.assess.tables import tabulate
from engine.assess.timeline import Timeline
from engine.assess.violations import accept
from engine.model.build import Builder
from engine.physics.audit import audit
from engine.physics.schedule import Schedule
from engine.records import Finding, gravest_first
from engine.risk.outages import forced_outages, grid_outages
from engine.risk.windows import Risk
from engine.solve.problem import Run, Solved

# What a study that lets δ pass the chargers' ratings has chosen to overlook.
PAST_RATINGS = ("charger_rating",)


@dataclass
class Appraisal:
    """`exposures` and `survival` stay empty in a draft."""

    builder: Builder
    risk: Risk
    solved: Solved
    operation: Operation
    schedule: Schedule
    timeline: Timeline
    audit_findings: list[Finding]
    exposures: list[Exposure] = field(default_factory=list)
    survival: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SURVIVAL_COLUMNS))

    @staticmethod
    def of(builder: Builder, risk: Risk, solved: Solved) -> "Appraisal":
        """The AC flow and the audit. A schedule that fails them goes no further."""
        day, published = builder.day, solved.published
        operation = operate(published.built, published.x)
        schedule = tabulate(operation, (published.built.program, solved.reserve_kwh))
        violations = audit(day.site, day.forecast, day.state, schedule)
        if day.ev_margin < 0:
            violations = [violation for violation in violations if violation.code not in PAST_RATINGS]
        return Appraisal(builder, risk, solved, operation, schedule, Timeline(day, schedule), accept(day, violations))

    def meet_outages(self, run: Run) -> None:
        """Every start hour counts here, however unlikely."""
        day = self.builder.day
        outages = [*grid_outages(self.risk, day.base), *forced_outages(day.site, day.forecast, day.base)]
        audited = {case.start for case in self.solved.branches}
        self.exposures = expose(self.builder, self.timeline, outages, run, audited, self.solved.traces)

    @property
    def eens_kwh(self) -> tuple[float, float]:
        return expected_unserved_kwh(self.timeline, self.exposures)

    @property
    def lost_load_cost(self) -> float:
        (total, critical), value = self.eens_kwh, self.builder.day.settings.lost_load
        return critical * value.critical_per_kwh + (total - critical) * value.ordinary_per_kwh

    @property
    def cash_costs(self) -> dict[str, float]:
        return {name: float(cost.sum()) for name, cost in cash_by_step(self.solved.published, self.operation).items()}

    @property
    def cash_cost(self) -> float:
        return sum(self.cash_costs.values())

    def describe(self, now: datetime) -> tuple[dict[str, object], dict[str, pd.DataFrame]]:
        """The summary's fields that follow from the schedule, and the plan's tables."""
        day, solved, risk, schedule = self.builder.day, self.solved, self.risk, self.schedule
        cases = [(case.weight, operate(case.built, case.x)) for case in solved.trunk[1:]]
        found = indices(self.operation, cases, self.eens_kwh, self.survival)
        findings = [
            *about_supply(day, schedule),
            *(say.about_islanding(day, risk, self.survival, self.exposures) if len(self.survival) else ()),
            *say.about_storms(day, risk, solved),
            *say.about_vehicles(schedule),
            *self.audit_findings,
            *say.about_solution(day, solved, found.wsi),
            *day.forecast.findings,
            *say.about_assumptions(day),
            *say.about_position(day, now),
        ]
        incentives, unknown = day.settings.incentives, risk.unknown.any() or not day.settings.islanding.use_weather
        summary: dict[str, object] = {
            "status": solved.status,
            "gap": solved.gap,
            "objective": solved.objective,
            "cash_cost": self.cash_cost,
            "cash_costs": {name: cost for name, cost in self.cash_costs.items() if cost or name == "import"},
            "other_costs": {
                "lost_load": self.lost_load_cost,
                "flexibility_incentive": 0.0 - incentives.flexibility_per_mwh * found.flexibility_held_kwh / 1000,
                "security_incentive": 0.0 - incentives.security_per_mwh * found.security_energy_kwh / 1000,
            },
            "verdict": say.verdict(day, risk, self.survival, schedule),
            "indices": found,
            "storm_risk": "window" if risk.windows else "unknown" if unknown else "none",
            "windows": risk.windows,
            "findings": gravest_first(findings),
            "iterations": [dict(zip(("lower", "upper", "seconds"), row, strict=True)) for row in solved.iterations],
            "worst_case": solved.worst_case,
        }
        up, down = flexibility(self.operation).device_kw
        voltages = [operation.flow.voltage_pu for operation in (self.operation, *(case for _, case in cases))]
        tables = {
            "devices": schedule.devices.assign(flex_up_kw=up.ravel(), flex_down_kw=down.ravel()),
            "buses": schedule.buses.assign(
                voltage_low_pu=np.nanmin(voltages, axis=0).ravel(), voltage_high_pu=np.nanmax(voltages, axis=0).ravel()
            ),
            "lines": schedule.lines,
            "vehicles": schedule.vehicles,
            "stays": schedule.stays,
            "steps": step_table(solved, self.operation, risk, self.exposures),
            "survival": self.survival,
        }
        return summary, tables | solved.tables
