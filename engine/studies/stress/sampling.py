"""The days of a stress test. Each follows from the seed and its own number alone, whichever plan meets it."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Array
from engine.forecast.schema import Forecast
from engine.model.data import PlanData
from engine.risk.cases import Case
from engine.risk.outages import failure_rates
from engine.risk.repairs import Repairs
from engine.risk.sampling import sample_days
from engine.risk.windows import Risk, assess_risk
from engine.site.schema import GRID, Site

_ERRORS, _FAILURES = 1, 2


@dataclass(frozen=True)
class Failure:
    """The grid, a line or a generator, out from step `start` up to `stop`."""

    what: str
    start: int
    stop: int


@dataclass(frozen=True)
class World:
    """The site and forecast that say how far the day may stray, and how often things fail."""

    site: Site
    forecast: Forecast
    seed: int

    @cached_property
    def risk(self) -> Risk:
        return assess_risk(self.site, self.forecast)

    def weather(self, number: int, day: PlanData) -> Case:
        """A plan's forecast with this day's errors of price, load, sun and wind."""
        site = day.site.with_settings(uncertainty=self.site.settings.uncertainty)
        return sample_days(site, self.forecast, day.base, 1, self._stream(_ERRORS, number))[0]

    def failures(self, number: int) -> list[Failure]:
        """In the order of their starts. Each starts inside the plan, and may last for 14 days."""
        rates: dict[str, Array | float] = {GRID: self.risk.rate[: self.forecast.steps], **failure_rates(self.site)}
        found = [one for what, rate in rates.items() if np.any(rate) for one in self._failures_of(what, rate, number)]
        return sorted(found, key=lambda failure: failure.start)

    def _failures_of(self, what: str, rate: Array | float, number: int) -> list[Failure]:
        forecast, rng = self.forecast, self._stream(_FAILURES, number, zlib.crc32(what.encode()))
        fails = rng.random(forecast.steps) < -np.expm1(-rate * forecast.step_hours)
        rules, steps = self.site.settings.islanding, np.arange(forecast.steps)
        repairs = self.risk.repairs if what == GRID else Repairs.of_equipment(rules, forecast.steps)
        lengths = np.maximum(np.round(repairs.hours(steps, rng.random(forecast.steps)) / forecast.step_hours), 1)
        found: list[Failure] = []
        for step in np.flatnonzero(fails).tolist():
            if not found or step >= found[-1].stop:
                found.append(Failure(what, step, step + int(lengths[step])))
        return found

    def _stream(self, *key: int) -> np.random.Generator:
        # A keyed stream shares nothing with the bare seed from which the `stochastic` method draws.
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
