"""Many outages side by side: the state of each, its luck, and how it has fared."""

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Array
from engine.outage.rule.records import PART, RUN, STORE, UNIT, State
from engine.outage.system import System


class Runs:
    """Every field is a view of `state`, by run or by item and run. Times are hours from the plan's start."""

    start: Array
    """The step in which it starts, and the one before which it is no longer followed."""
    stop: Array
    began: Array
    """The step in which the present outage began, and where, in steps, it ends. The rule never sees `ends`."""
    ends: Array
    announced_end: Array
    protected_until: Array
    """In steps: how far critical load is provided for."""
    deliveries: Array
    """Whether fuel that is on order arrives."""
    rule: Array
    ordinary: Array
    """Whether ordinary load gets what can be spared. If not, it is shed at once."""
    load: Array
    """Load, and each of PV and wind, relative to the forecast."""
    free: Array

    fuel_kwh: Array
    on: Array
    changed: Array
    """When a unit last started or stopped, last stopped, and could next give power."""
    stopped: Array
    ready: Array
    unit_kw: Array
    endurance: Array
    """The hazard that a unit can still stand. At zero or less it has failed."""
    store_kwh: Array
    store_works: Array
    fleet_share: Array

    level: Array
    """By island: the number of blocks of load that are on."""
    passed_over: Array
    held_until: Array
    capped_until: Array
    short_since: Array
    loss_share: Array
    now: Array
    until: Array

    lasted: Array
    """When critical load is first lost for another reason than the wait for a generator."""
    cut: Array
    """When it is first lost for longer than the accepted break."""
    break_hours: Array
    all_lasted: Array
    dry: Array
    """When the last tank is empty."""
    critical_kwh: Array
    """Unserved. So too the next."""
    ordinary_kwh: Array

    grid_endurance: Array
    """The hazard that the mended grid stands before it fails again, and the chance that a repair takes longer."""
    repair_draw: Array
    first_critical_kwh: Array
    """Unserved before that second failure. So too the next."""
    first_ordinary_kwh: Array
    failed_again: Array
    """The step of the last such failure."""
    length_draw: Array
    """Uniform draws, for the first outage's length and for the wait for a second."""
    again_draw: Array
    weight: Array
    """Among the samples of its start."""

    def __init__(self, state: State) -> None:
        self.state = state
        vars(self).update({name: table[name].T for table in state[:4] for name in table.dtype.names})
        self.free, self.fleet_share = state.free.T, state.fleet_share.T

    def __len__(self) -> int:
        return len(self.state.run)

    def take(self, which: ArrayLike) -> "Runs":
        return Runs(State(*(np.take(table, np.asarray(which, int), axis=0) for table in self.state)))

    def put(self, which: Array, runs: "Runs") -> None:
        for table, values in zip(self.state, runs.state, strict=True):
            table[which] = values

    def joined(self, other: "Runs") -> "Runs":
        return Runs(
            State(*(np.concatenate(pair, dtype=pair[0].dtype) for pair in zip(self.state, other.state, strict=True)))
        )

    def with_islands(self, count: int) -> "Runs":
        """A copy with room for the state of so many islands."""
        wider = Runs(self.take(np.arange(len(self))).state._replace(parts=np.zeros((len(self), count), PART)))
        wider.level[:], wider.short_since[:] = np.inf, np.inf
        return wider

    def hours_to(self, system: System, time: Array | float) -> Array:
        """From each run's start, and at most as far as it was followed."""
        return np.asarray(np.minimum(time, self.stop * system.hours) - self.start * system.hours)

    def end_after(self, system: System, hours: ArrayLike) -> None:
        self.ends[:] = np.minimum(self.began + np.asarray(hours) / system.hours, system.length)
        self.stop[:] = np.ceil(self.ends - 1e-9)

    @staticmethod
    def starting(system: System, steps: ArrayLike, hours: ArrayLike) -> "Runs":
        """Outages that find the equipment where the plan has it, go as forecast, and last so many hours."""
        steps, course = np.atleast_1d(steps), system.course
        records = ((len(system.generators), UNIT), (len(system.site.storage), STORE), (0, PART))
        shares = (np.ones((len(steps), len(items))) for items in (system.free_bus, system.fleet.pool_bus))
        runs = Runs(
            State(np.zeros(len(steps), RUN), *(np.zeros((len(steps), n), kind) for n, kind in records), *shares)
        )
        runs.load[:] = runs.store_works[:] = 1
        for field in (runs.endurance, runs.grid_endurance, runs.lasted, runs.cut, runs.all_lasted, runs.fuel_kwh):
            field[:] = np.inf
        runs.first_critical_kwh[:] = runs.first_ordinary_kwh[:] = runs.dry[:] = np.inf
        runs.start[:], runs.deliveries[:] = steps, system.known_out[steps]
        at = np.minimum(steps, system.steps)
        runs.store_kwh[:], runs.fuel_kwh[:-1] = course.store_kwh[at].T, course.fuel_kwh[at].T
        # After the plan's end the stores are charged while there is a grid, and what was ordered comes.
        if (later := steps > at).any():
            runs.store_kwh[:, later] = system.later_store_kwh[(steps - at)[later]].T
        for step in np.flatnonzero(system.delivered_kwh[: steps.max(initial=0) + 1].any(axis=1)):
            came = (at <= step) & (step <= steps)
            runs.fuel_kwh[:] = system.refilled(runs.fuel_kwh, system.delivered_kwh[step, :, None] * came)
        runs.begin(system, steps)
        runs.end_after(system, hours)
        return runs

    def announce(self, system: System) -> None:
        """Their starts and ends are known in advance."""
        now = self.start * system.hours
        known_end = self.announced_end * (self.announced_end < system.length)
        self.announced_end[:], self.deliveries[:] = np.maximum(known_end, self.ends), True
        self.ready[:] = np.where(self.on, now, np.maximum(now, self.changed + system.units.down_hours))

    def begin(self, system: System, steps: Array) -> None:
        """The grid is lost as these steps begin. A generator that the plan runs in the step is running."""
        course, units, now = system.course, system.units, steps * system.hours
        at, planned = np.minimum(steps, system.steps - 1), steps < system.steps
        self.began[:], self.announced_end[:] = steps, system.known_end[steps]
        was_on, changed = self.on.copy(), self.changed.copy()
        self.on[:-1], self.unit_kw[:-1] = (course.on[at].T > 0.5) & planned, course.generator_kw[at].T * planned
        self.changed[:-1] = np.where(planned, now - course.hours[at].T, -np.inf)
        self.stopped[:] = -np.inf
        # A start that the plan has made since the last outage may have failed like any other.
        self.endurance[:] -= units.start_hazard * (self.on & (~was_on | (self.changed > changed + 1e-6)))
        # A unit is started in good time for an outage that was announced.
        started = now + units.delay_hours * ~system.known_out[steps]
        self.ready[:] = np.where(self.on, now, np.maximum(started, self.changed + units.down_hours))
        self.level[:], self.short_since[:], self.capped_until[:], self.passed_over[:] = np.inf, np.inf, 0, 0
        self.held_until[:] = 0
