"""What the audit found, as a refusal to publish or as findings."""

from engine import words
from engine.errors import DaybreakError
from engine.model.data import PlanData
from engine.physics.audit import Violation
from engine.records import Finding, Severity

Advice = tuple[Severity, str, str]
_OVERLOAD: Advice = (
    "critical",
    "Protection may trip.",
    "Lower the load in those hours, or check the rating in the site.",
)
_RESERVE: Advice = (
    "warning",
    "An outage then would be met with less than planned.",
    "Charge earlier, or run a drill for that hour.",
)
ADVICE: dict[str, Advice] = {
    "voltage_band": (
        "warning",
        "Equipment there may run badly or trip. The plan uses the support that pays, and sheds no load for a band.",
        "Check the band in buses.csv, or raise the station's voltage or add reactive support.",
    ),
    "line_rating": _OVERLOAD,
    "station_rating": _OVERLOAD,
    "import_limit": _OVERLOAD,
    "export_limit": _OVERLOAD,
    "power_factor": (
        "warning",
        "The network operator may charge for it.",
        "Add reactive support, or accept the charge.",
    ),
    "reserve": _RESERVE,
    "vehicle_reserve": _RESERVE,
    "end_target": ("warning", "The next plan starts with less.", "Accept it, or lower end_soc for that store."),
    "store_recovering": (
        "warning",
        "The plan starts from its true state and brings it back as fast as it can.",
        "Check why it left its band.",
    ),
    "store_leaking": ("warning", "Nothing can charge it then.", "Check that it can stand that, or raise min_soc."),
    "must_run": (
        "warning",
        "Whatever depends on it, such as heat, is short then.",
        "Check its fuel, its permitted hours, and that its output has somewhere to go.",
    ),
    "no_export": ("critical", "Reverse-power protection may trip.", "Turn it down or stop it in those hours."),
    "resale": ("warning", "That may break the terms of its connection.", "Discharge it less in those hours."),
    "grid_charging": ("warning", "That may break the terms of its connection.", "Charge it less in those hours."),
    "least_output": ("warning", "A light load wears the engine.", "Add load to its island, or keep those hours short."),
    "min_up": ("warning", "A short run wears the engine.", "Check its fuel and planned outages."),
    "spinning_reserve": ("warning", "A sudden rise in load may not be met.", "Bring another generator into service."),
    "elastic_short": ("warning", "Its work will not be finished in time.", "Widen its time window, or raise max_kw."),
}
_MISMATCH: Advice = (
    "warning",
    "The unit that leads the island makes up what the plan's linear model misses.",
    "Leave it some margin in those hours.",
)
# A finding of its own lists the vehicles and their missing energy.
SAID_ELSEWHERE = ("vehicle_target",)


class AuditError(DaybreakError):
    pass


def _in_names(data: PlanData, violation: Violation) -> str:
    """The audit knows a bus by its id alone."""
    if violation.code != "voltage_band":
        return violation.message
    worst = violation.subjects[0]
    return violation.message.replace(f": {worst}", f": {words.bus(data.site, worst)}", 1)


def accept(data: PlanData, violations: list[Violation]) -> list[Finding]:
    """Stop at anything that can never be published; the rest become findings."""
    fatal = [violation.message for violation in violations if violation.fatal]
    if fatal:
        raise AuditError("The schedule failed its audit, so it was not published. " + " ".join(fatal))
    findings = []
    for violation in violations:
        if violation.code not in SAID_ELSEWHERE:
            severity, consequence, action = ADVICE.get(violation.code, _MISMATCH)
            findings.append(
                Finding(
                    code=violation.code,
                    severity=severity,
                    cause=_in_names(data, violation),
                    consequence=consequence,
                    action=action,
                    start=min(violation.times, default=None),
                    end=max(violation.times) + data.forecast.step if violation.times else None,
                    subjects=violation.subjects,
                )
            )
    return findings
