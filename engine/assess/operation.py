"""A solved case as the site would really run it: its set-points, put through an AC flow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, column
from engine.assets import KINDS
from engine.assets.generator import Generator
from engine.assets.kind import Device, Kind
from engine.assets.spring import slope
from engine.assets.vehicles.set_points import chargers
from engine.model.build import Built
from engine.model.data import Scenario
from engine.model.feeder import VOLT, Flow, ac_flow
from engine.site.schema import GRID, Site

NOTHING = 1e-6
MOST_FLOWS, SETTLED_PU = 6, 1e-4


@dataclass(frozen=True)
class Simulated:
    """By step: what only the simulator knows of an outage, in which things change inside a step."""

    lit: Array
    """By bus. So too the next: generation that is entered as a negative load, and is tripped."""
    tripped_kw: Array
    store_kwh: Array
    fuel_kwh: Array
    source_kw: Array


@dataclass(frozen=True)
class Operation:
    """Arrays are by step. Devices are in the order of `devices`, with the grid last."""

    scenario: Scenario
    devices: tuple[Device, ...]
    p_kw: Array
    q_kvar: Array
    leads: Array
    on: Array
    """By generator: the share of the step for which it runs."""
    energy_kwh: Array
    """Infinite for fuel without limit, and NaN where a device holds none."""
    stay_kw: Array
    stay_kvar: Array
    stay_kwh: Array
    load_kw: Array
    load_kvar: Array
    critical_shed_kw: Array
    ordinary_shed_kw: Array
    shifted_kw: Array
    relief_kw: Array
    """By spring: how far its load is below nominal."""
    flow: Flow

    @property
    def store_kwh(self) -> Array:
        return self.energy_kwh[:, self.span(self.scenario.data.site.storage)]

    @property
    def fuel_kwh(self) -> Array:
        return self.energy_kwh[:, self.span(self.scenario.data.site.generators)]

    def span(self, group: tuple[Device, ...]) -> list[int]:
        names = {device.name: i for i, device in enumerate(self.devices)}
        return [names[device.name] for device in group]


def by_kind(site: Site) -> Iterator[tuple[Kind, slice]]:
    """The kinds that the site has, and where their devices are in an operation."""
    first = 0
    for kind in KINDS:
        if count := len(kind.devices(site)):
            yield kind, slice(first, first := first + count)


def operate(built: Built, x: Array) -> Operation:
    return operate_on(built.scenario, lambda name: built.program.read(x, name))


def operate_on(scenario: Scenario, values: Callable[[str], Array], simulated: Simulated | None = None) -> Operation:
    """`values` gives the set-points, by the name of the model's variable."""
    data = scenario.data
    site, network = data.site, data.network

    def read(name: str) -> Array:
        found = values(name)
        return np.where(np.abs(found) < NOTHING, 0.0, found)

    def net(plus: str, minus: str) -> Array:
        return read(plus) - read(minus)

    def power(kind: Kind) -> tuple[Array, Array]:
        if simulated and kind.in_island == "source":
            p_kw = simulated.source_kw[:, [site.sources.index(device) for device in kind.devices(site)]]
            return p_kw, np.zeros_like(p_kw)
        return kind.power(scenario, read)

    kinds = [kind for kind, _ in by_kind(site)]
    devices = tuple(device for kind in kinds for device in kind.devices(site))
    powers, grid = [power(kind) for kind in kinds], np.zeros((scenario.case.steps, 1))
    p_kw, q_kvar = (np.hstack([*(pair[part] for pair in powers), grid]) for part in range(2))
    bus_of = np.r_[network.buses_of(devices), network.root]
    at_bus = np.eye(len(site.buses))[bus_of]
    on = read("on") - read("failed")
    leads, source_pu = _leaders(scenario, devices, on)
    lit, tripped_kw = (simulated.lit, simulated.tripped_kw) if simulated else (np.ones_like(source_pu, bool), 0.0)
    leads, source_pu = leads & lit[:, bus_of], np.where(lit, source_pu, np.nan)

    critical_shed, ordinary_shed = read("critical_shed_kw"), read("ordinary_shed_kw")
    shifts = np.eye(len(site.buses))[network.buses_of(site.shiftable_loads)]
    shifted = net("shift_up_kw", "shift_down_kw") @ shifts
    springs = network.buses_of(site.springs)
    ordinary_on = (scenario.ordinary_kw - ordinary_shed + np.minimum(shifted, 0))[:, springs]
    series = _series_voltage(scenario, net("spring_raise_kw", "spring_lower_kw"), ordinary_on, read("voltage2"))
    voltage = np.sqrt(read("voltage2") / VOLT)
    # The springs' loads depend on the voltage, and it on them.
    for _ in range(MOST_FLOWS):
        if simulated:
            # The simulator takes a spring's load as held at its usual voltage.
            series = _series_voltage(scenario, 0 * ordinary_on, ordinary_on, VOLT * voltage**2)
        u = voltage[:, springs] + series
        drawn = column(site.springs, "z_share") * (u**2 - 1) + column(site.springs, "i_share") * (u - 1)
        relief = -drawn * column(site.springs, "load_share") * ordinary_on * scenario.topology.live[:, springs]
        change = shifted - critical_shed - ordinary_shed - relief @ np.eye(len(site.buses))[springs]
        load_kw, load_kvar = (
            scenario.load_kw + change,
            scenario.load_kvar + change * data.kvar_per_kw[scenario.case.span],
        )
        load_kw, load_kvar = load_kw + tripped_kw, load_kvar * lit
        flow = ac_flow(site, p_kw @ at_bus - load_kw, q_kvar @ at_bus - load_kvar, scenario.topology.closed, source_pu)
        moved, voltage = np.abs(flow.voltage_pu - voltage)[:, springs], flow.voltage_pu
        if not (moved > SETTLED_PU).any():
            break

    p_kw, q_kvar = p_kw + leads * flow.source_kw[:, bus_of], q_kvar + leads * flow.source_kvar[:, bus_of]
    energy_kwh, each = np.full_like(p_kw, np.nan), chargers(scenario, read)
    known = {"unit": simulated.fuel_kwh, "store": simulated.store_kwh, "source": np.nan} if simulated else {}
    for kind, at in by_kind(site):
        found = known.get(kind.in_island)
        energy_kwh[:, at] = kind.energy_kwh(scenario, read, p_kw[:, at], q_kvar[:, at]) if found is None else found
    return Operation(
        scenario=scenario,
        devices=devices,
        p_kw=p_kw,
        q_kvar=q_kvar,
        leads=leads,
        on=on,
        energy_kwh=energy_kwh,
        stay_kw=each.kw,
        stay_kvar=each.kvar,
        stay_kwh=each.kwh,
        load_kw=load_kw,
        load_kvar=load_kvar,
        critical_shed_kw=critical_shed,
        ordinary_shed_kw=ordinary_shed,
        shifted_kw=shifted,
        relief_kw=relief,
        flow=flow,
    )


def _leaders(scenario: Scenario, devices: tuple[Device, ...], on: Array) -> tuple[Array, Array]:
    """Who leads, by step and device, and the voltage held, by step and bus. A generator leads only while it runs."""
    data = scenario.data
    place = {device.name: i for i, device in enumerate(devices)} | {GRID: len(devices)}
    leads = np.zeros((scenario.case.steps, len(place)), bool)
    source_pu = np.full_like(scenario.topology.source_pu, np.nan)
    for step, parts in enumerate(scenario.topology.parts):
        for part in parts:
            able = [unit for unit in part.formers if not isinstance(unit, Generator) or on[step, place[unit.name]] > 0]
            if part.on_grid:
                leads[step, -1], source_pu[step, data.network.root] = True, data.settings.grid.voltage_pu
            elif able:
                leads[step, place[able[0].name]], source_pu[step, data.network.index[able[0].bus]] = True, 1.0
    return leads, source_pu


def _series_voltage(scenario: Scenario, moved_kw: Array, ordinary_on_kw: Array, voltage2: Array) -> Array:
    """The series voltage that moves each spring's load as planned, within what the spring can give."""
    data = scenario.data
    at, most = data.network.buses_of(data.site.springs), column(data.site.springs, "series_voltage_pu")
    bus2 = voltage2[:, at] / VOLT
    wanted2 = np.where(scenario.topology.on_grid[:, at], bus2, 1) + moved_kw / np.maximum(
        slope(data) * ordinary_on_kw, NOTHING
    )
    return np.clip(np.sqrt(np.maximum(wanted2, 0)) - np.sqrt(bus2), -most, most) * scenario.usable(data.site.springs)
