"""The connection: energy, the day-ahead position and reactive power. Demand charges are in demand.py."""

import numpy as np

from engine.assets.kind import Model, facets
from engine.model.data import PlanData, Scenario
from engine.model.program import Sheet
from engine.site.schema import GRID

CASH_TERMS = ("import", "export", "deviation", "demand_charge", "reactive")
SIDES = facets(8)
FLOWS = ("import_kw", "export_kw", "import_kvar", "export_kvar")
POSITION = ("position_kw", "over_position_kw", "under_position_kw")


def equations(m: Model, data: PlanData) -> None:
    grid = data.settings.grid
    m.decisions(m.grid, *FLOWS, *POSITION, "excess_kvar")
    m.inject(data.network.root, m.import_kw[0] - m.export_kw[0], m.import_kvar[0] - m.export_kvar[0])
    m.either("import_kw", "export_kw")
    active, reactive = m.import_kw[0] + m.export_kw[0], m.import_kvar[0] + m.export_kvar[0]

    @m.Constraint(m.grid, range(len(SIDES)))
    def grid_rating(m: Model, _: int, side: int) -> Model:
        """The station keeps its rating."""
        a, b = SIDES[side]
        return a * active + b * reactive <= grid.rating_kva if grid.rating_kva else m.SKIP

    @m.Constraint(m.grid)
    def grid_power_factor(m: Model, _: int) -> Model:
        """Reactive power stays in proportion to active power, or pays. Losses give no credit, so none are invented."""
        if not grid.min_power_factor:
            return m.SKIP
        return reactive <= float(np.tan(np.arccos(grid.min_power_factor))) * (active - m.lost_kw) + m.excess_kvar[0]

    @m.Constraint(m.grid)
    def grid_deviation(m: Model, _: int) -> Model:
        """What flows is the position plus a deviation."""
        return m.import_kw[0] - m.export_kw[0] == m.position_kw[0] + m.over_position_kw[0] - m.under_position_kw[0]


def fill(sheet: Sheet, scenario: Scenario) -> None:
    data, case, grid = scenario.data, scenario.case, scenario.data.settings.grid
    up, trunk, tie = case.up([GRID]), not case.outage, data.penalties.tie_per_kwh * data.hours
    buy, sell = case.buy_per_kwh[case.span, None] * data.hours, case.sell_per_kwh[case.span, None] * data.hours
    most_in, most_out = (data.ceiling_kw if kw is None else kw for kw in (grid.import_limit_kw, grid.export_limit_kw))
    sheet.only(up, *FLOWS, "grid_rating")
    sheet.bound("import_kw", 0, most_in)
    sheet.bound("export_kw", 0, most_out)
    sheet.price("import", "import_kw", buy)
    sheet.price("export", "export_kw", -sell)
    sheet.price("tie_break", "export_kw", tie)
    for name in ("import_kvar", "export_kvar"):
        sheet.price("reactive", name, grid.reactive_price_per_mvarh / 1000 * data.hours)
    sheet.only(up & trunk & (grid.min_power_factor > 0), "excess_kvar", "grid_power_factor")
    sheet.price("bands", "excess_kvar", data.penalties.store_per_kwh * data.hours / 2)

    times = data.forecast.times[case.span]
    agreed = np.array([[data.state.position_kw.get(time, np.nan)] for time in times] if grid.trades else np.nan)
    sheet.only(trunk and grid.trades, *POSITION, "grid_deviation")
    unset = np.isnan(agreed)
    sheet.bound("position_kw", np.where(unset, -most_out * up, agreed), np.where(unset, most_in * up, agreed))
    for name in POSITION[1:]:
        sheet.price("deviation", name, grid.deviation_factor * np.abs(buy))
