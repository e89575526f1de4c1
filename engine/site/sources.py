"""The [sources] table of site.toml."""

import re
from typing import Literal, Self
from urllib.parse import parse_qsl, urlsplit

from pydantic import Field, field_validator, model_validator

from engine.records import Record

Kind = Literal["prices", "load", "weather", "sessions", "alerts"]
Feed = Literal["open-meteo", "nws", "entsoe", "energy-charts", "nyiso"]
Metered = Literal["pv", "wind", "batteries", "generators", "lots"]

KINDS: tuple[Kind, ...] = ("prices", "load", "weather", "sessions", "alerts")
FEED_KINDS: dict[Feed, tuple[Kind, ...]] = {
    "open-meteo": ("weather",),
    "nws": ("alerts", "weather"),
    "entsoe": ("prices",),
    "energy-charts": ("prices",),
    "nyiso": ("prices",),
}
# The prefix keeps a site file from sending any other part of the environment to a server.
SECRET_PLACEHOLDER = re.compile(r"\$\{(DAYBREAK_FEED_[A-Z0-9_]+)\}")
_SECRET_PARAMETER = re.compile(r"token|key$|secret|passw|signature|^sig$|^auth|^appid$", re.IGNORECASE)


class Source(Record):
    """Where one kind of input comes from, and how to read it where the data does not say."""

    file: str | None = Field(default=None, min_length=1)
    """Relative to the site's folder."""
    feed: Feed | None = None
    url: str | None = None
    """Any address that returns a layout that Daybreak reads. With `feed`: another address for that service."""
    zone: str | None = None
    """A price feed's bidding zone, such as NL or N.Y.C."""
    select: str | None = None
    """The zone, node or meter to take from data that holds several."""
    column: str | None = None
    timezone: str | None = None
    """The zone of time stamps that state none."""
    unit: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    stamps: Literal["start", "end"] | None = None
    """Which end of its interval a time stamp marks."""
    stale_hours: float | None = Field(default=None, gt=0)
    """The age from which it is reported as stale."""

    @field_validator("url")
    @classmethod
    def _no_secret(cls, url: str | None) -> str | None:
        if url is None:
            return None
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("give an address that starts with https:// or http://")
        if "${" in SECRET_PLACEHOLDER.sub("", url) or "${" in parts.netloc:
            raise ValueError("only variables named DAYBREAK_FEED_... can be used, and only in the path or query")
        written_out = any(
            _SECRET_PARAMETER.search(name) and not SECRET_PLACEHOLDER.fullmatch(value)
            for name, value in parse_qsl(parts.query)
        )
        if written_out or "@" in parts.netloc:
            raise ValueError(
                "the address holds a secret, which every plan would store; "
                "put it in the environment and write ${DAYBREAK_FEED_KEY} in its place"
            )
        return url

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.file and (self.feed or self.url):
            raise ValueError("give a file, or a feed or url, not both")
        if self.feed and "prices" in FEED_KINDS[self.feed] and not self.zone:
            raise ValueError(f"the feed {self.feed} needs a zone")
        return self

    @property
    def is_set(self) -> bool:
        return bool(self.file or self.feed or self.url)


class PriceSource(Source):
    exchange_rate: float | None = Field(default=None, gt=0)
    """Units of the site's currency for one of the source's."""


class LoadSource(Source):
    scale: float = Field(default=1.0, gt=0)
    """Multiplies the readings, as for a meter's ratio or a borrowed profile."""
    includes: tuple[Metered, ...] | None = None
    """What the readings hold beside the load. Empty: nothing. Unset: not known, which a site with devices is told."""


class WeatherSource(Source):
    ensemble: bool | None = None
    """Whether to fetch Open-Meteo's ensemble too. Unset: yes, unless there is a key or a `url`."""

    @model_validator(mode="before")
    @classmethod
    def _from_plain_source(cls, given: object) -> object:
        return given.model_dump(exclude_unset=True) if type(given) is Source else given

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        if self.ensemble and self.feed != "open-meteo":
            raise ValueError("only the feed open-meteo has an ensemble")
        return self


class SessionSource(Source):
    """A charger log seldom says these things, so they are assumed."""

    lot: str | None = None
    """The lot that the log is of. Default: the site's only lot."""
    capacity_kwh: float = Field(default=60.0, gt=0)
    departure_soc: float = Field(default=0.9, gt=0, le=1)
    v2g: bool = False
    """Whether these drivers allow discharge, in a lot that can."""


class AlertSource(Source):
    areas: tuple[str, ...] = ()
    """The site's area names or codes, for alerts that carry no outline."""


class Sources(Record):
    example: Literal["storm", "calm", "off"] = "off"
    """Generate whichever of prices, load and weather has no source."""
    prices: PriceSource = PriceSource()
    export_prices: PriceSource = PriceSource()
    """What export earns, in place of the tariff's export price."""
    load: LoadSource = LoadSource()
    weather: WeatherSource = WeatherSource()
    sessions: SessionSource = SessionSource()
    alerts: AlertSource = AlertSource()
    contact: str = Field(default="", pattern=r"^[ -~]*$")
    """An e-mail or web address, sent to services that ask who is calling."""
    timeout_seconds: float = Field(default=15.0, gt=0, le=300)
    """For each attempt to fetch."""
    retries: int = Field(default=2, ge=0, le=5)

    @model_validator(mode="after")
    def _feeds_fit(self) -> Self:
        for kind in KINDS:
            feed = self.of(kind).feed
            if feed and kind not in FEED_KINDS[feed]:
                raise ValueError(f"the feed {feed} gives {' or '.join(FEED_KINDS[feed])}, not {kind}")
        if self.export_prices.is_set and not self.export_prices.file:
            raise ValueError("export prices are read from a file only; set sources.export_prices.file")
        return self

    def of(self, kind: Kind) -> Source:
        return getattr(self, kind)
