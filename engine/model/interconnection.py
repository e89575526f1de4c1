"""What the utility forbids: that some devices export, and that some batteries charge from the grid."""

import numpy as np

from engine.assets import KINDS
from engine.assets.kind import Model
from engine.model.data import PlanData, Scenario
from engine.model.program import Sheet
from engine.site.schema import GRID, Site


def _bars(site: Site) -> tuple[bool, list[int]]:
    """Whether any device may not export, and the stores that may not charge from the grid."""
    stores = [i for i, store in enumerate(site.storage) if not getattr(store, "charge_from_grid", True)]
    return not all(getattr(device, "may_export", True) for device in site.devices), stores


def equations(m: Model, data: PlanData) -> None:
    site, (no_export, own_only) = data.site, _bars(data.site)
    if not (no_export or own_only):
        return
    m.feeding_kw = m.given(m.grid)
    exporting, generated = m.feeding_kw[0], m.feeding_kw[0]
    for kind in (kind for kind in KINDS if kind.output):
        for i, bus in enumerate(kind.output_buses(data).tolist()):
            kw = m.scaled(m.component(kind.output)[i], "on_grid", bus)
            if kind.in_island == "pool" or getattr(kind.devices(site)[i], "may_export", True):
                exporting = exporting + kw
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


def fill(sheet: Sheet, scenario: Scenario) -> None:
    if any(_bars(scenario.data.site)):
        on_grid = scenario.topology.on_grid
        sheet.only(scenario.case.up([GRID]), "grid_export_sources", "grid_own_charging")
        sheet.profile("on_grid", on_grid)
        sheet.give("feeding_kw", (np.maximum(-scenario.load_kw, 0) * on_grid).sum(axis=1, keepdims=True))
