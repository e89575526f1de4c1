"""What a depot's operator would count, from a plan's tables and its chargers' profiles."""

from types import SimpleNamespace
from unittest.mock import patch

import pandas as pd

from engine.store.exports.chargers import ocpp_document


def starts(plan):
    """By stay: how often its charging begins."""
    rows = plan.tables["vehicles"].sort_values("time")
    charging = rows["p_kw"] < -1e-3
    return (charging & ~charging.groupby(rows["stay"]).shift(fill_value=False)).groupby(rows["stay"]).sum()


def most_at_once(plan):
    rows = plan.tables["vehicles"]
    return int(((rows["p_kw"].abs() > 1e-3) | (rows["q_kvar"].abs() > 1e-3)).groupby(rows["time"]).sum().max())


def profiles(plan):
    """The OCPP 1.6 messages, and the watts that they allow: by each instant at which one changes, and vehicle."""
    approved = SimpleNamespace(approval="yes")
    with patch("engine.store.exports.chargers.identity", return_value={}):
        part = ocpp_document(plan, approved, "1.6")["versions"]["1.6"]
    limits = {}
    for message in part["messages"]:
        schedule = message["payload"]["csChargingProfiles"]["chargingSchedule"]
        orders = {one["startPeriod"]: one["limit"] for one in schedule["chargingSchedulePeriod"]}
        watts = pd.Series(orders | {schedule["duration"]: 0})
        limits[message["vehicle"]] = watts.set_axis(
            pd.Timestamp(schedule["startSchedule"]) + pd.to_timedelta(watts.index, "s")
        )
    return part, pd.concat(limits, axis=1, sort=True).ffill().fillna(0)
