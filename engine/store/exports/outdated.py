"""A plan as it may be shown once the facts have overtaken it: without a word on how long anything lasts."""

import re
from dataclasses import replace

from engine.assess.plan import Plan
from engine.records import Finding
from engine.store.schema import Entry

WITHHELD = "survival_withheld"
"""The code of the finding that says why."""
_HOW_LONG = re.compile(
    r"\b((?<!the )\w*lasts?|lost|until|empty|(arrive|refill) by|runs? (out|dry)|none of it critical)\b", re.I
)
_UNTOLD = "This plan's survival figures no longer hold."


def withheld(plan: Plan, why: str) -> Plan:
    """The plan itself if there is no `why`."""
    if not why:
        return plan
    action = "Deal with the cause, or plan again."
    told = Finding(code=WITHHELD, severity="warning", cause=why, consequence=_UNTOLD, action=action)
    changes = {
        "verdict": verdict_instead(why),
        "survival": None,
        "island": None,
        "indices": plan.summary.indices.model_copy(update={"critical_survival_hours": None}),
        "findings": (told, *filter(None, map(_without_times, plan.summary.findings))),
    }
    tables = {name: rows.iloc[:0] if name in ("survival", "chances") else rows for name, rows in plan.tables.items()}
    return replace(plan, summary=plan.summary.model_copy(update=changes), tables=tables)


def withheld_entry(entry: Entry, why: str) -> Entry:
    return replace(entry, verdict=verdict_instead(why), critical_survival_hours=None) if why else entry


def is_withheld(plan: Plan) -> bool:
    return any(one.code == WITHHELD for one in plan.summary.findings)


def verdict_instead(why: str) -> str:
    return f"{why} {_UNTOLD}"


def _without_times(finding: Finding) -> Finding | None:
    """A critical one stays whatever is left of it, since matters are now no better."""
    cause, consequence, action = (
        " ".join(part for part in re.split(r"(?<=\.) ", text) if not _HOW_LONG.search(part))
        for text in (finding.cause, finding.consequence, finding.action)
    )
    if (cause, consequence, action) == (finding.cause, finding.consequence, finding.action):
        return finding
    if finding.severity != "critical" and (not cause or finding.code == "falling_fast"):
        return None
    kept = {"cause": cause or "Critical load is at risk.", "consequence": consequence or _UNTOLD}
    return finding.model_copy(update=kept | {"action": action or "Plan again."})
