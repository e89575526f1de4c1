"""What the operator is told of generators that run on a healthy grid, and of fuel that does not fit."""

from collections.abc import Iterator

import numpy as np

from engine import words
from engine.arrays import Array, column
from engine.assess.tables import by_step
from engine.assess.timeline import Timeline
from engine.assets.generator.duties import hours_used, on_duty
from engine.model.data import PlanData, Scenario
from engine.model.feeder import topology
from engine.physics.schedule import SHED_KW
from engine.records import Finding
from engine.site.schema import GRID

# Burning more than this share of a tank on a healthy grid is a warning.
TANK_SHARE = 0.25


def _forecast(data: PlanData) -> Scenario:
    return Scenario(data, data.base, topology(data.network, data.base), data.start)


def runs_on_grid(timeline: Timeline) -> Array:
    """By step and generator."""
    return np.asarray((timeline.on > 0) & _forecast(timeline.data).on_grid(timeline.data.site.generators))


def about_generators(timeline: Timeline) -> Iterator[Finding]:
    if timeline.data.site.generators:
        for about in (_about_tanks, _about_shaving, _about_idling, _about_running, _about_hours, _about_overfilling):
            yield from about(timeline)


def _about_running(timeline: Timeline) -> Iterator[Finding]:
    data, running = timeline.data, runs_on_grid(timeline)
    tanks, duty = data.site.tanks, on_duty(_forecast(data))
    export_kw = -by_step(timeline.schedule.devices, "device", [GRID], "p_kw", timeline.times)[:, 0]
    for g, unit in enumerate(data.site.generators):
        if not (when := running[:, g]).any():
            continue
        hours, output_kw = when.sum() * data.hours, timeline.generator_kw[when, g]
        made_kwh = output_kw.sum() * data.hours
        consequence = f"It makes {words.amount(made_kwh, 'kWh')} in {words.duration(hours)}"
        if tank := tanks.of(unit.name):
            consequence += f" from {tank.told((made_kwh + tanks.idle_kw[g] * hours) * tanks.rate[g])} of fuel"
        sold_kwh = np.minimum(export_kw[when], output_kw).clip(0).sum() * data.hours
        if unit.may_export and sold_kwh > 0.5:
            consequence += f", of which {words.amount(sold_kwh, 'kWh')} are exported"
        if unit.permitted_hours_per_year is not None:
            left = unit.permitted_hours_per_year - hours_used(data)[g] - hours
            consequence += f". Of this year's permitted hours that leaves {max(left, 0):,.4g}"
        yield Finding(
            code="generator_on_grid",
            severity="info",
            cause=f"{unit.name} runs while the grid is there, at {words.periods(data, timeline.times[when])}.",
            consequence=f"{consequence}.",
            action="None: these are hours in which it must run."
            if duty[when, g].all()
            else "If it may not, set standby_only, may_export or its permitted hours in generators.csv.",
            subjects=(unit.name,),
        )


def _about_hours(timeline: Timeline) -> Iterator[Finding]:
    data = timeline.data
    for unit, used in zip(data.site.generators, hours_used(data), strict=True):
        if (most := unit.permitted_hours_per_year) and used + data.hours > most + 1e-6 and data.site.has_grid:
            yield Finding(
                code="hours_used_up",
                severity="info",
                cause=f"{unit.name} has run for {used:,.4g} of its {most:,.4g} permitted hours this year.",
                consequence="It now runs only when the grid is gone.",
                action="In a new year, set its run_hours in generators.csv back to 0.",
                subjects=(unit.name,),
            )


def _about_tanks(timeline: Timeline) -> Iterator[Finding]:
    """Fuel that is burnt while the grid is there is not there for an outage."""
    data, tanks = timeline.data, timeline.data.site.tanks
    on_grid = ~data.whole_known_out[: data.steps, None]
    burnt_kwh = ((timeline.generator_kw + timeline.on * tanks.idle_kw) * on_grid).sum(axis=0) @ tanks.draws * data.hours
    for name, burnt, levels, floor in zip(tanks.names, burnt_kwh, timeline.fuel_kwh.T, tanks.floor_kwh, strict=True):
        if np.isfinite(levels[0]) and burnt > TANK_SHARE * levels[0] > 0:
            burners = [tanks.names[g] for g in tanks.burners(name) if timeline.on[:, g].any()]
            yield Finding(
                code="tank_used",
                # A site that has set a floor has said how much may be burnt.
                severity="info" if floor else "warning",
                cause=f"{words.listed(burners)} burn{'s' * (len(burners) == 1)} {tanks.told(name, burnt)} of fuel "
                "while the grid is there.",
                consequence=f"The tank falls to {tanks.told(name, levels.min())}, and a delivery can be late.",
                action="If the fuel is for outages, set standby_only, or a floor of fuel, in generators.csv.",
                subjects=(name,),
            )


def _about_shaving(timeline: Timeline) -> Iterator[Finding]:
    """A little fuel each day can empty a tank by the month's end."""
    data, tanks = timeline.data, timeline.data.site.tanks
    if not any(data.targets.fuel_kwh):
        return
    burnt_kwh = np.array(data.targets.fuel_kwh) @ tanks.draws
    for name, burnt, held, floor in zip(tanks.names, burnt_kwh, data.start.fuel_kwh, tanks.floor_kwh, strict=True):
        if burnt > TANK_SHARE * held > 0:
            yield Finding(
                code="peak_needs_fuel",
                severity="info" if floor else "warning",
                cause=f"Holding the month's peak target takes about {tanks.told(name, burnt)} of fuel by the month's "
                f"end. The tank of {name} now holds {tanks.told(name, held)}.",
                consequence="Unless it is refilled, survival falls from day to day.",
                action="Order fuel. If it is for outages, set standby_only, or a floor of fuel, in generators.csv.",
                subjects=(name,),
            )


def _about_overfilling(timeline: Timeline) -> Iterator[Finding]:
    """After the plan's end, only up to the first known outage: until then nothing is known to make room."""
    data, tanks = timeline.data.whole, timeline.data.site.tanks
    last = data.steps + int(np.r_[timeline.data.whole_known_out[data.steps :], True].argmax())
    for name, tank in tanks.named.items():
        g, later_kwh = tanks.names.index(name), 0.0
        for step in np.flatnonzero(data.delivered_kwh[:last, g]).tolist():
            due_kwh = data.delivered_kwh[step, g]
            room_kwh = tank.size_kwh - timeline.fuel_kwh[min(step, data.steps), g] - later_kwh
            later_kwh += min(due_kwh, room_kwh) * (step >= data.steps)
            if due_kwh > room_kwh + 0.01 * tank.size_kwh:
                time = data.forecast.times[step]
                yield Finding(
                    code="delivery_too_large",
                    severity="warning",
                    cause=f"{tank.told(due_kwh)} of fuel for {name} is due by {words.clock(data, time)}, when its tank "
                    f"has room for {tank.told(room_kwh)}.",
                    consequence="Only what fits is counted on.",
                    action="Order less, or have it come later.",
                    start=time,
                    subjects=(name,),
                )


def _about_idling(timeline: Timeline) -> Iterator[Finding]:
    """Generators that run on a healthy grid for no gain in cash, so that the site is ready."""
    data, units = timeline.data, timeline.data.site.generators
    on_grid = data.base.up([GRID]) & (data.base.buy_per_kwh[: data.steps, None] < column(units, "cost_per_kwh"))
    idling = (timeline.on > 0) & on_grid
    rules = data.settings.islanding
    wanted = data.risk.in_window[: data.steps, None] | bool(rules.ride_through_hours or rules.change_over == "always")
    idling &= timeline.generator_kw <= SHED_KW + column(units, "p_min_kw") * wanted
    idling &= ~on_duty(_forecast(data))
    if idling.any() and data.critical_share.any():
        names = [unit.name for unit, flags in zip(units, idling.T, strict=True) if flags.any()]
        yield Finding(
            code="generator_idling",
            severity="warning",
            cause=f"The plan runs {words.listed(names)} at the least output at "
            f"{words.periods(data, timeline.times[idling.any(axis=1)])}, though the grid is cheaper.",
            consequence="Survival and the change-over count on that.",
            action="Have it running then, or mark it standby_only and plan again.",
            subjects=tuple(names),
        )
