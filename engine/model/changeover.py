"""The headroom with which an island takes over from the grid within the accepted break, where the site asks for it."""

import numpy as np

from engine.arrays import Array, column
from engine.assets.generator import DRY_KWH
from engine.assets.storage import band_kwh
from engine.model.data import Scenario
from engine.model.floors import at_least, with_rows, with_shortfalls
from engine.model.program import Program, Rows
from engine.site.schema import Site

# A store with less than this left gives no headroom.
BRIDGE_HOURS = 1 / 60
# For the losses and reactive power that a balance over the whole site misses.
MARGIN = 0.02


def can_take_over(site: Site) -> bool:
    """Whether any grid-forming unit may be running when the grid is lost, or starts in time."""
    in_time = site.settings.islanding.starts_in_time
    return any(store.grid_forming for store in site.storage) or any(
        unit.grid_forming and (not unit.standby_only or in_time(unit.start_delay_minutes)) for unit in site.generators
    )


def with_headroom(program: Program, scenario: Scenario) -> Program:
    data, span = scenario.data, scenario.case.span
    site, rules = data.site, data.settings.islanding
    wanted = np.asarray(scenario.topology.on_grid.any(axis=1)) & (
        rules.change_over == "always" or data.risk.in_window[span]
    )
    if rules.change_over == "any" or not wanted.any() or not can_take_over(site):
        return program
    stores = scenario.usable(site.storage) * column(site.storage, "grid_forming")
    fuelled = scenario.start.fuel_kwh[site.tanks.at] > DRY_KWH
    units = scenario.usable(site.generators) * column(site.generators, "grid_forming") * fuelled
    quick = units * np.array([rules.starts_in_time(unit.start_delay_minutes) for unit in site.generators])
    most_kw, trip = column(site.generators, "p_max_kw"), rules.instant_trip_share
    left_kvar = np.abs(((scenario.load_kw - trip * scenario.ordinary_kw) * data.kvar_per_kw[span]).sum(axis=1))
    kva = column(site.storage, "kva")
    reactive = np.minimum(left_kvar / np.maximum(stores @ kva, 1e-9), 1)[:, None]
    rated_kw, active = column(site.storage, "out_kw"), np.sqrt(1 - reactive**2)
    store_kw = stores * np.minimum(rated_kw, kva * active)
    for i, pv in site.shared_inverters.items():
        beside_pv = site.pv[pv].kva * active[:, 0] - scenario.case.available_kw[span, pv]
        store_kw[:, i] = np.clip(beside_pv, 0, store_kw[:, i])
    given_kw = (store_kw.sum(axis=1) + quick @ most_kw) * (1 - MARGIN * bool(site.lines))
    given_kw += trip * scenario.ordinary_kw.sum(axis=1)

    price = data.penalties.ride_through_per_kwh * data.hours
    program, short = with_shortfalls(program, np.full(wanted.sum(), price))
    terms: tuple[tuple[str, Array | float], ...] = (
        ("import_kw", -1),
        ("export_kw", 1),
        ("store_charge_kw", stores),
        ("store_discharge_kw", -stores),
        ("generator_kw", -units),
        ("on", (units - quick) * most_kw),
        ("stay_charge_kw", trip),
        # Nobody is switched off while the grid is there, to spare them a break when it goes.
        ("critical_shed_kw", -1.0 * scenario.topology.on_grid),
        ("ordinary_shed_kw", -1.0 * scenario.topology.on_grid),
    )
    at = [program.columns(name) for name, _ in terms]
    values = [np.broadcast_to(value, columns.shape) for columns, (_, value) in zip(at, terms, strict=True)]
    columns, ones = np.c_[np.hstack(at)[wanted], short], np.ones(len(short))
    rows = Rows.of(columns, np.c_[np.hstack(values)[wanted], ones], -given_kw[wanted], np.inf, program.width)
    bridge = np.where(wanted[:, None] & (stores > 0), band_kwh(data)[0] + 2 * BRIDGE_HOURS * rated_kw, np.nan)
    # Energies are at a step's end, and the headroom is needed from its start.
    bridge = np.fmax(bridge, np.vstack([bridge[1:], bridge[-1:]]))
    return at_least(with_rows(program, rows), program.columns("store_kwh"), bridge, price)
