"""Tanks: what is burnt and delivered, their size, and the fuel that is kept for outages."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Array
from engine.assets.kind import Model

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario
    from engine.model.program import Sheet

# With no more fuel than this a unit cannot run at all, not even to lead an island at no output.
DRY_KWH = 1e-3


def equations(m: Model, data: PlanData) -> None:
    tanks = data.site.tanks
    m.fuel_kwh, m.turned_away_kwh = m.decision(m.generators), m.decision(m.generators)
    m.delivered_kwh = m.given(m.generators)

    def burnt_kwh(tank: int) -> Model:
        return data.hours * sum(
            float(tanks.rate[g]) * (m.generator_kw[g] + float(tanks.idle_kw[g]) * (m.on[g] - m.failed[g]))
            for g in np.flatnonzero(tanks.at == tank).tolist()
        )

    @m.Constraint(m.generators)
    def generator_fuel_balance(m: Model, g: int) -> Model:
        """Fuel is a store that only a delivery fills."""
        return m.fuel_kwh[g] == m.before(m.fuel_kwh[g]) + m.delivered_kwh[g] - m.turned_away_kwh[g] - burnt_kwh(g)

    @m.Constraint(m.generators)
    def generator_tank_size(m: Model, g: int) -> Model:
        """A delivery fills the tank at most."""
        return m.fuel_kwh[g] + burnt_kwh(g) <= float(tanks.size_kwh[g]) if np.isfinite(tanks.size_kwh[g]) else m.SKIP

    @m.Constraint(m.generators)
    def generator_fuel_floor(m: Model, g: int) -> Model:
        """On the grid a unit runs only while that leaves the fuel which is kept for outages."""
        floor = float(tanks.floor_kwh[tanks.at[g]])
        return m.fuel_kwh[int(tanks.at[g])] >= floor * (m.on[g] - m.failed[g]) if floor else m.SKIP


def _delivered_kwh(scenario: Scenario) -> Array:
    data, case = scenario.data, scenario.case
    delivered = data.delivered_kwh[case.span].copy()
    if case.outage and not case.announced:
        delivered[1:] = 0
    if case.start > data.steps:
        delivered[0] += data.delivered_kwh[data.steps : case.start].sum(axis=0)
    return delivered


def fuelled(scenario: Scenario) -> Array:
    """By step and unit: whether there can be any fuel for it."""
    data, case, tanks = scenario.data, scenario.case, scenario.data.site.tanks
    # A branch's tank is the trunk's, which may have been filled since the plan began.
    earlier = data.delivered_kwh[: case.start].sum(axis=0) * case.outage
    on_hand = (scenario.start.fuel_kwh + earlier + _delivered_kwh(scenario).cumsum(axis=0))[:, tanks.at]
    return np.asarray(on_hand > DRY_KWH + tanks.floor_kwh[tanks.at] * scenario.on_grid(data.site.generators))


def fill(sheet: Sheet, scenario: Scenario) -> None:
    site, start, delivered = scenario.data.site, scenario.start.fuel_kwh, _delivered_kwh(scenario)
    tanks, limited, on_grid = site.tanks, np.isfinite(start), scenario.on_grid(site.generators)
    sheet.give("delivered_kwh", delivered)
    sheet.only(limited, "fuel_kwh", "generator_fuel_balance")
    sheet.start("fuel_kwh", np.where(limited, start, 0), limited)
    sheet.only((delivered > 0) & np.isfinite(tanks.size_kwh), "turned_away_kwh", "generator_tank_size")
    sheet.bound("turned_away_kwh", 0, delivered)
    sheet.only(on_grid, "generator_fuel_floor")
    if not scenario.case.outage:
        # Until an island draws on it the floor is a plain bound, which a relaxed commitment cannot slip under.
        untouched = (~on_grid @ tanks.draws).cumsum(axis=0) == 0
        sheet.bound("fuel_kwh", np.minimum(tanks.floor_kwh, start) * untouched)
