"""Series that several figures and pages take from a plan's tables."""

import pandas as pd

from engine.assess.plan import Plan
from engine.assets import Device, asset_tables
from engine.site.schema import Site

# In the order in which they are stacked. The registry's other kinds follow.
KINDS = dict.fromkeys(("grid", "pv", "wind", "generator", "battery", "spring", "ev_lot", "elastic_load"), "Grid") | {
    row.kind: row.plural for row in asset_tables().values() if issubclass(row, Device)
}
STORES = ("battery", "spring")


def total(table: pd.DataFrame, column: str) -> pd.Series:
    """The sum at each step; unknown where no row has a value."""
    return table[column].astype(float).groupby(table["time"]).sum(min_count=1)


def of_kind(devices: pd.DataFrame, *kinds: str) -> pd.DataFrame:
    return devices[devices["kind"].isin(kinds)]


def stored_kwh(plan: Plan, rows: pd.DataFrame) -> pd.Series:
    """The energy in these batteries and springs at each step's end, led by what they start with."""
    names = set(rows["device"])
    first = sum(
        plan.state.energy_kwh.get(unit.name, unit.initial_soc * unit.capacity_kwh)
        for unit in plan.site.storage
        if unit.name in names
    )
    return pd.concat([pd.Series([first], [plan.forecast.start - plan.forecast.step]), total(rows, "energy_kwh")])


def fuel(site: Site, rows: pd.DataFrame) -> tuple[pd.Series, pd.Series, str]:
    """What these generators' tanks hold together and must hold, in the tanks' own unit if they have one in common."""
    measures = {name: site.tanks.measure(name) for name in rows["device"].unique()}
    symbols = {symbol for _, symbol in measures.values()}
    per_unit = rows["device"].map({name: kwh for name, (kwh, _) in measures.items()}) if len(symbols) == 1 else 1
    rows = rows.assign(held=rows["energy_kwh"] / per_unit, reserve=rows["reserve_kwh"] / per_unit)
    return total(rows, "held"), total(rows, "reserve"), symbols.pop() if len(symbols) == 1 else "kWh"


def by_step(plan: Plan) -> pd.DataFrame:
    return plan.tables["steps"].set_index("time")


def prices_estimated(plan: Plan) -> pd.Series:
    return plan.forecast.series["price_estimated"].iloc[: plan.forecast.steps].astype(bool)


def live_voltages(buses: pd.DataFrame) -> pd.DataFrame:
    """The `min` and `max` at each step over buses that are not dark."""
    return buses["voltage_pu"].where(buses["voltage_pu"] > 0).groupby(buses["time"]).agg(["min", "max"])


def is_flexible(plan: Plan) -> bool:
    """Whether the site has what the flexibility indices count."""
    return bool(plan.site.springs or len(plan.tables["stays"]))


def finds_energy(plan: Plan) -> bool:
    """Whether it has what security energy counts, and a grid from which that would else be bought."""
    return plan.site.has_grid and (is_flexible(plan) or bool(plan.site.renewables or plan.site.shiftable_loads))


def grid_proviso(plan: Plan) -> str:
    """What the schedule's cost takes for granted, as the end of a sentence."""
    islanded = plan.tables["steps"]["islanded"].astype(bool)
    if islanded.all():
        return ""
    if islanded.iloc[0]:
        return ", if the grid is back when expected"
    return ", if the grid is off only as announced" if islanded.any() else ", if the grid holds"


def survival_class(plan: Plan) -> str:
    """Whose survival leads: `critical`, or `all` on a site that marks no load as critical."""
    return "critical" if any(bus.critical_kw > 0 for bus in plan.site.buses) else "all"


def survival_step(plan: Plan) -> pd.Timedelta:
    """A plan of the first release has a row for each hour."""
    return plan.forecast.step if len(plan.tables["survival"]) == plan.forecast.steps else pd.Timedelta(hours=1)


def survival(plan: Plan) -> pd.DataFrame:
    """By start: `hours` and `at_least` of the leading class, the expected `outage_hours`, if that is `short`, if it
    needs a black start (`rough`), and if there is a grid to lose (`connected`)."""
    table = plan.tables.get("survival")
    if table is None or table.empty:
        return pd.DataFrame()
    table, lead = table.set_index("time"), survival_class(plan)
    hours, at_least = table[f"{lead}_hours"].astype(float), table[f"{lead}_at_least"].eq(True)
    expected = by_step(plan)["outage_hours"].reindex(table.index)
    return table.assign(
        hours=hours,
        at_least=at_least,
        rough=(table["black_start"] if "black_start" in table else ~table["smooth"].eq(True)) & (hours > 0),
        connected=~by_step(plan)["islanded"].astype(bool).reindex(table.index) | ("black_start" not in table),
        outage_hours=expected,
        short=(hours < expected - 1e-6) & ~at_least & (lead == "critical"),
    )
