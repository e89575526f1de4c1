"""What the utility forbids: that some devices export, and that some batteries charge from the grid."""

import numpy as np

from engine.assets import KINDS
from engine.assets.kind import Model
from engine.assets.storage import band_kwh, end_target_kwh
from engine.model.data import PlanData, Scenario
from engine.model.program import Sheet
from engine.site.schema import GRID, Site


def _bars(site: Site) -> tuple[bool, list[int]]:
    """Whether any device may not export, and the stores that may not charge from the grid."""
    stores = [i for i, store in enumerate(site.storage) if not getattr(store, "charge_from_grid", True)]
    return not all(getattr(device, "may_export", True) for device in site.devices), stores


def _resellers(site: Site) -> list[int]:
    """The stores that may export, at a site where they could pass on what a generator may not."""
    if all(unit.may_export or unit.standby_only for unit in site.generators):
        return []
    return [i for i, store in enumerate(site.storage) if getattr(store, "may_export", True)]


def equations(m: Model, data: PlanData) -> None:
    site, (no_export, own_only) = data.site, _bars(data.site)
    if not (no_export or own_only):
        return
    m.feeding_kw = m.given(m.grid)
    exporting = direct = generated = m.feeding_kw[0]
    for kind in (kind for kind in KINDS if kind.output):
        for i, bus in enumerate(kind.output_buses(data).tolist()):
            kw = m.scaled(m.component(kind.output)[i], "on_grid", bus)
            if kind.in_island == "pool" or getattr(kind.devices(site)[i], "may_export", True):
                exporting = exporting + kw
                if kind.in_island != "store":
                    direct = direct + kw
            if kind.in_island not in ("store", "pool"):
                generated = generated + kw

    @m.Constraint(m.grid)
    def grid_export_sources(m: Model, _: int) -> Model:
        """No more is sold than the devices give that may export."""
        return m.export_kw[0] <= exporting if no_export else m.SKIP

    @m.Constraint(m.grid)
    def grid_own_charging(m: Model, _: int) -> Model:
        """Batteries that may not charge from the grid take no more than the site generates."""
        at = data.network.buses_of(site.storage).tolist()
        return (
            sum(m.scaled(m.store_charge_kw[i], "on_grid", at[i]) for i in own_only) <= generated if own_only else m.SKIP
        )

    if resellers := _resellers(site):
        _resale(m, data, resellers, direct)


def _resale(m: Model, data: PlanData, resellers: list[int], direct_kw: Model) -> None:
    """Each store has an account of the energy that it may sell. `direct_kw` may be sold, and comes from no store."""
    m.resellers = m.indices(len(resellers))
    m.decisions(m.resellers, "sellable_kwh", "sellable_in_kw", "sellable_out_kw")

    @m.Constraint(m.resellers)
    def resale_balance(m: Model, r: int) -> Model:
        """The account has the store's losses."""
        into, out, _ = data.site.storage[resellers[r]].losses
        gain = into * m.sellable_in_kw[r] - m.sellable_out_kw[r] / out
        return m.sellable_kwh[r] == m.before(m.sellable_kwh[r]) + gain * data.hours

    @m.Constraint(m.resellers)
    def resale_charging(m: Model, r: int) -> Model:
        """It grows only as the store charges."""
        return m.sellable_in_kw[r] <= m.store_charge_kw[resellers[r]]

    @m.Constraint(m.grid)
    def resale_sources(m: Model, _: int) -> Model:
        """What is sold or put on an account was bought, comes from a device that may export, or is off an account."""
        kept_kw = sum(m.sellable_in_kw[r] - m.sellable_out_kw[r] for r in m.resellers)
        return m.export_kw[0] + kept_kw <= m.import_kw[0] + direct_kw


def fill(sheet: Sheet, scenario: Scenario) -> None:
    if any(_bars(scenario.data.site)):
        on_grid = scenario.topology.on_grid
        sheet.only(scenario.case.up([GRID]), "grid_export_sources", "grid_own_charging")
        sheet.profile("on_grid", on_grid)
        sheet.give("feeding_kw", (np.maximum(-scenario.load_kw, 0) * on_grid).sum(axis=1, keepdims=True))
    if resellers := _resellers(scenario.data.site):
        _fill_resale(sheet, scenario, resellers)


def _fill_resale(sheet: Sheet, scenario: Scenario, resellers: list[int]) -> None:
    data, trunk = scenario.data, not scenario.case.outage
    sheet.only(trunk, "sellable_kwh", "resale_balance")
    flows = ("sellable_in_kw", "sellable_out_kw", "resale_charging", "resale_sources")
    sheet.only(scenario.case.up([GRID]) & trunk, *flows)
    floor_kwh = band_kwh(data)[0]
    start_kwh = np.maximum(scenario.start.store_kwh - floor_kwh, 0)[resellers]
    sheet.start("sellable_kwh", start_kwh)
    # Else each day would sell what it starts with, and have the generator make up the end target.
    left_kwh = np.minimum(start_kwh, (end_target_kwh(data) - floor_kwh)[resellers])
    sheet.bound("sellable_kwh", scenario.last_step * left_kwh, np.inf)
