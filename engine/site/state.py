"""What the site's equipment is doing at the start of a plan."""

from typing import Literal

from pydantic import AwareDatetime, Field

from engine.assets.generator.tanks import LITRES, Tanks
from engine.assets.kind import Amount, Size
from engine.errors import Problem
from engine.records import Record


class GeneratorState(Record):
    on: bool
    hours: Amount = 0.0
    """For how long it has been on, or off."""
    p_kw: Amount | None = None


class PluggedVehicle(Record):
    """A vehicle on a charger now. One that the forecast does not expect needs every field up to `capacity_kwh`."""

    energy_kwh: Amount
    lot: str | None = None
    departure: AwareDatetime | None = None
    departure_kwh: Amount | None = None
    capacity_kwh: Size | None = None


class State(Record):
    """Whatever is left out takes the value in the site's tables, and the plan says so."""

    time: AwareDatetime | None = None
    origin: Literal["measured", "carried", "site"] = "site"
    assumed: tuple[str, ...] = ()
    """Names in a measured state whose values were carried instead."""
    energy_kwh: dict[str, Amount] = Field(default_factory=dict)
    """By battery or spring; for a generator, its fuel."""
    fuel_litres: dict[str, Amount] = Field(default_factory=dict)
    """By generator: what its tank holds. It is kept as `energy_kwh`, and so is the next."""
    fuel_gallons: dict[str, Amount] = Field(default_factory=dict)
    generators: dict[str, GeneratorState] = Field(default_factory=dict)
    run_hours: dict[str, Amount] = Field(default_factory=dict)
    """By generator: how long it has run on the grid in this calendar year."""
    vehicles: dict[str, PluggedVehicle] = Field(default_factory=dict)
    delivered_kwh: dict[str, Amount] = Field(default_factory=dict)
    """By elastic load: what it has had in the time window now open."""
    month_peak_kw: Amount | None = None
    period_peaks_kw: dict[str, Amount] = Field(default_factory=dict)
    """By the name of a period with a demand charge: the month's highest import in its hours."""
    islanded: bool = False
    islanded_until: AwareDatetime | None = None
    """Default: the repair time from the plan's start."""
    position_kw: dict[AwareDatetime, float] = Field(default_factory=dict)
    """The grid position that can no longer change, by step."""
    first_step_charge_kw: dict[str, Amount] = Field(default_factory=dict)
    """Set by Daybreak where the first step has begun. By store: the most charging that the whole step can be given."""
    first_step_stay_kw: dict[str, Amount] = Field(default_factory=dict)
    """The same by vehicle or elastic load, for those that were there in the part that is past."""

    def in_kwh(self, tanks: Tanks) -> tuple["State", list[Problem]]:
        """With litres and gallons as `energy_kwh`; and what was wrong with those that had to be left out."""
        if not (self.fuel_litres or self.fuel_gallons):
            return self, []
        energy, problems = dict(self.energy_kwh), []
        for unit, size in LITRES.items():
            for name, volume in getattr(self, f"fuel_{unit}").items():
                tank = tanks.of(name) if name in tanks.names else None
                if tank and tank.unit != "kwh":
                    # Of two readings of one tank, the lower counts.
                    energy[tank.name] = min(volume * size * tank.kwh_per_litre, energy.get(tank.name, float("inf")))
                else:
                    cause = "The site has no generator of this name whose fuel is in litres or gallons"
                    problems.append(
                        Problem(cause, "Check the name, or send energy_kwh", "state", f"fuel_{unit}.{name}")
                    )
        return self.model_copy(update={"energy_kwh": energy, "fuel_litres": {}, "fuel_gallons": {}}), problems
