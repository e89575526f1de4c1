"""Standing approval and the end of an approval, on plans whose numbers are written down."""

from dataclasses import replace

import pytest
from pydantic import ValidationError

from engine.assess.plan import Readiness
from engine.jobs.notices import Notifier
from engine.jobs.standing import approve_standing
from engine.records import Finding
from engine.site.operations import Approval
from engine.site.state import State
from tests.store.handmade import HOUR, START, plan, site

NOW = START.to_pydatetime()
GRAVE = [Finding(code="x", severity="critical", cause="Load is shed.", consequence="It is dark.", action="Look.")]
READINESS = {"standing": ["readiness"], "max_extra_cost": 20}
EVERY = {"standing": ["readiness", "island", "no_critical_finding"], "max_extra_cost": 1e6}


def costed(plan_id, cost=0.0, kwh=100.0, island=False, **summary):
    """It costs `cost` more than the calm plan, and holds `kwh` from its first step on."""
    figures = dict.fromkeys(Readiness.model_fields, 1.0) | {"cash_cost": cost}
    made = plan(plan_id, created=START - HOUR / (2 if plan_id == "calm" else 4), readiness=figures, **summary)
    made.tables["steps"] = made.tables["steps"].assign(cash_cost=5 + cost / 24, islanded=island)
    made.tables["devices"].loc[made.tables["devices"]["device"] == "store", "energy_kwh"] = kwh
    return replace(made, state=State(islanded=island))


@pytest.mark.parametrize(
    ("rules", "new", "islanded", "why"),
    [
        ({}, {"kwh": 200}, False, None),
        (READINESS, {"kwh": 200, "cost": 19}, False, "Rule readiness: it adds 19.00 EUR, within 20.00."),
        (READINESS, {"kwh": 200, "cost": 21}, False, None),
        (READINESS, {"kwh": 60}, False, None),
        (READINESS, {"island": True}, True, None),
        ({"standing": ["island"]}, {"kwh": 200}, False, None),
        ({"standing": ["island"]}, {"island": True, "findings": GRAVE}, True, "Rule island: the site is islanded."),
        ({"standing": ["no_critical_finding"]}, {}, False, "Rule no_critical_finding: it has none."),
        ({"standing": ["no_critical_finding"]}, {"findings": GRAVE}, False, None),
        (EVERY, {"kwh": 200}, True, None),
        (EVERY, {"island": True}, False, None),
    ],
)
def test_only_what_a_rule_covers_approves_itself_and_each_use_is_told(world, rules, new, islanded, why):
    store, described = world.store, site().with_settings(approval=Approval(**rules))
    store.save(costed("calm", windows=[]))
    store.approve("calm", "ann", NOW)
    store.save(costed("new", **new))
    store.save_state(State(islanded=islanded), "scada", described, NOW)
    for _ in range(2):
        approve_standing(described, store, NOW)
        Notifier(store, world.send).deliver(described.settings, NOW, described)
    uses = [(act.subject, act.detail) for act in store.record() if act.who == "standing approval"]
    assert uses == ([("new", why)] if why else []) and store.approved(NOW).id == ("new" if why else "calm")
    assert [notice.kind for notice in world.sent].count("self_approved") == len(uses)


def test_nobodys_own_assumptions_approve_themselves(world):
    world.store.save(costed("new", kwh=200), {"adjust.load_scale": 0.5})
    assert approve_standing(site().with_settings(approval=Approval(**EVERY)), world.store, NOW) is None


def test_readiness_needs_a_stated_cost():
    with pytest.raises(ValidationError, match="max_extra_cost"):
        Approval(standing=["readiness"])


def test_an_approval_is_told_before_it_runs_out_and_once_more_when_it_has(world):
    world.store.save(plan("calm", hours=8))
    world.store.approve("calm", "ann", NOW)
    world.store.save(plan("next", created=START))
    titles = []
    for hours in (3, 4.5, 5, 8.1, 9):
        Notifier(world.store, world.send).deliver(site().settings, NOW + hours * HOUR, site())
        titles.append([notice.title for notice in world.sent if notice.kind == "approval_ending"])
    assert list(map(len, titles)) == [0, 1, 1, 2, 2] and "has run out" in titles[-1][1]
    assert all("Approve plan next" in notice.body for notice in world.sent if notice.kind == "approval_ending")
