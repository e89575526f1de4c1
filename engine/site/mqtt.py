"""The [mqtt] table of site.toml."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from engine.records import Record

Quantity = Literal[
    "soc_percent",
    "energy_kwh",
    "fuel_litres",
    "fuel_gallons",
    "running",
    "islanded",
    "month_peak_kw",
    "load_kw",
    "grid_kw",
    "pv_kw",
    "wind_kw",
    "price_per_mwh",
]
VOLUMES = ("fuel_litres", "fuel_gallons")
LEVELS = ("soc_percent", "energy_kwh", *VOLUMES)
OF_A_DEVICE = (*LEVELS, "running")
SWITCHES = ("running", "islanded")
SUMMED = ("load_kw", "grid_kw", "pv_kw", "wind_kw")
METERED = (*SUMMED, "price_per_mwh")


def _one_topic(topic: str) -> str:
    if set(topic) & set("+#") or not topic.isprintable():
        raise ValueError("a topic cannot hold +, # or control characters; name one topic in full")
    return topic


Topic = Annotated[str, Field(max_length=300), AfterValidator(_one_topic)]


class MqttInput(Record):
    topic: Topic = Field(min_length=1)
    quantity: Quantity
    device: str = ""
    path: str = ""
    """Keys and list positions joined by dots. Empty: the payload is the value."""
    scale: float = 1.0
    time_path: str = ""
    max_age_seconds: int = Field(300, ge=1, le=2_592_000)
    true_values: tuple[str, ...] = ("true", "on", "1")
    false_values: tuple[str, ...] = ("false", "off", "0")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if bool(self.device) != (self.quantity in OF_A_DEVICE):
            raise ValueError(f"device goes with {', '.join(OF_A_DEVICE)} and with nothing else; add or remove it")
        if not self.scale:
            raise ValueError("a scale of 0 would make every value 0; give the factor, such as 0.001 for W")
        if {text.lower() for text in self.true_values} & {text.lower() for text in self.false_values}:
            raise ValueError("true_values and false_values share a value; give both lists")
        return self


class Mqtt(Record):
    host: str = Field("", max_length=253)
    """Empty: there is no link."""
    port: int | None = Field(None, ge=1, le=65535)
    tls: bool = False
    ca_file: str = ""
    prefix: Topic = ""
    """Default: daybreak/ and the site's name."""
    discovery: bool = True
    discovery_prefix: Topic = Field("homeassistant", min_length=1)
    keepalive_topic: Topic = ""
    inputs: tuple[MqttInput, ...] = Field((), max_length=500)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if set(self.host) & set("/@ ") or self.host.count(":") == 1:
            raise ValueError("the host is only a name or an address; the port has its own key")
        if self.host and not all(0 < len(part) < 64 for part in self.host.removesuffix(".").split(".")):
            raise ValueError("the host is not a name or an address; check its dots")
        if self.inputs and not self.host:
            raise ValueError("there are inputs and no broker; give its host")
        if self.ca_file and not self.tls:
            raise ValueError("ca_file is given without TLS; set tls = true")
        things = [
            ("energy_kwh" if one.quantity in LEVELS else one.quantity, one.device)
            + ((one.topic, one.path) if one.quantity in SUMMED else ())
            for one in self.inputs
        ]
        if twice := next((thing for thing in things if things.count(thing) > 1), None):
            raise ValueError(f"two inputs give {' '.join(filter(None, twice[:2]))}; keep one")
        return self
