"""The OCPP 1.6 messages, sent in order to a charger on loopback that stacks profiles as section 5.16.3 says."""

import asyncio
import json

import pandas as pd
import pytest
from ocpp.charge_point import camel_to_snake_case
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve

from engine.store.exports import download
from tests.store.handmade import HOUR, START, plan

MINUTE = HOUR / 60


class Charger(ChargePoint):
    profiles = ()

    @on("SetChargingProfile")
    def set_profile(self, connector_id, cs_charging_profiles):
        def slot(connector, profile):
            return connector, profile["stack_level"], profile["charging_profile_purpose"]

        new = cs_charging_profiles
        kept = [
            (connector, old)
            for connector, old in self.profiles
            if old["charging_profile_id"] != new["charging_profile_id"]
            and slot(connector, old) != slot(connector_id, new)
        ]
        self.profiles = [*kept, (connector_id, new)]
        return call_result.SetChargingProfile("Accepted")

    def limit_w(self, time):
        """That of the highest profile which is valid then. None is no limit."""
        for _, profile in sorted(self.profiles, key=lambda pair: -pair[1]["stack_level"]):
            schedule = profile["charging_schedule"]
            seconds = (time - pd.Timestamp(schedule["start_schedule"])).total_seconds()
            valid = pd.Timestamp(profile["valid_from"]) <= time < pd.Timestamp(profile["valid_to"])
            if valid and 0 <= seconds < schedule["duration"]:
                begun = [one for one in schedule["charging_schedule_period"] if one["start_period"] <= seconds]
                return float(begun[-1]["limit"])
        return None


async def charger_after(messages):
    done = asyncio.Event()

    async def central_system(socket):
        system = ChargePoint("system", socket)
        listening = asyncio.create_task(system.start())
        try:
            for message in messages:
                await system.call(call.SetChargingProfile(**camel_to_snake_case(message["payload"])), suppress=False)
        finally:
            listening.cancel()
            done.set()

    async with serve(central_system, "127.0.0.1", 0, subprotocols=["ocpp1.6"]) as server:
        address = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with connect(address, subprotocols=["ocpp1.6"], proxy=None) as socket:
            charger = Charger("charger", socket)
            listening = asyncio.create_task(charger.start())
            await done.wait()
            listening.cancel()
    return charger


def messages_of(store, made):
    store.save(made)
    store.approve(made.id, "ann")
    return json.loads(download(store, made.id, "ocpp", ocpp_version="1.6").data)["versions"]["1.6"]["messages"]


def with_three_stays(plan_id, kw):
    made = plan(plan_id, hours=41)
    stays, rows = made.tables["stays"], made.tables["vehicles"].assign(p_kw=[-kw, -kw / 2, 0, -1.5])
    shifts = list(enumerate([0 * HOUR, 12 * HOUR, 30 * HOUR]))
    made.tables["vehicles"] = pd.concat([rows.assign(stay=n, time=rows["time"] + shift) for n, shift in shifts])
    made.tables["stays"] = pd.concat(
        [stays.assign(stay=n, **{end: stays[end] + shift for end in ("arrival", "departure")}) for n, shift in shifts]
    )
    return made


def test_every_stay_keeps_its_limits_and_a_later_plan_replaces_them(store):
    first, later = (messages_of(store, with_three_stays(name, kw)) for name, kw in (("p1", 11), ("p2", 7)))
    for messages, watts in ((first, 11_000), (first + later, 7000)):
        charger = asyncio.run(charger_after(messages))
        for arrival in (1, 13, 31):
            limits = [charger.limit_w(START + (arrival + hour + 0.5) * HOUR) for hour in range(4)]
            assert limits == [watts, watts / 2, 0, 1500]
        assert charger.limit_w(START) is None and len(charger.profiles) == 1


def test_a_later_plan_keeps_the_limits_in_force_before_its_start_and_after_its_end(store):
    first = messages_of(store, with_three_stays("p1", 11))
    # Made at 1.25 h, in the middle of a stay, for the six hours from 2 h.
    made = plan("p2", START + 2 * HOUR, hours=6, created=START + 1.25 * HOUR)
    made.tables["stays"]["arrival"] = START + HOUR
    charger = asyncio.run(charger_after(first + messages_of(store, made)))
    limits = [charger.limit_w(START + hours * HOUR) for hours in (1.25, 1.99, 2, 3.5, 7.5, 13.5, 14.5, 31.5)]
    assert limits == [11_000, 11_000, 0, 7400, 0, 11_000, 5500, 11_000] and len(charger.profiles) == 1


def test_the_examples_vehicles_get_the_energy_that_was_planned(store, storm_plan):
    messages, rows = messages_of(store, storm_plan), storm_plan.tables["vehicles"]
    assert len(messages) == len(rows.groupby(["vehicle", "lot"]))
    stays = storm_plan.tables["stays"].groupby("vehicle").size()
    for name in stays.sort_values(kind="stable").index[-3:]:
        charger = asyncio.run(charger_after([message for message in messages if message["vehicle"] == name]))
        minutes = pd.date_range(storm_plan.summary.start, storm_plan.summary.end, freq=MINUTE, inclusive="left")
        allowed_kwh = sum(charger.limit_w(time) or 0 for time in minutes) / 60_000
        planned_kwh = -rows.loc[rows["vehicle"] == name, "p_kw"].clip(upper=0).sum() * storm_plan.forecast.step_hours
        assert stays[name] > 1 and allowed_kwh == pytest.approx(planned_kwh, abs=0.2)
