"""Fuel as the site states it, turned once into the electricity that it makes, and back for telling."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Array
from engine.words import amount

if TYPE_CHECKING:
    from engine.assets.generator import Delivery, Generator
    from engine.records import Record

LITRES = {"litres": 1.0, "gallons": 3.785411784}
"""By the word in a column's name. The gallon is the US one."""
SYMBOLS = {"kwh": "kWh", "litres": "L", "gallons": "gal"}
LOAD_POINTS = {"quarter_load": 0.25, "half_load": 0.5, "full_load": 1.0}
# A small diesel, as studies of hybrid systems usually take it: litres an hour for each kW of rating, and litres for
# each kWh. That is 0.33 L/kWh at full load.
TYPICAL_IDLE, TYPICAL_PER_KWH = 0.08145, 0.246


def litres(row: Record, column: str) -> float | None:
    """From whichever unit's column is filled. `column` has {} in the unit's place."""
    given = ((getattr(row, column.format(unit)), size) for unit, size in LITRES.items())
    return next((value * size for value, size in given if value is not None), None)


def consumption(unit: Generator) -> dict[float, float]:
    """The maker's litres an hour, by share of the rating."""
    return {share: per_h for point, share in LOAD_POINTS.items() if (per_h := litres(unit, point + "_{}_per_h"))}


def fuel_curve(unit: Generator) -> tuple[float, float]:
    """Litres an hour at no load, and for each kWh: the line through full load that is under no other figure."""
    figures = consumption(unit)
    full = figures.pop(1.0, (TYPICAL_IDLE + TYPICAL_PER_KWH) * unit.p_max_kw)
    idle = max(
        (max((per_h - share * full) / (1 - share), 0.0) for share, per_h in figures.items()),
        default=full * TYPICAL_IDLE / (TYPICAL_IDLE + TYPICAL_PER_KWH),
    )
    return idle, (full - idle) / unit.p_max_kw


@dataclass(frozen=True)
class Refill:
    """A delivery, by the name and in the measure of its tank."""

    generator: str
    time: datetime
    fuel_kwh: float


@dataclass(frozen=True)
class Tank:
    """It has the name of the generator in whose row it stands. Its kWh are those which that generator makes of it."""

    name: str
    unit: str
    """`kwh`, `litres` or `gallons`."""
    kwh_per_litre: float
    """NaN for one that is stated in kWh."""
    on_hand_kwh: float
    size_kwh: float
    """Infinite where it is not known."""
    floor_kwh: float

    @staticmethod
    def of(unit: Generator) -> Tank:
        stated = next(name for name in SYMBOLS if getattr(unit, f"fuel_{name}") is not None)
        per_litre = np.nan if stated == "kwh" else 1 / fuel_curve(unit)[1]

        def kwh(stem: str, missing: float) -> float:
            volume, energy = litres(unit, stem + "_{}"), getattr(unit, f"{stem}_kwh")
            return volume * per_litre if volume is not None else missing if energy is None else energy

        return Tank(unit.name, stated, per_litre, kwh("fuel", 0.0), kwh("tank", np.inf), kwh("min_fuel", 0.0))

    @property
    def symbol(self) -> str:
        return SYMBOLS[self.unit]

    @property
    def kwh_per_unit(self) -> float:
        return 1.0 if self.unit == "kwh" else self.kwh_per_litre * LITRES[self.unit]

    @property
    def scale_kwh(self) -> float:
        """What a difference is large or small against."""
        return self.size_kwh if np.isfinite(self.size_kwh) else self.on_hand_kwh

    def told(self, kwh: float) -> str:
        return amount(kwh / self.kwh_per_unit, self.symbol)


class Tanks:
    """Arrays are by generator. One that has no tank in its own row has infinite fuel there."""

    def __init__(self, units: tuple[Generator, ...]) -> None:
        self.names = [unit.name for unit in units]
        self.named = {unit.name: Tank.of(unit) for unit in units if unit.has_tank}
        self.at = np.array([self.names.index(unit.shares_tank_with or unit.name) for unit in units], int)
        """The generator in whose row its tank stands."""
        self.idle_kw, self.rate = np.array([unit.idle_fuel_kwh_per_h for unit in units]), np.ones(len(units))
        """Fuel for running at all, as its own electricity; and what each kWh of that takes from its tank."""
        for g, unit in enumerate(units):
            if (tank := self.of(unit.name)) and tank.unit != "kwh":
                idle, per_kwh = fuel_curve(unit)
                self.idle_kw[g], self.rate[g] = idle / per_kwh, per_kwh * tank.kwh_per_litre
        self.draws = np.eye(len(units))[self.at] * self.rate[:, None]
        """By generator and tank: the rates."""
        own = [self.named.get(name) for name in self.names]
        self.on_hand_kwh = np.array([tank.on_hand_kwh if tank else np.inf for tank in own])
        self.size_kwh = np.array([tank.size_kwh if tank else np.inf for tank in own])
        self.floor_kwh = np.array([tank.floor_kwh if tank else 0.0 for tank in own])

    def of(self, generator: str) -> Tank | None:
        """The one that it draws on."""
        return self.named.get(self.names[self.at[self.names.index(generator)]])

    def burners(self, tank: str) -> list[int]:
        return np.flatnonzero(self.at == self.names.index(tank)).tolist()

    def levels_kwh(self, start_kwh: Array, delivered_kwh: Array, burnt_kwh: Array) -> Array:
        """By step and tank, as each step ends. What does not fit as a step begins is not delivered."""
        levels = start_kwh + (delivered_kwh - burnt_kwh).cumsum(axis=0)
        if np.isinf(self.size_kwh).all():
            return np.asarray(levels)
        over = np.where(np.isfinite(levels), levels + burnt_kwh, 0) - self.size_kwh
        return np.asarray(levels - np.maximum.accumulate(np.maximum(over, 0), axis=0))

    def measure(self, name: str) -> tuple[float, str]:
        """The kWh in one of a tank's own units, and that unit's symbol. Anything else is told in kWh."""
        return (tank.kwh_per_unit, tank.symbol) if (tank := self.named.get(name)) else (1.0, "kWh")

    def told(self, name: str, kwh: float) -> str:
        per_unit, symbol = self.measure(name)
        return amount(kwh / per_unit, symbol)

    def told_together(self, kwh: float) -> str:
        """Fuel that is for no one tank, as much as the thirstiest would need."""
        tanks = self.named.values()
        alike = len({tank.unit for tank in tanks}) == 1
        return min(tanks, key=lambda tank: tank.kwh_per_unit).told(kwh) if alike else amount(kwh, "kWh")

    def refill(self, delivery: Delivery) -> Refill:
        tank = self.of(delivery.generator)
        kwh = delivery.fuel_kwh or (litres(delivery, "fuel_{}") or 0.0) * (tank.kwh_per_litre if tank else 0.0)
        return Refill(tank.name if tank else delivery.generator, delivery.time, kwh)


tanks_of = lru_cache(maxsize=32)(Tanks)
