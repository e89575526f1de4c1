"""What the forecast says of an island's coming hours. The rule looks ahead only through this."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import maximum_filter1d

from engine.arrays import Array
from engine.outage.rule.records import DWELL_HOURS, REST_HOURS, SET, Ahead

if TYPE_CHECKING:
    from engine.outage.island import Island

PEAK_HOURS = 24
# Allowed for in advance: an island's losses, and peaks above the forecast.
LOSS_SHARE, PEAK_MARGIN = 0.04, 0.15


def _greatest_ahead(values: Array, steps: int) -> Array:
    return np.asarray(maximum_filter1d(values, steps, axis=0, mode="nearest", origin=-(steps // 2)))


def _summed(values: Array) -> Array:
    """Along the last axis, from zero."""
    return np.concatenate([np.zeros((*values.shape[:-1], 1)), values.cumsum(axis=-1)], axis=-1)


class Outlook:
    """Tables by set are for each set of generators that may be left working."""

    def __init__(self, island: "Island") -> None:
        self._island, system, blocks, stores = island, island.system, island.blocks, island.stores
        rest = system.steps_in(max(REST_HOURS, island.units.down_hours.max(initial=0)))
        dwell = system.steps_in(DWELL_HOURS)
        self.rest_hours = rest * system.hours
        all_kw = blocks.total_kw[:, -1]
        self.rise_in_rest = _greatest_ahead(all_kw, rest) / np.maximum(all_kw, 1e-6)
        self.free_in_rest_kw = -_greatest_ahead(-island.free_kw, rest)
        self.dwell_kw = _greatest_ahead(blocks.total_kw, dwell)
        self.free_in_dwell_kw = -_greatest_ahead(-island.free_kw, dwell)

        self._critical_kw = blocks.total_kw[:, blocks.critical] * (1 + LOSS_SHARE * (len(island.buses) > 1))
        self._net_kw = self._critical_kw + island.shunt_kw * bool(blocks.critical) - island.free_kw.sum(axis=1)
        self._net_kw = self._net_kw + (stores.leak_per_h * stores.full_kwh).sum()
        out_kw = island.store_up * stores.out_kw[:, 0]
        for store, array in island.pairs:
            out_kw[:, store] = np.clip(stores.inverter_kva[store] - island.free_kw[:, array], 0, out_kw[:, store])
        self._store_kw, self._charge_kw = out_kw.sum(axis=1), island.store_up @ stores.in_kw[:, 0]
        self.round_trip = float((stores.into * stores.out).min(initial=1))
        self._working = 1.0 * island.sets[:, None, :] * island.unit_up
        self._most_kw = self._working @ island.units.most_kw[:, 0]
        self.sets = np.zeros((system.length, len(island.sets)), SET)
        self.sets["rated_kw"] = island.sets @ island.units.most_kw[:, 0]
        self.sets["peak_kwh"], self.sets["safe_peak_kwh"] = (self._peaks(margin).T for margin in (0, PEAK_MARGIN))
        drawn = self._drawn()
        energies = (_summed(kw * system.hours) for kw in (self._critical_kw, island.free_kw.T))
        self.ahead = Ahead(*map(np.ascontiguousarray, (_summed(drawn), self._later(drawn), *energies)))

    def _lacking(self, margin: float) -> Array:
        """By set and step: the critical load that generators, sun and wind cannot serve. Negative for a surplus."""
        island = self._island
        lacking, buses = self._net_kw + margin * self._critical_kw - self._most_kw, island.bus_records[0]
        if np.isinf(buses["rating_kva"]).all():
            return np.asarray(lacking)
        # The greatest flow in a tree: each bus passes on what it lacks or can spare, as far as its line carries it.
        at, blocks = np.eye(len(buses)), island.blocks.records[:, : island.blocks.critical]
        load_kw = blocks["kw"] @ at[blocks["bus"][0]] * (1 + margin) - island.free_kw @ at[island.source_buses[3]]
        short_kw = load_kw - (self._working * island.units.most_kw[:, 0]) @ at[island.source_buses[0]]
        behind_kw = np.zeros(lacking.shape)
        for b in range(len(buses) - 1, 0, -1):
            most_kw = buses["rating_kva"][b] * (1 - LOSS_SHARE)
            behind_kw += np.maximum(short_kw[..., b] - most_kw, 0)
            short_kw[..., buses["parent"][b]] += short_kw[..., b].clip(-most_kw, most_kw)
        behind_kw += np.maximum(short_kw[..., 0], 0)
        return np.where(behind_kw > 0, np.maximum(behind_kw, lacking), lacking)

    def _peaks(self, margin: float) -> Array:
        """By set and step: what the next day's critical peaks need above the generators."""
        system = self._island.system
        total = _summed(np.maximum(self._lacking(margin), 0) * system.hours)
        ahead = np.minimum(np.arange(system.length) + system.steps_in(PEAK_HOURS), system.length)
        return np.asarray(np.minimum(total[:, ahead] - total[:, :-1], self._island.stores.usable_kwh.sum()))

    def _drawn(self) -> Array:
        """By kind, set and step: what critical load takes from the stores, from tanks and stores together, from
        those less deliveries, from tanks because the stores lack the power, and from several tanks at once."""
        island, units = self._island, self._island.units
        tanks, limited = self._working * island.limited[:, 0], island.sets * island.limited[:, 0] > 0
        has_fuel = limited.any(axis=1, keepdims=True)
        lacking = self._lacking(0)
        # With fuel the stores may be full when the sun comes, so no surplus is counted on.
        refill = np.minimum(-lacking, self._charge_kw) * self.round_trip * ~has_fuel
        from_stores = np.where(lacking > 0, lacking, -refill)
        left = self._net_kw - self._most_kw + tanks @ units.most_kw[:, 0]
        smallest = np.where(limited, units.most_kw[:, 0], np.inf).min(axis=1, keepdims=True, initial=np.inf)

        def of_running(each: Array) -> Array:
            return np.where(left > smallest, tanks @ each[:, 0], (tanks * each[:, 0]).max(axis=2, initial=0))

        runs = (left > 0) | (not island.stores.forming.any())
        burnt = np.maximum(left, of_running(units.least_kw) * runs) + of_running(units.idle_kw)
        # What peaks take from the stores is put back from the tanks, at a loss.
        pooled = np.where(has_fuel, burnt + np.maximum(lacking, 0) * (1 / self.round_trip - 1), from_stores)
        several = (limited.sum(axis=1, keepdims=True) > 1) & (left > smallest)
        coming = island.sets @ np.minimum(island.system.delivered_kwh.T, island.system.tank_kwh)[island.unit_at]
        drawn = (
            np.array([from_stores, pooled, pooled, has_fuel * (left > self._store_kw), several]) * island.system.hours
        )
        # Fuel that is there as a step begins offsets that step's burn.
        drawn[2] -= coming
        return np.asarray(drawn * bool(island.blocks.critical))

    def _later(self, drawn: Array) -> Array:
        """What is needed at each step for the known outages that follow, if the grid is there between them."""
        island, system = self._island, self._island.system
        later = np.zeros((*drawn.shape[:2], system.length + 1))
        if system.known_out.any() and not system.known_out[-1]:
            recharge = np.zeros_like(drawn)
            recharge[:3] = system.recharge_kw[:, island.store_at] @ island.stores.out[:, 0] * system.hours
            recharge[1:3] *= ~(island.sets @ island.limited)
            recharge[2] += drawn[1] - drawn[2]
            drawn = np.where(system.known_out, drawn, -recharge)
            for step in reversed(range(int(np.flatnonzero(system.known_out)[-1]) + 1)):
                later[..., step] = np.maximum(later[..., step + 1] + drawn[..., step], 0)
        return later
