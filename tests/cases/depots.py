"""What a depot's operator would count, from a plan's tables and its chargers' profiles."""

from types import SimpleNamespace

import pandas as pd


def starts(plan):
    """By stay: how often its charging begins."""
    rows = plan.tables["vehicles"].sort_values("time")
    charging = rows["p_kw"] < -1e-3
    return (charging & ~charging.groupby(rows["stay"]).shift(fill_value=False)).groupby(rows["stay"]).sum()


def most_at_once(plan):
    rows = plan.tables["vehicles"]
    return int(((rows["p_kw"].abs() > 1e-3) | (rows["q_kvar"].abs() > 1e-3)).groupby(rows["time"]).sum().max())
