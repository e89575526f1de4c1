"""The flexibility and security incentives, for springs, their loads and vehicles."""

import numpy as np

from engine.arrays import Array
from engine.assets.kind import Model
from engine.assets.spring import Spring, reach
from engine.assets.storage import band_kwh, out_kw
from engine.assets.vehicles.equations import charger_kw
from engine.model.data import PlanData, Scenario
from engine.model.program import Sheet


def equations(m: Model, data: PlanData) -> None:
    if not data.settings.incentives.flexibility_per_mwh:
        return
    stores, stays = data.site.storage, data.stays
    for kind, index in (("store", m.stores), ("stay", m.stays)):
        for name in ("up_kw", "down_kw"):
            m.add_component(f"{kind}_{name}", m.decision(index))
        for name in ("most_in_kw", "most_out_kw", "least_kwh", "most_kwh"):
            m.add_component(f"{kind}_{name}", m.given(index))
    m.stay_behind_kwh = m.decision(m.stays)

    def held(kind: str, i: int, side: int, energy: Model, into: float, out: float) -> Model:
        def own(name: str) -> Model:
            return m.component(f"{kind}_{name}")[i]

        power = own("discharge_kw") - own("charge_kw")
        return (
            power + own("up_kw") <= own("most_out_kw"),
            own("down_kw") - power <= own("most_in_kw"),
            energy - float(data.hours / out) * own("up_kw") >= own("least_kwh"),
            energy + float(data.hours * into) * own("down_kw") <= own("most_kwh"),
        )[side]

    @m.Constraint(m.stores, range(4))
    def flexibility_of_store(m: Model, i: int, side: int) -> Model:
        """Only what the converter and the energy could really give for a step is held."""
        return held("store", i, side, m.store_kwh[i], *stores[i].losses[:2])

    @m.Constraint(m.stays, range(4))
    def flexibility_of_vehicle(m: Model, s: int, side: int) -> Model:
        """A vehicle must also still reach its target."""
        energy = m.track_kwh[stays.track[s]] + m.stay_behind_kwh[s]
        return held("stay", s, side, energy, stays.charge_efficiency[s], stays.discharge_efficiency[s])

    @m.Constraint(m.lots, range(2))
    def flexibility_of_lot(m: Model, i: int, downward: int) -> Model:
        """And all of a lot's vehicles together must fit through its connection and its chargers."""
        limit = min(data.site.lots[i].limit_kw or np.inf, float(stays.at_once_kw[i]))
        members = np.flatnonzero(stays.hub == i).tolist()
        if not (np.isfinite(limit) and members):
            return m.SKIP
        power = sum(m.stay_discharge_kw[s] - m.stay_charge_kw[s] for s in members)
        if downward:
            return sum(m.stay_down_kw[s] for s in members) - power <= limit
        return sum(m.stay_up_kw[s] for s in members) + power <= limit


def least_kwh(scenario: Scenario) -> Array:
    """By step and stay: the energy from which full charging just reaches the target."""
    data, stays = scenario.data, scenario.data.stays
    gain = charger_kw(scenario) * stays.charge_efficiency * data.hours
    return np.maximum(stays.target_kwh - (gain.sum(axis=0) - gain.cumsum(axis=0)), stays.floor_kwh)


def fill(sheet: Sheet, scenario: Scenario) -> None:
    data, case = scenario.data, scenario.case
    if not (data.settings.incentives.security_per_mwh or data.settings.incentives.flexibility_per_mwh):
        return
    site, stays, trunk = data.site, data.stays, not case.outage
    is_spring = np.array([isinstance(store, Spring) for store in site.storage], bool)
    is_vehicle = stays.hub < len(site.lots)

    security = trunk * data.settings.incentives.security_per_mwh / 1000 * data.hours
    for out, into, counts in (
        ("store_discharge_kw", "store_charge_kw", is_spring),
        ("stay_discharge_kw", "stay_charge_kw", is_vehicle),
        ("spring_lower_kw", "spring_raise_kw", True),
    ):
        sheet.price("security", out, -security * counts)
        sheet.price("security", into, security * counts)
    sheet.price("security", "renewable_kw", -security)
    # Charging that is left for after the plan's end costs the same reward then, so the reward puts none off.
    per_kwh = security / data.hours
    sheet.price("carried", "stay_ahead_kwh", -per_kwh * is_vehicle / stays.charge_efficiency)
    sheet.price("carried", "store_spare_kwh", -per_kwh * is_spring * [store.losses[1] for store in site.storage])

    reward = data.settings.incentives.flexibility_per_mwh / 1000 * data.hours
    if not reward:
        return
    power = out_kw(scenario)
    floor, ceiling = band_kwh(data)
    start, chargers = scenario.start.store_kwh, charger_kw(scenario)
    limits = {
        "store": (power, power, np.minimum(floor, start), np.maximum(ceiling, start)),
        "stay": (chargers, chargers * stays.v2g, least_kwh(scenario), stays.capacity_kwh),
    }
    for kind, values in limits.items():
        for name, value in zip(("most_in_kw", "most_out_kw", "least_kwh", "most_kwh"), values, strict=True):
            sheet.give(f"{kind}_{name}", value)
        for name in ("up_kw", "down_kw"):
            sheet.price("flexibility", f"{kind}_{name}", -reward)
    sheet.only(trunk & is_spring, "store_up_kw", "store_down_kw", "flexibility_of_store")
    plugged = trunk & is_vehicle & (stays.share[case.span] > 0)
    sheet.only(plugged, "stay_up_kw", "stay_down_kw", "stay_behind_kwh", "flexibility_of_vehicle")
    sheet.only(trunk, "flexibility_of_lot")
    # A vehicle that cannot reach its target holds nothing, and earns nothing by pretending.
    sheet.price("targets", "stay_behind_kwh", 2 * reward / data.hours)
    # What a spring's load can give up and down together is the same wherever it is set.
    ordinary = scenario.ordinary_kw[:, data.network.buses_of(site.springs)] * scenario.usable(site.springs)
    sheet.constants["flexibility"] = -trunk * reward * float((ordinary * sum(reach(data))).sum())
