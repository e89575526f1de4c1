"""The outages that a plan prepares for: the optimiser's approximation, which the simulator then judges."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from engine.arrays import Array, runs
from engine.forecast.schema import Forecast
from engine.risk.announced import known_islanded
from engine.risk.cases import Case, Weighted, loads_by_bus
from engine.risk.rates import HOURS_PER_YEAR
from engine.risk.repairs import Repairs
from engine.risk.spreads import DIMENSIONS, spreads, with_errors
from engine.risk.windows import Risk, first_failures, hour_starts, steps_in
from engine.site.schema import GRID, Site

# Steps of all branches of one kind, times the site's size. Beyond it, neighbouring starts share a branch.
BUDGET = 10_000
SMALL_BUSES = 10
# The most hours that share a branch: in a window, and outside one.
WINDOW_GROUP_HOURS, CALM_GROUP_HOURS = 3, 6
# Starts less likely than this share a branch on a small site too.
RARE_PER_H = 1e-3
# A branch ends where the chance of still being out falls to this: in a small site's windows, and elsewhere.
LAST_CHANCES = (0.03, 0.1)
# A start holds no reserve if, in an hour, less than this share of the day's cost is at stake: on a small site, and
# on a large one. The simulator still counts it, and tightens the plan if that pays.
NEGLIGIBLE_SHARES = (2e-4, 3e-3)
# Windows and announced outages that open this soon after the plan ends give worth to what it leaves.
LATER_WINDOW_HOURS, LATER_ANNOUNCED_HOURS = 72, 168
RECHARGE_HOURS, OPEN_ENDED_HOURS = 6, 24
# Reserves are sized for load, sun and wind that are this likely to be no worse.
CAUTION = 0.9


def failure_rates(site: Site) -> dict[str, float]:
    """Failures per hour of each line in use and each generator."""
    rates = {line.line: line.outages_per_year for line in site.lines if not line.normally_open}
    rates |= {unit.name: unit.outages_per_year for unit in site.generators}
    return {name: rate / HOURS_PER_YEAR for name, rate in rates.items()}


def cautious(site: Site, forecast: Forecast, base: Case) -> Case:
    """More load, and less sun and wind, than forecast: by more where the spread is wider."""
    side = np.array([{"load": 1, "reactive": 1, "pv": -1, "wind": -1}.get(name, 0) for name in DIMENSIONS])
    return with_errors(site, forecast, base, ndtri(CAUTION) * side * spreads(site, forecast))


class Outages:
    """`forecast` and `base` hold the later days too."""

    def __init__(self, site: Site, forecast: Forecast, risk: Risk, base: Case) -> None:
        self.site, self.forecast, self.risk, self.base = site, forecast, risk, base
        self.steps, self.connected = forecast.steps, ~base.down.get(GRID, np.zeros(len(forecast.times), bool))
        self._islanded = known_islanded(site, base.down, len(forecast.times))
        self._small = site.occupied_buses <= SMALL_BUSES
        self._budget = BUDGET / (site.occupied_buses + len(site.devices) / 2 + 5)
        self._longest = max(int(self._budget / 4), steps_in(forecast, 24))

    def likely(self) -> Weighted:
        """Failures of the grid, a line or a generator, each with its chance."""
        site, risk, hours = self.site, self.risk, self.forecast.step_hours
        ahead = min(self.steps + steps_in(self.forecast, LATER_WINDOW_HOURS), len(self.connected))
        chance = risk.failures(self.connected[:ahead], hours)
        found = self._failures(GRID, chance[: self.steps], risk.repairs) + self._later_windows(chance)
        repairs = Repairs.of_equipment(site.settings.islanding, len(self.connected))
        for name, rate in failure_rates(site).items():
            found += self._failures(name, first_failures(rate * self.base.up([name])[:, 0], hours), repairs)
        return found

    def required(self) -> Weighted:
        """Outages taken as certain, in which only critical load counts: the ride-through, and those announced."""
        if not any(bus.critical_kw for bus in self.site.buses):
            return []
        hours, found = self.forecast.step_hours, []
        # The plan's end is a start too: the next plan begins there.
        if length := min(steps_in(self.forecast, self.site.settings.islanding.ride_through_hours), self._longest):
            for first, last in self._groups(self.connected[: self.steps + 1], length, WINDOW_GROUP_HOURS):
                case = replace(self.base.branch(first, length), critical_only=True, held_steps=last - first)
                found.append(((last - first) * hours, case))
        for start, end in runs(self._islanded):
            inside = (np.arange(self.steps) >= start) & (np.arange(self.steps) < end)
            # The trunk holds the outage itself. These show its reserves, and add the margin for errors.
            length = min(self._provided_until(start, end) - start, self._longest)
            for first, _ in self._groups(inside, length, WINDOW_GROUP_HOURS):
                found.append((hours, self._announced(first, self._provided_until(first, end))))
        return found + self._rest_of_announced()

    def _announced(self, start: int, stop: int) -> Case:
        stop = min(stop, start + self._longest)
        return replace(self.base, start=start, stop=stop, outage=True, critical_only=True, announced=True)

    def _provided_until(self, step: int, end: int, which: Callable[..., int] = min) -> int:
        """With no end in sight: to the next delivery or the last, and at least for the ride-through and a day."""
        if end < len(self.connected):
            return end
        forecast, hours = self.forecast, max(self.site.settings.islanding.ride_through_hours, OPEN_ENDED_HOURS)
        due = [-((forecast.start - one.time) // forecast.step) for one in self.site.deliveries]
        return min(max(which((at for at in due if step < at < end), default=0), step + steps_in(forecast, hours)), end)

    def _rest_of_announced(self) -> Weighted:
        """What is announced beyond the plan's end, from what the plan leaves."""
        reach = self.steps + steps_in(self.forecast, LATER_ANNOUNCED_HOURS)
        ahead = [(first, last) for first, last in runs(self._islanded) if last > self.steps]
        # Fuel does not come back by itself, so it is kept for the next outage however far off that is.
        spans = [span for span in ahead if span[0] < reach] or ahead[: bool(self.site.tanks.named)]
        if not spans:
            return []
        start = max(self.steps, spans[0][0] - steps_in(self.forecast, RECHARGE_HOURS))
        stop = min(self._provided_until(max(spans[-1][0], self.steps), spans[-1][1], max), start + 4 * self._longest)
        return [(1.0, replace(self._announced(start, stop), stop=stop))]

    def _groups(self, where: Array, length: float, most_hours: int, least: int = 1) -> list[tuple[int, int]]:
        """Stretches of starts that share a branch."""
        stride = int(np.ceil(where.sum() * length / self._budget))
        least = least if self._small and stride == 1 else max(least, self.forecast.steps_per_hour)
        stride = max(min(stride, steps_in(self.forecast, most_hours)), least)
        return [(at, min(at + stride, last)) for first, last in runs(where) for at in range(first, last, stride)]

    def _last_chance(self, repairs: Repairs, starts: Array) -> float:
        return LAST_CHANCES[not (self._small and repairs.wait_hours[starts].any())]

    def _still_out(self, repairs: Repairs, starts: Array, chance: Array, from_first: bool = False) -> Array:
        """By step of an outage that begins at one of these starts."""
        hours, late = self.forecast.step_hours, (starts - starts[0]) * from_first
        longest = (repairs.hours(starts, self._last_chance(repairs, starts)) + late * hours).max()
        length = min(steps_in(self.forecast, longest), self._longest, len(self.connected) - starts[0])
        elapsed = (np.arange(length * 4) + 0.5) / 4 - late[:, None]
        out = repairs.still_out(starts[:, None], elapsed * hours).reshape(len(starts), length, 4).mean(axis=2)
        return np.asarray(chance @ out / chance.sum())

    def _failures(self, name: str, chance: Array, repairs: Repairs) -> Weighted:
        found, stormy = [], repairs.wait_hours[: self.steps] > 0
        rare = chance[~stormy].max(initial=0) / self.forecast.step_hours < RARE_PER_H
        rare &= self.site.settings.islanding.min_branch_probability is None
        calm_stride = steps_in(self.forecast, WINDOW_GROUP_HOURS * rare if self._small else CALM_GROUP_HOURS) or 1
        for where, hours, least in ((stormy, WINDOW_GROUP_HOURS, 1), (~stormy, CALM_GROUP_HOURS, calm_stride)):
            if not (where := where & (chance > 0)).any():
                continue
            typical = repairs.hours(np.flatnonzero(where), self._last_chance(repairs, np.flatnonzero(where))).mean()
            for first, last in self._groups(
                where, min(typical / self.forecast.step_hours, self._longest), hours, least
            ):
                still_out = self._still_out(repairs, np.arange(first, last), chance[first:last])
                # Nobody idles a diesel all year for the calm rate, though the tables may give idling no cost.
                at_rest = not stormy[first] and self.site.settings.islanding.min_branch_probability is None
                if name == GRID:
                    still_out = self._through_announced(first, still_out)
                case = replace(self.base.branch(first, len(still_out), [name]), still_out=still_out)
                if self._matters(case, chance[first:last].mean() / self.forecast.step_hours, stormy[first]):
                    # The grid may fail in a window's last minute too, so its last reserve is held to its end.
                    closes = stormy[first] and not repairs.wait_hours[last : last + 1].any()
                    case = replace(case, held_steps=last - first + int(closes), at_rest=at_rest)
                    found.append((float(chance[first:last].sum()), case))
        return found

    def _through_announced(self, start: int, still_out: Array) -> Array:
        """An outage that lasts into an announced one lasts to its end."""
        for first, last in runs(~self.connected[start:]):
            if 0 < first <= len(still_out):
                last = max(min(last, self._longest), first)
                still_out = np.r_[still_out[:first], np.full(last - first, still_out[first - 1]), still_out[last:]]
        return still_out

    def _later_windows(self, chance: Array) -> Weighted:
        """One branch for each, after some hours on the grid in which the stores can be charged."""
        found = []
        for first, last in self.risk.spans:
            starts = np.arange(max(first, self.steps), min(last, len(chance)))
            if len(starts) and chance[starts].any():
                still_out = self._still_out(self.risk.repairs, starts, chance[starts], from_first=True)
                begin = max(self.steps, starts[0] - steps_in(self.forecast, RECHARGE_HOURS))
                if begin == self.steps or self.site.tanks.named:
                    case = self.base.branch(int(starts[0]), len(still_out))
                    weights = np.r_[np.zeros(starts[0] - begin), still_out]
                    found.append((float(chance[starts].sum()), replace(case, start=int(begin), still_out=weights)))
        return sorted(found, key=lambda pair: -pair[0])[: 3 if self._small else 1]

    def _matters(self, case: Case, chance_per_h: float, in_window: bool) -> bool:
        """By the loss at stake, unless the site has set a least probability."""
        settings, hours = self.site.settings, self.forecast.step_hours
        if (least := settings.islanding.min_branch_probability) is not None:
            return bool(in_window or chance_per_h >= least)
        load_kw, _, critical_share = loads_by_bus(self.site, self.forecast)
        load_kw, value = np.maximum(load_kw, 0), settings.lost_load
        worth = load_kw @ (critical_share * value.critical_per_kwh + (1 - critical_share) * value.ordinary_per_kwh)
        if not self._small:
            # Branches are dear here, so critical load that the generators can carry is not counted as at stake.
            carried_kw = np.minimum(load_kw @ critical_share, sum(unit.p_max_kw for unit in self.site.generators))
            worth -= carried_kw * value.critical_per_kwh
        day_cost = np.abs(self.base.buy_per_kwh * load_kw.sum(axis=1))[: self.steps].mean() * 24
        at_stake = chance_per_h * hours * np.sum(worth[case.span] * case.still_out)
        units, site = self.site.generators, self.site
        prepares = any(unit.has_tank or unit.min_down_hours or unit.start_delay_minutes for unit in units)
        at_stake *= bool(prepares or site.storage or any(lot.v2g for lot in site.lots))
        return bool(in_window or at_stake >= NEGLIGIBLE_SHARES[not self._small] * day_cost)


def robust_outages(site: Site, forecast: Forecast, risk: Risk, base: Case) -> list[Case]:
    """Every unbroken outage in the site's islanding set."""
    rules, hour = site.settings.robust, forecast.steps_per_hour
    spans: set[tuple[int, int]] = set()
    if rules.islanding == "reliability" and site.has_grid:
        spans = {(s, s + n * hour) for s in hour_starts(forecast) for n in range(1, rules.outage_hours + 1)}
    elif rules.islanding == "weather":
        spans = {
            (max(first - before * hour, 0), last + after * hour)
            for first, last in risk.spans[: len(risk.windows)]
            for before in range(rules.extension_hours + 1)
            for after in range(rules.extension_hours - before + 1)
        }
    return [base.branch(start, stop - start) for start, stop in sorted(spans)]
