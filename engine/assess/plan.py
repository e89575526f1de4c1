"""A plan: the schedule, what it means, and what it was made from."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import pandas as pd
from pydantic import AwareDatetime, Field

from engine.bill.origins import Origin
from engine.forecast.schema import Forecast, SourceNote
from engine.physics.schedule import Schedule
from engine.records import Finding, Record
from engine.risk.schema import Announced, DayRisk, Window
from engine.site.schema import Site
from engine.site.settings import Method
from engine.site.state import State

PLAN_FORMAT = 1
Progress = Callable[[float, str], None]
"""Told the share done and what is being done."""


class Indices(Record):
    eens_kwh: float
    critical_eens_kwh: float
    wsi: float
    wsi_mean: float
    weakest_bus: str
    security_energy_kwh: float
    flexibility_held_kwh: float
    flexibility_used_kwh: float
    loss_kwh: float
    v_min_pu: float
    v_max_pu: float
    voltage_deviation_pu: float
    """The mean distance from 1.0 pu, over live buses and steps."""
    critical_survival_hours: float | None
    """The shortest over all starts. None for a site with no critical load, and in a draft."""


class Readiness(Record):
    """This plan against one that ignores the weather, both met by the same outage probabilities."""

    cash_cost: float
    """What being ready adds to the day's cash cost."""
    eens_saved_kwh: float
    critical_eens_saved_kwh: float
    lost_load_saved: float
    """The value of that energy."""


class Saving(Record):
    """This plan against the plain rule, from the same state, on the forecast and with no outage."""

    total: float
    """Over the plan's hours. Below zero the plan costs more."""
    rule_cash_cost: float
    """Without demand charges."""
    energy_left: float
    """In `total`: the worth of what the plan leaves in stores, tanks and vehicles, beyond what the rule leaves."""
    peaks: float | None
    """What lower peaks take off the month's bill, once. It is in `total` only where it is below zero."""
    reserve_soc: float


class Headline(Record):
    """Survival at the worst of the starts at which there is a grid to lose. Each figure has its own worst start."""

    start: AwareDatetime
    hours: float
    at_least: bool
    hours_90: float
    hours_without_largest: float
    largest: str | None
    """The unit that is missed most. None where no single one is."""
    break_seconds: float
    hours_after_break: float


def shed_from(start: datetime, announced: tuple[Announced, ...]) -> datetime:
    """When an island's outlook has other load shed. Its figures are read hours later, so they must say that."""
    return min((max(one.start or start, start) for one in announced), default=start)


class IslandOutlook(Record):
    """Through the outages that are announced or under way, with ordinary load shed from their start or the plan's."""

    under_way: bool
    followed_until: AwareDatetime
    to_the_end: bool = False
    """Whether that is the end of the last known outage."""
    critical_until: AwareDatetime | None
    """None: it lasts as far as it was followed."""
    critical_until_90: AwareDatetime | None
    load_until: AwareDatetime | None = None
    """Where no load is marked critical: when all of it can no longer be served."""
    chance: float
    """That it lasts so far, given errors and failures."""
    planned_chance: float | None = None
    planned_until_90: AwareDatetime | None = None
    """The same two from the plan's own worst step, where they are clearly worse."""
    storm_first: bool = False
    """A window opens before the outage. The chance and the order allow for what it may use up."""
    enough: bool
    """Whether it lasts to the outages' end, or for the time that is provided for where no end is known."""
    planned_until: AwareDatetime | None
    """Until when critical load lasts if the plan is followed, where that is sooner."""
    shed_now_kw: dict[str, float]
    """By bus: what the plan sheds in its first step."""
    order_kwh: dict[str, float]
    """By tank: fuel to order beyond what is on order, as the electricity that its generator makes of it."""
    further_kwh: dict[str, float] = Field(default_factory=dict)
    """Likewise: what is needed beyond that order, and does not fit in the tank with it."""
    order_by: AwareDatetime | None
    order_lasts_until: AwareDatetime | None
    later_order_kwh: float = 0.0
    """The further fuel that the hours after `followed_until` need, estimated from the pace until then."""
    fuel_hours: float | None
    """With no grid: for how long the fuel serves all load."""
    refill_by: AwareDatetime | None
    burnt_on_grid_kwh: dict[str, float] = Field(default_factory=dict)
    """By tank: what must-run hours and the connection's limit ask for, from the plan's end to the last outage."""
    work: tuple[Announced, ...] = ()
    """Work on lines that is followed as an outage, since it cuts critical load off from the grid."""


class Peak(Record):
    """One demand charge of one billing month."""

    name: str
    hours: str
    """When it holds, in words."""
    start: AwareDatetime
    end: AwareDatetime
    per_kw: float
    so_far_kw: float
    so_far_origin: Origin
    target_kw: float
    """What the rest of the month can be held to, with the margin in it."""
    margin_kw: float
    """The most by which the plan stays under the target, for forecast error."""
    planned_kw: float | None
    """The plan's highest billing interval. None if the plan has none of these hours."""
    added_cost: float
    """What the plan adds to the month's charge."""


class Iteration(Record):
    lower: float
    upper: float
    seconds: float


class Summary(Record):
    format_version: int = PLAN_FORMAT
    id: str
    created: AwareDatetime
    kind: Literal["manual", "morning", "replan", "what_if"] = "manual"
    parent: str | None = None
    """The plan that this one varies or replaces."""
    changes: tuple[str, ...] = ()
    """What differs from the parent and why, in sentences."""
    site: str
    timezone: str
    start: AwareDatetime
    end: AwareDatetime
    step_minutes: int
    method: Method
    status: Literal["optimal", "time_limit", "unproven", "draft"]
    """`optimal`: the gap asked for is proven. A `draft` is audited but not yet assessed, and is never stored."""
    gap: float | None
    gap_cost: float | None = None
    """The same in money: the most by which the objective lies above the best."""
    seconds: float
    timings: dict[str, float] = Field(default_factory=dict)
    """Seconds by stage."""
    currency: str
    cash_cost: float
    """Of the published schedule, with no outage."""
    objective: float
    cash_costs: dict[str, float]
    """The parts of `cash_cost`."""
    other_costs: dict[str, float]
    """Not cash: expected lost load, and incentives earned (negative)."""
    incentive_cash_cost: float | None = None
    """What following the incentives adds to the cash cost."""
    change_over_cash_cost: float | None = None
    """What the headroom for `islanding.change_over` adds."""
    tightening_cash_cost: float | None = None
    """What the reserves that the simulator asked for add. None where it asked for none."""
    saving: Saving | None = None
    """None where the comparison means nothing."""
    peaks: tuple[Peak, ...] = ()
    verdict: str
    survival: Headline | None = None
    announced: tuple[Announced, ...] = ()
    island: IslandOutlook | None = None
    indices: Indices
    readiness: Readiness | None = None
    """None where the weather changes nothing."""
    storm_risk: Literal["none", "window", "unknown"]
    windows: tuple[Window, ...]
    later_windows: tuple[Window, ...] = ()
    """Those that open after the plan's end."""
    outlook: tuple[DayRisk, ...] = ()
    """The storm risk of seven days, from the plan's first."""
    findings: tuple[Finding, ...]
    sources: tuple[SourceNote, ...]
    iterations: tuple[Iteration, ...] = ()
    worst_case: str | None = None
    """For `robust` and `contingency`: the worst case found, and how it was searched for."""


@dataclass(frozen=True)
class Plan:
    """`tables` holds the five of a Schedule, by their names there, and these.

    devices also has flex_up_kw and flex_down_kw; buses also has voltage_low_pu and voltage_high_pu, over the cases.
    steps: time, buy_per_mwh, sell_per_mwh, marginal_per_mwh, position_kw (NaN unless the site trades), cash_cost,
        failure_rate, outage_probability, outage_hours, eens_kwh, critical_eens_kwh, islanded, wsi, weakest_bus,
        loss_kw, security_kw, spring_load_up_kw, spring_load_down_kw, peak_target_kw (NaN outside every demand charge).
        EENS is by the step in which the outage starts.
    survival and chances: the columns in engine/assess/survival.py. Both are empty in a draft. A plan of the first
        release has no chances, and fewer columns of survival with a row for each hour.
    contingencies (that method only): rank, element, kind, time, hours, critical_unserved_kwh, unserved_kwh,
        voltage_deviation_pu, loading, cost.
    worst_case (`robust` only): time, load, price, renewable, ev (each −1, 0 or 1), islanded.
    """

    summary: Summary
    site: Site
    forecast: Forecast
    state: State
    tables: dict[str, pd.DataFrame]

    @property
    def id(self) -> str:
        return self.summary.id

    @property
    def unmeasured(self) -> tuple[str, ...]:
        """In a measured start: what was carried instead, and the stores and tanks that were left to the tables."""
        if self.state.origin != "measured":
            return self.state.assumed
        holders = (*(store.name for store in self.site.storage), *self.site.tanks.named)
        listed = (name for name in holders if name not in self.state.energy_kwh)
        return tuple(dict.fromkeys((*self.state.assumed, *listed)))

    @property
    def schedule(self) -> Schedule:
        tables = (self.tables[name] for name in ("devices", "buses", "lines", "vehicles", "stays"))
        return Schedule(self.forecast.step_hours, *tables)
