"""One sampled day lived through, a stretch at a time. Each stretch is solved knowing only the failures so far."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.model.data import Start
from engine.model.feeder import topology
from engine.risk.cases import Case
from engine.site.schema import GRID
from engine.studies.stress.dispatch import Dispatcher
from engine.studies.stress.sampling import Failure
from engine.studies.stress.stretch import Stretch

NOTHING_KWH = 1e-3


def live(dispatcher: Dispatcher, weather: Case, failures: Sequence[Failure]) -> list[Stretch]:
    """An emergency lasts while a failure is unmended and a bus is off the grid. Else the site follows its plan."""
    data, whole = dispatcher.data, dispatcher.data.whole.base
    length = len(whole.load_scale)
    failures = [one for one in failures if whole.up([one.what])[one.start, 0]]
    stretches: list[Stretch] = []
    planned = ahead = dispatcher.whole_day(weather)
    step = began = 0
    while step < length:
        known, far = replace(weather, stop=data.steps), whole
        unmended = [one for one in failures if one.start <= step < one.stop]
        for one in unmended:
            known, far = (case.losing([one.what], one.start, one.stop) for case in (known, far))
        stop = min((one.stop for one in unmended), default=length)
        urgent = np.zeros(stop - step, bool)
        if unmended:
            urgent[:] = ~topology(data.network, replace(far, start=step, stop=stop)).on_grid.all(axis=1)
        lasts_until = step + int(np.r_[urgent != urgent[0], True].argmax())
        if urgent[0]:
            began = began if stretches and stretches[-1].case.outage else step
            start, lost = _surprised(dispatcher, stretches, planned, step), [one.what for one in unmended]
            stop = min([lasts_until, *(one.start for one in failures if one.start > step)])
            ahead = dispatcher.emergency(weather, lost, range(step, stop), start, began)
        elif step >= data.steps:
            break
        elif step or unmended:
            start = replace(_resumed(dispatcher, stretches, step), peaks_kw=_peaks_kw(dispatcher, stretches))
            planned = ahead = dispatcher.rest_of_day(replace(known, start=step), start)
        ends = [lasts_until, ahead.case.stop, *(one.start for one in failures if one.start > step)]
        stretches.append(replace(ahead, steps=min(ends) - step))
        step = min(ends)
    return stretches


def measure(dispatcher: Dispatcher, stretches: list[Stretch]) -> dict[str, float]:
    """What the day came to. Voltages and loadings are the AC flow's, over the buses that were live."""
    data = dispatcher.data
    cash = sum(float(one.cash[: one.steps].sum()) for one in stretches)
    cash += float(data.peaks.added_cost(_peaks_kw(dispatcher, stretches)).sum())

    critical, ordinary = (_total_kwh(dispatcher, stretches, f"{name}_shed_kw") for name in ("critical", "ordinary"))
    voltage, loading, converged = (
        np.concatenate([getattr(one.operation.flow, name)[: one.steps] for one in stretches])
        for name in ("voltage_pu", "loading", "converged")
    )
    lit = voltage > 0
    vehicles_kwh, stores_kwh = _missing_kwh(dispatcher, stretches)
    sudden = [one for one in stretches if one.case.outage]
    return {
        "cash_cost": cash,
        "refill_cost": dispatcher.refill_per_kwh * (vehicles_kwh + stores_kwh),
        "unserved_kwh": critical + ordinary,
        "critical_unserved_kwh": critical,
        "charging_missed_kwh": vehicles_kwh,
        "voltage_deviation_pu": float(np.abs(voltage[lit] - 1).mean()) if lit.any() else np.nan,
        "v_min_pu": float(voltage[lit].min()) if lit.any() else np.nan,
        "outside_band_hours": sum(int(one.outside_band.sum()) for one in stretches) * data.hours,
        "loading": float(np.nanmax(loading)) if np.isfinite(loading).any() else np.nan,
        "outage_hours": sum(one.steps for one in sudden) * data.hours,
        "grid_outage_hours": sum(float((~one.case.up([GRID])[: one.steps]).sum()) for one in sudden) * data.hours,
        "no_flow_hours": float((~converged).sum() * data.hours),
    }


def _total_kwh(dispatcher: Dispatcher, stretches: list[Stretch], name: str) -> float:
    return _rounded(sum(float(one.read(name).sum()) for one in stretches) * dispatcher.data.hours)


def _rounded(kwh: float) -> float:
    return kwh if kwh > NOTHING_KWH else 0.0


def _gained_kwh(dispatcher: Dispatcher, charge_kw: Array, discharge_kw: Array) -> Array:
    """By track, from powers by step and stay."""
    data, stays = dispatcher.data, dispatcher.data.stays
    gain_kw = (charge_kw * stays.charge_efficiency - discharge_kw / stays.discharge_efficiency).sum(axis=0)
    return np.bincount(stays.track, gain_kw * data.hours, stays.tracks)


def _charged_kwh(dispatcher: Dispatcher, stretches: list[Stretch]) -> Array:
    gains = [_gained_kwh(dispatcher, *map(one.read, dispatcher.fleet_kw)) for one in stretches]
    return sum(gains, np.zeros(dispatcher.data.stays.tracks))


def _with_energies(dispatcher: Dispatcher, stretches: list[Stretch], start: Start, step: int) -> Start:
    if not stretches:
        return start
    stays, last = dispatcher.data.stays, stretches[-1]
    arrived = np.where(stays.linked, -stays.trip_kwh, stays.start_kwh) * (stays.first < step)
    track_kwh = np.bincount(stays.track, arrived, stays.tracks) + _charged_kwh(dispatcher, stretches)
    return replace(
        start,
        store_kwh=last.read("store_kwh")[-1],
        fuel_kwh=np.where(np.isfinite(start.fuel_kwh), np.maximum(last.read("fuel_kwh")[-1], 0), np.inf),
        track_kwh=np.maximum(track_kwh, 0),
    )


def _surprised(dispatcher: Dispatcher, stretches: list[Stretch], planned: Stretch, step: int) -> Start:
    """As a failure finds the site: a generator scheduled for the step is running."""
    start = _with_energies(dispatcher, stretches, dispatcher.timeline.at(min(step, dispatcher.data.steps - 1)), step)
    if stretches and stretches[-1].case.outage:
        on = (stretches[-1].read("on")[-1] > 1e-6).astype(float)
        return replace(start, on=on, hours=np.full(len(on), np.inf), generator_kw=np.full(len(on), np.nan))
    return replace(start, generator_kw=planned.read("generator_kw")[step - planned.case.start])


def _resumed(dispatcher: Dispatcher, stretches: list[Stretch], step: int) -> Start:
    """The generators take up their schedule where it stands."""
    if not stretches:
        return dispatcher.data.start
    line, last = dispatcher.timeline, stretches[-1]
    on = line.on[step - 1]
    output_kw = np.full(len(on), np.nan) if last.case.outage else last.read("generator_kw")[-1]
    start = replace(line.at(step), on=on, hours=line.hours_in(on, step), generator_kw=output_kw)
    return _with_energies(dispatcher, stretches, start, step)


def _peaks_kw(dispatcher: Dispatcher, stretches: list[Stretch]) -> Array:
    """By demand charge: the month's peak, as these stretches leave it."""
    data, schedule = dispatcher.data, dispatcher.timeline.schedule
    if not (stretches and data.peaks.charges):
        return data.peaks.so_far_kw
    drawn_kw = np.concatenate([one.operation.p_kw[: one.steps, -1] for one in stretches])[: data.steps]
    connected = np.concatenate([one.case.up([GRID])[: one.steps, 0] for one in stretches])[: data.steps]
    metered_kw = data.peaks.metered_kw(np.nan_to_num(drawn_kw), connected, schedule.vehicles, schedule.stays)
    return np.asarray(np.maximum(data.peaks.so_far_kw, data.peaks.peaks_kw(metered_kw)))


def _missing_kwh(dispatcher: Dispatcher, stretches: list[Stretch]) -> tuple[float, float]:
    """Against the published schedule, when the day ends: in vehicles, and in stores and load that is still owed."""
    published_kwh = _gained_kwh(dispatcher, *dispatcher.fleet_kw.values())
    vehicles = np.maximum(published_kwh - _charged_kwh(dispatcher, stretches), 0).sum()
    stores = dispatcher.timeline.store_kwh[-1].sum() - stretches[-1].read("store_kwh")[-1].sum()
    owed = _total_kwh(dispatcher, stretches, "shift_down_kw") - _total_kwh(dispatcher, stretches, "shift_up_kw")
    return _rounded(float(vehicles)), _rounded(float(stores) + owed)
