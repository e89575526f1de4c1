"""The records that the compiled rule works on. Times are hours from the plan's start."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

Record = Any
"""One element of an array of one of the types below."""
Records = Any
# Nothing is allocated inside, so nothing needs its references counted.
compiled = register_jitable(_nrt=False, error_model="numpy")

EMPTY_KWH, SLACK_KW, INSTANT_HOURS, TINY = 1e-6, 1e-6, 1e-9, 1e-12
# A generator is stopped only if it can rest this long, and load is restored only if it can stay on this long.
REST_HOURS, DWELL_HOURS = 4.0, 3.0


class Rule(IntEnum):
    """How limited fuel and stored energy share the load. Fuel without limit always goes first."""

    GENERATORS_FIRST = 0
    STORES_FIRST = 1
    """Down to what the next day's peaks need above the generators."""
    TOGETHER = 2
    """Tanks and stores are run down at the same pace, for a load that needs both."""
    CYCLE_CHARGING = 3
    """As STORES_FIRST, but a generator that runs also fills the stores, and then rests."""
    LOAD_FOLLOWING = 4
    """REopt's: generators first, stopped whenever they can be, and never charging. For comparisons only."""


def _fields(numbers: str, whole: str = "", flags: str = "") -> np.dtype:
    kinds = ((numbers, "f8"), (whole, "i8"), (flags, "?"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# The state of a run. engine/outage/runs.py says what each field means.
RUN = _fields(
    "ends announced_end load now until protected_until lasted cut break_hours all_lasted dry critical_kwh ordinary_kwh "
    "grid_endurance repair_draw first_critical_kwh first_ordinary_kwh length_draw again_draw weight",
    "start stop began rule failed_again",
    "deliveries ordinary",
)
UNIT = _fields("fuel_kwh changed stopped ready unit_kw ceiling_kw endurance", flags="on")
STORE = _fields("store_kwh", flags="store_works")
PART = _fields("level capped_until short_since loss_share held_until", "passed_over held_off")

# A source of an island in one step: its ratings, its forecast, what it can give now, and what it gives.
# A generator takes `rate` kWh from the `tank` of that unit for each of its own, and is `paired` if others do too.
# A store and PV are `paired` if they share an inverter, and each is then the other's `partner` among the sources.
SOURCE = _fields(
    "rated_kw min_kw least_kvar most_kvar kva idle_kw ramp_kw up_hours down_hours delay_hours start_hazard "
    "hazard_per_h floor_kwh full_kwh into out per_kvar "
    "rate charge_kw capacity_kwh taper_hours leak_per_h inverter_kva "
    "forecast_kw in_rest_kw in_dwell_kw "
    "most_kw least_kw in_kw kwh room_kwh share wait_hours "
    "kw kvar room weight intake_kw",
    "at bus rank tank partner",
    "forming limited paired up works able was_on on",
)
# A block of load in one step, with the totals of all before it. One more closes the list.
# One that is passed over counts as nothing, and `own_kw` and `own_kvar` keep its size.
BLOCK = _fields("kw kvar total_kw total_kvar dwell_kw own_kw own_kvar own_dwell_kw", "bus", "continuous")
# A bus, and the line that joins it to its parent.
BUS = _fields(
    "r x rating_kva ratio shunt_kw shunt_kvar lowest highest fixed_kvar kw kvar p q voltage2 current2",
    "parent",
    "beyond",
)
# A set of generators in one step.
SET = _fields("rated_kw peak_kwh safe_peak_kwh")
# An island in one step, the totals of its sources at this moment, and what has been decided.
NOW = _fields(
    "critical_kw all_kw step_hours rest_hours rise_in_rest usable_kwh round_trip shunt_kw shunt_kvar source2 "
    "accepted_hours step_left free_kw stored_kwh out_kw in_kw room_kwh fleet_kw fleet_kwh kept_kwh refill_kw "
    "spared_kw loss_share wanted level loss_kw hours",
    "step units stores pools critical working leader passed_over",
    "known_out can_be_led led led_by_store waiting",
)


class Work(NamedTuple):
    """An island in one step, or in several with the step as the first axis.

    Its sources are generators, stores, vehicles' pools and renewables, in that order.
    """

    now: Records
    sources: Records
    blocks: Records
    buses: Records
    sets: Records
    members: Records
    """By set and generator."""


class Which(NamedTuple):
    """The runs that go through some steps."""

    runs: Records
    protected_until: Records
    """By these runs and step. Empty if none of them serves ordinary load."""
    fleet: Records
    """By step, as `take_stock` has it."""
    to_first_loss: bool


class Ahead(NamedTuple):
    """For rationing. See engine/outage/outlook.py."""

    drawn_kwh: Records
    later_kwh: Records
    critical_kwh: Records
    free_kwh: Records


class State(NamedTuple):
    """Of all runs, or of one: each has the run as its first axis until it is taken."""

    run: Records
    units: Records
    stores: Records
    parts: Records
    free: Records
    fleet_share: Records
