"""Each vehicle's stays and trips. An elastic load is a stay on a charger that loses nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Array, column
from engine.assets.kind import Model

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario
    from engine.model.program import Sheet

REACTIVE = ("lot_give_kvar", "lot_take_kvar")


def equations(m: Model, data: PlanData) -> None:
    stays, lots = data.stays, data.site.lots
    m.stays, m.tracks, m.lots = m.indices(len(stays.hub)), m.indices(stays.tracks), m.indices(len(lots))
    m.decisions(
        m.stays, "stay_charge_kw", "stay_discharge_kw", "stay_short_kwh", "stay_ahead_kwh", "stay_elsewhere_kwh"
    )
    m.track_kwh, m.track_gain_kwh = m.decision(m.tracks), m.given(m.tracks)
    m.lot_give_kvar, m.lot_take_kvar, m.lot_chargers_kva = m.decision(m.lots), m.decision(m.lots), m.given(m.lots)
    m.either("stay_charge_kw", "stay_discharge_kw")
    m.either("lot_give_kvar", "lot_take_kvar", [lot.loss_per_kvar > 0 for lot in lots])
    members = [np.flatnonzero(stays.hub == hub).tolist() for hub in range(len(stays.hubs))]
    track_starts = np.searchsorted(stays.track, np.arange(stays.tracks + 1))

    hub_kw = [sum(m.stay_discharge_kw[s] - m.stay_charge_kw[s] for s in own) for own in members]
    for i, b in enumerate(data.network.buses_of(stays.hubs)):
        if i < len(lots):
            hub_kw[i] = hub_kw[i] - lots[i].loss_per_kvar * (m.lot_give_kvar[i] + m.lot_take_kvar[i])
            m.inject(b, kvar=m.lot_give_kvar[i] - m.lot_take_kvar[i])
        m.inject(b, kw=hub_kw[i])

    @m.Constraint(m.tracks)
    def vehicle_energy_balance(m: Model, k: int) -> Model:
        """A vehicle's energy follows its charger, what it arrives with, and its trips."""
        charged = sum(
            float(stays.charge_efficiency[s] * data.hours) * m.stay_charge_kw[s]
            - float(data.hours / stays.discharge_efficiency[s]) * m.stay_discharge_kw[s]
            + m.stay_elsewhere_kwh[s]
            for s in range(track_starts[k], track_starts[k + 1])
        )
        return m.track_kwh[k] == m.before(m.track_kwh[k]) + m.track_gain_kwh[k] + charged

    @m.Constraint(m.stays)
    def vehicle_target(m: Model, s: int) -> Model:
        """It leaves with its energy, or pays. One that stays past the plan's end may get ahead of what is due."""
        return m.track_kwh[stays.track[s]] + m.stay_short_kwh[s] - m.stay_ahead_kwh[s] >= float(stays.planned_kwh[s])

    @m.Constraint(m.lots)
    def lot_reactive_room(m: Model, i: int) -> Model:
        """Each charger keeps |P| + |Q| within its rating. Being linear, the lot's sum can always be shared out."""
        ways = [m.stay_charge_kw] if lots[i].takes_turns else [m.stay_charge_kw, m.stay_discharge_kw]
        picky = stays.steady_kvar & lots[i].reactive
        busy = sum(m.scaled(way[s], "gives_kvar", s) if picky[s] else way[s] for s in members[i] for way in ways)
        return busy + m.lot_give_kvar[i] + m.lot_take_kvar[i] <= m.lot_chargers_kva[i]

    @m.Constraint(m.lots)
    def lot_limit(m: Model, i: int) -> Model:
        """The lot keeps the limit of its connection."""
        limit = lots[i].limit_kw
        return (-limit, hub_kw[i], limit) if limit else m.SKIP


def charger_kw(scenario: Scenario) -> Array:
    """By step and stay: the mean power that its charger can give."""
    stays, case = scenario.data.stays, scenario.case
    strength = stays.planned_kw * np.where(
        stays.hub < len(scenario.data.site.lots), case.charger_scale[case.span, None], 1
    )
    if case.outage:
        strength = strength * (np.arange(case.start, case.stop)[:, None] >= stays.feeds_from)
    return stays.share[case.span] * strength * scenario.usable(stays.hubs)[:, stays.hub]


def reactive_kva(scenario: Scenario) -> Array:
    """By step and stay: the rating within which it can give reactive power."""
    stays = scenario.data.stays
    return np.asarray(charger_kw(scenario) * ~(stays.part_time[scenario.case.span] & stays.steady_kvar))


def scheduled(scenario: Scenario) -> Array:
    """By stay. In an outage charging stops, and only vehicles that can feed back, with a known energy, take part."""
    stays, case = scenario.data.stays, scenario.case
    inside = (stays.last >= case.start) & (stays.first < case.stop)
    return inside & stays.v2g & ((stays.first < case.start) | ~stays.linked) if case.outage else inside


def fill(sheet: Sheet, scenario: Scenario) -> None:
    data, case = scenario.data, scenario.case
    stays, lots, prices = data.stays, data.site.lots, data.penalties
    step = np.arange(case.start, case.stop)[:, None]
    taking_part = scheduled(scenario)
    plugged = (stays.share[case.span] > 0) & taking_part
    power = charger_kw(scenario)
    sheet.only(plugged, "stay_charge_kw")
    sheet.only(plugged & stays.v2g, "stay_discharge_kw")
    most_kw = power * (stays.planned_kw >= stays.least_kw)
    if limits := data.state.first_step_stay_kw:
        # Part of the first step is past, and no plan can charge in the past.
        limit_kw = np.where(step == 0, [limits.get(name, np.inf) for name in stays.table["vehicle"]], np.inf)
        most_kw = np.minimum(most_kw, limit_kw)
    sheet.bound("stay_charge_kw", 0, most_kw)
    sheet.bound("stay_discharge_kw", 0, power)
    wear = np.r_[column(lots, "wear_per_kwh"), np.zeros(len(data.site.elastic_loads))][stays.hub]
    sheet.price("wear", "stay_discharge_kw", wear * data.hours)
    sheet.price("tie_break", "stay_discharge_kw", 10 * prices.tie_per_kwh * data.hours)
    # At equal prices, sooner is safer.
    sheet.price("tie_break", "stay_charge_kw", prices.tie_per_kwh * data.hours * (step - case.start) * data.hours / 4)

    def by_track(values: Array, how: np.ufunc = np.add) -> Array:
        return how.reduceat(values, np.flatnonzero(~stays.linked), axis=-1) if stays.tracks else values

    arriving = plugged & (step == stays.first)
    arrival_kwh = stays.start_kwh * np.where(stays.linked, 1, case.arrival_scale[stays.first])
    there_before = by_track(taking_part & (stays.first < case.start), np.logical_or)
    begun = by_track((step >= stays.first) & taking_part, np.logical_or)
    unfinished = by_track((step <= stays.last) & taking_part, np.logical_or)
    floor = by_track(plugged * np.minimum(stays.floor_kwh, arrival_kwh), np.maximum)
    sheet.only(begun & unfinished, "track_kwh", "vehicle_energy_balance")
    sheet.start("track_kwh", scenario.start.track_kwh, there_before)
    sheet.bound(
        "track_kwh",
        np.minimum(floor, np.where(there_before, scenario.start.track_kwh, np.inf)),
        by_track(stays.capacity_kwh, np.maximum),
    )
    # A case that starts during a trip knows what the vehicle left with.
    resumed = stays.linked & ~np.roll(taking_part, 1) & (not case.outage)
    left_with = np.where(resumed, scenario.start.track_kwh[stays.track], 0)
    sheet.give("track_gain_kwh", by_track(arriving * np.where(stays.linked, left_with - stays.trip_kwh, arrival_kwh)))
    # A vehicle that left short must have found the energy for its trip somewhere.
    sheet.only(arriving & stays.linked, "stay_elsewhere_kwh")
    # One that can feed back must never find that energy cheaper than lost load.
    feeds_back = by_track(stays.v2g, np.logical_or)[stays.track]
    sheet.price(
        "targets", "stay_elsewhere_kwh", np.where(feeds_back, prices.last_per_kwh, 1.1 * prices.vehicle_per_kwh)
    )

    leaving = plugged & (step == np.minimum(stays.last, case.stop - 1)) & (not case.outage)
    sheet.only(leaving, "stay_short_kwh", "vehicle_target")
    sheet.price("targets", "stay_short_kwh", prices.vehicle_per_kwh)
    sheet.only(leaving & (stays.later_kwh > 0), "stay_ahead_kwh")
    sheet.bound("stay_ahead_kwh", 0, stays.later_kwh)
    # At equal prices it is charged now.
    sheet.price("carried", "stay_ahead_kwh", -np.minimum(1.002 * stays.later_per_kwh, 0.9 * prices.vehicle_per_kwh))

    in_lot = stays.hub[:, None] == np.arange(len(lots))
    occupied = (stays.share[case.span] @ in_lot > 0) & (column(lots, "reactive") > 0)
    sheet.only(occupied, *REACTIVE, "lot_reactive_room")
    kva = reactive_kva(scenario)
    sheet.profile("gives_kvar", kva > 0)
    sheet.give("lot_chargers_kva", np.minimum(kva @ in_lot, stays.at_once_kw))
    for name in REACTIVE:
        waste = column(lots, "loss_per_kvar") * scenario.heat_per_kwh
        sheet.price("tie_break", name, (prices.tie_per_kwh + waste) * data.hours)
