"""What the site's equipment is doing at the start of a plan."""

from typing import Literal

from pydantic import AwareDatetime, Field

from engine.assets.kind import Amount, Size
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
    generators: dict[str, GeneratorState] = Field(default_factory=dict)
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
