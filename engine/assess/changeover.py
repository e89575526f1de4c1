"""Whether an island holds in the instant when the grid is lost. Enough energy is not enough for that."""

import numpy as np

from engine.arrays import column
from engine.assess.event import Island
from engine.assess.timeline import Timeline
from engine.assets.generator import DRY_KWH, Generator
from engine.assets.storage import Storage, band_kwh
from engine.model.changeover import BRIDGE_HOURS
from engine.model.data import PlanData, Scenario


def _apparent_short(
    running: list[Storage | Generator], kvar: float, spare_kw: float, pv: dict[str, tuple[float, float]]
) -> float:
    """The active power that the leaders lack once they carry the reactive load. Generators take what they can of it.

    `pv` is by store: the output of the PV on its inverter, and that inverter's rating.
    """
    stores = [unit for unit in running if isinstance(unit, Storage)]
    left = abs(kvar) - sum(abs(unit.q_range_kvar[int(kvar > 0)]) for unit in running if isinstance(unit, Generator))
    kva = kw = 0.0
    for store in stores:
        pv_kw, rating = pv.get(store.name, (0.0, np.inf))
        kva, kw = kva + min(store.kva + pv_kw, rating), kw + min(store.out_kw + pv_kw, rating)
    if left <= 0:
        return 0.0
    return max(kw - spare_kw, 0) + left - kva if left > kva else kw - (kva**2 - left**2) ** 0.5 - spare_kw


# Assumed: what a black start by hand takes.
BLACK_START_SECONDS = 900


def back_in_time(data: PlanData, leader: str | None) -> bool:
    """Whether an island that goes dark is lit again by this unit within the accepted break."""
    rules = data.settings.islanding
    delay = next((unit.start_delay_minutes for unit in data.site.generators if unit.name == leader), 0.0)
    return rules.starts_in_time(delay) or rules.accepted_break_seconds >= BLACK_START_SECONDS + 60 * delay


class Changeover:
    def __init__(self, timeline: Timeline) -> None:
        self.timeline, self.data = timeline, timeline.data
        site = self.data.site
        self.devices = tuple(device for device in site.devices if device not in site.shiftable_loads)
        self.p_kw = timeline.devices(self.devices, "p_kw")
        self.q_kvar = timeline.devices(self.devices, "q_kvar")
        self.load_kvar = timeline.buses("load_kvar")
        self.bus_of = self.data.network.buses_of(self.devices)
        self.is_charging = np.array([device.kind in ("ev_lot", "elastic_load") for device in self.devices], bool)
        self.load_kw = timeline.buses("load_kw")
        self.critical_kw = timeline.buses("critical_kw") - timeline.buses("critical_shed_kw")
        lines = timeline.schedule.lines
        self.loss_kw = lines["loss_kw"].to_numpy(float).reshape(len(timeline.times), len(site.lines))

    def islands(self, outage: Scenario) -> list[Island]:
        data, step, start = self.data, outage.case.start, outage.start
        site, network, rules = data.site, data.network, data.settings.islanding
        in_service = outage.case.up(device.name for device in self.devices)[0]
        p_kw = self.p_kw[step] * in_service
        scale = outage.case.load_scale[step]
        floor, ceiling = band_kwh(data)
        dry = [unit for unit, at in zip(site.generators, site.tanks.at, strict=True) if start.fuel_kwh[at] <= DRY_KWH]
        shared = {
            site.storage[i].name: (p_kw[self.devices.index(site.pv[array])], site.pv[array].kva)
            for i, array in site.shared_inverters.items()
        }
        islands = []
        for part in outage.topology.parts[0]:
            here = np.isin(self.bus_of, part.buses)
            load = scale * self.load_kw[step, part.buses].sum()
            lost_import = load + self.loss_kw[step, np.isin(network.to_bus, part.buses)].sum() - p_kw[here].sum()
            lost_import += column(site.buses, "shunt_kw")[part.buses].sum()
            ordinary = max(load - scale * self.critical_kw[step, part.buses].sum(), 0)
            charging = -np.minimum(p_kw, 0)[here & self.is_charging].sum()
            up, down, running = data.settings.islanding.instant_trip_share * (ordinary + charging), 0.0, []
            formers = [unit for unit in part.formers if unit not in dry]
            for unit in formers:
                now = p_kw[self.devices.index(unit)]
                if isinstance(unit, Generator):
                    if not start.on[site.generators.index(unit)]:
                        continue
                    most, least = unit.p_max_kw, unit.p_min_kw
                else:
                    i, (pv_kw, rating) = site.storage.index(unit), shared.get(unit.name, (0.0, np.inf))
                    out_kw, in_kw = min(unit.out_kw, rating - pv_kw), min(unit.in_kw, rating + pv_kw)
                    most = np.clip((start.store_kwh[i] - floor[i]) / BRIDGE_HOURS, 0, out_kw)
                    least = -np.clip((ceiling[i] - start.store_kwh[i]) / max(BRIDGE_HOURS, unit.taper_hours), 0, in_kw)
                up, down = up + most - now, down + now - least
                running.append(unit)
            short = float(max(lost_import - up, -lost_import - down, 0))
            if running:
                kept = 1 - data.settings.islanding.instant_trip_share * ordinary / max(load, 1e-9)
                kvar = scale * self.load_kvar[step, part.buses].sum() * kept
                kvar += column(site.buses, "shunt_kvar")[part.buses].sum()
                followers = here & ~np.isin(np.arange(len(here)), [self.devices.index(unit) for unit in running])
                kvar -= (self.q_kvar[step] * in_service)[followers].sum()
                short = max(short, _apparent_short(running, kvar, up - lost_import, shared))
            quick = [u for u in formers if isinstance(u, Generator) and rules.starts_in_time(u.start_delay_minutes)]
            smooth = bool(running) and short < 0.5
            leader = next((unit.name for unit in (running if smooth else quick or running or formers)), None)
            islands.append(
                Island(
                    buses=tuple(site.buses[bus].bus for bus in part.buses),
                    leader=leader,
                    smooth=smooth,
                    changeover_short_kw=short,
                )
            )
        return islands
