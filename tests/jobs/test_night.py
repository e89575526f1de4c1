"""A storm warning at 02:00, nobody awake, a broker that restarts at 02:30 and an island at 04:00.

The site here is a battery with its own arithmetic. It knows Daybreak only through the broker.
"""

from datetime import timedelta

import pytest

from engine.jobs.live import Live
from tests.jobs.waiting import eventually
from tests.jobs.world import local
from tests.link.broker import Broker, Peer, needs_broker

CAPACITY_KWH, FLOOR_KWH, POWER_KW, EFFICIENCY, LOAD_KW, CRITICAL_KW = 400, 40, 150, 0.95, 100, 40
TURNS = ("00:00", "01:00", "02:00", "02:10", "02:30", "02:50", "03:00", "03:50", "04:00", "04:20")
NOW = "daybreak/clinic/now"
LINK = """
[mqtt]
host = "127.0.0.1"
port = {port}
inputs = [
    {{ topic = "site", path = "soc", quantity = "soc_percent", device = "store", max_age_seconds = 4000 }},
    {{ topic = "site", path = "island", quantity = "islanded", max_age_seconds = 4000 }},
]
"""
STANDING = '[approval]\nstanding = ["readiness", "island"]\nmax_extra_cost = 100\n'


class Night:
    def __init__(self, world, broker, standing):
        self.world, self.broker, self.peer = world, broker, Peer(broker.port)
        self.kwh, self.islanded, self.asked, self.log = 100.0, False, None, {}
        (world.site / "buses.csv").write_text(f"bus,kv,load_kw,critical_kw\n1,0.4,{LOAD_KW},{CRITICAL_KW}\n")
        (world.site / "batteries.csv").write_text(
            "name,bus,capacity_kwh,power_kw,grid_forming,initial_soc,end_soc\n"
            f"store,1,{CAPACITY_KWH},{POWER_KW},true,0.25,0.25\n"
        )
        with (world.site / "site.toml").open("a") as file:
            file.write(LINK.format(port=broker.port) + STANDING * standing)
        # Outages of one length, and only in the storm, keep the solves small.
        outages = {"survival_hours": 12, "repair_hours": 7, "repair_spread": 0, "min_branch_probability": 0.01}
        self.loop = world.loop(
            {f"islanding.{key}": value for key, value in outages.items()} | {"solver.method": "hsro"}
        )
        self.live = Live(world.store, lambda: world.now)

    def until(self, look):
        return eventually(lambda: self.live.beat(self.loop.site) or look(), 60)

    def turn(self):
        """The site reports, Daybreak does what is due, and the site hears the set-points."""
        world, now = self.world, self.world.now
        if self.peer:
            self.peer.send("site", {"soc": 100 * self.kwh / CAPACITY_KWH, "island": self.islanded})
            eventually(lambda: all(one.time == now for one in self.live.health().inputs), 60)
        self.live.beat(self.loop.site)
        plans = world.tick(self.loop)
        self.live.beat(self.loop.site)
        if self.peer:
            self.asked = self.until(lambda: (sent := self.peer.last(NOW)) == self.live.health().published and sent)
            self.check_set_points()
        for plan in plans:
            self.check_plan(plan)
        self.log[now] = self.asked, self.kwh

    def run_until(self, time):
        self.kwh, self.world.now = self.after(self.power_kw(), time - self.world.now), time

    def power_kw(self):
        """With no order the inverter rests, or in an island carries all that is connected."""
        ordered_kw = self.asked["devices"]["store"]["p_kw"] if self.peer else None
        return LOAD_KW * self.islanded if ordered_kw is None else ordered_kw

    def after(self, power_kw, time):
        drawn_kwh = power_kw * (1 / EFFICIENCY if power_kw > 0 else EFFICIENCY) * (time / timedelta(hours=1))
        return min(max(self.kwh - drawn_kwh, FLOOR_KWH), CAPACITY_KWH)

    def lasts_hours(self, kwh):
        return (kwh - FLOOR_KWH) * EFFICIENCY / CRITICAL_KW

    def check_plan(self, plan):
        true_kwh = self.after(self.power_kw(), max(plan.summary.start - self.world.now, timedelta()))
        assert plan.state.energy_kwh["store"] <= true_kwh + 0.1 and plan.state.islanded == self.islanded
        assert plan.tables["survival"]["critical_hours"].iloc[0] <= self.lasts_hours(true_kwh) + 0.05

    def check_set_points(self):
        asked, store = self.asked, self.asked["devices"]["store"]
        assert asked["islanded"] == self.islanded
        assert (asked["survival_hours"] or 0) <= self.lasts_hours(self.kwh) + 0.05
        if asked["plan_id"]:
            left = local(asked["valid_until"]) - self.world.now
            assert self.world.store.entry(asked["plan_id"]).approval and timedelta() < left <= timedelta(hours=1)
            most_kwh = self.after(0 if self.islanded else -POWER_KW, left)
            assert store["reserve_kwh"] - 0.1 <= store["target_kwh"] <= most_kwh + 0.1
            assert self.kwh > FLOOR_KWH or store["p_kw"] <= 0
            assert not self.islanded or asked["devices"]["grid"]["p_kw"] == 0


@needs_broker
@pytest.mark.parametrize("standing", [True, False])
def test_every_figure_of_a_stormy_night_is_one_that_the_site_could_deliver(world, tmp_path, standing):
    def at(time):
        return local(f"2021-03-16 {time}")

    with Broker(tmp_path) as broker:
        night = Night(world, broker, standing)
        try:
            (calm,) = world.tick(night.loop, "2021-03-15 23:00")
            world.store.approve(calm.id, "ann", world.now)
            night.asked = night.until(lambda: night.peer.last(NOW))
            for time in TURNS:
                night.run_until(at(time))
                if world.now == at("02:00"):
                    world.storms = [(at("04:00"), at("07:00"))]
                    world.sent.clear()
                if world.now == at("02:30"):
                    night.peer = night.peer.close()
                    broker.stop()
                    assert "broker" in night.until(lambda: world.store.status().link_failure)
                if world.now == at("02:50"):
                    broker.start()
                    night.peer = Peer(broker.port)
                    night.until(lambda: night.peer.on("homeassistant/device/daybreak_clinic/config"))
                night.islanded = world.now >= at("04:00")
                night.turn()
        finally:
            night.live.close()
            night.peer and night.peer.close()

    told = [notice.kind for notice in world.sent]
    (warned, _), (island, kwh) = night.log[at("02:10")], night.log[at("04:00")]
    assert world.store.status().link_failure is None and {"window_opened", "islanded"} <= set(told)
    assert told.index("window_opened") < told.index("plan_ready")
    uses = [act for act in world.store.record() if act.who == "standing approval"]
    assert told.count("self_approved") == len(uses)
    if standing:
        assert uses[-1].detail.startswith("Rule readiness") and uses[0].detail.startswith("Rule island")
        assert warned["fits"] and warned["plan_id"] != calm.id and island["fits"]
        # Full power for two hours, less the twenty minutes without a broker.
        assert kwh >= min(night.log[at("02:00")][1] + 100 / 60 * POWER_KW * EFFICIENCY, CAPACITY_KWH) - 20
        # The figure is that of the step's end, and may be cut to whole steps.
        assert island["survival_hours"] >= night.lasts_hours(island["devices"]["store"]["target_kwh"]) - 1
    else:
        assert not uses and "approval_needed" in told
        assert warned["plan_id"] == calm.id and [reason["code"] for reason in warned["reasons"]] == ["window"]
        assert island["plan_id"] is None and island["survival_hours"] is None
        assert "islanded" in [reason["code"] for reason in island["reasons"]]
