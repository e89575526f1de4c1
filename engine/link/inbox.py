"""The last value of each input. It holds one for each, however fast they come."""

import threading
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from engine.link import payloads
from engine.link.meter import Meter
from engine.link.payloads import Unreadable
from engine.site.mqtt import METERED, VOLUMES, MqttInput
from engine.site.schema import Site
from engine.store.schema import CLOCK_SKEW
from engine.store.screening import ROUNDING_UNATTENDED, most_import_kw

_SILENCE = timedelta(minutes=1)
_MOST = 1e9
"""What a state can hold. Meters send 2³² - 1 for a value that they do not have."""
RETAINED = "Only a retained message has come, and it has no time"
RETAINED_ISLAND = "A retained message with no time says that the site is islanded, and it is not acted on"


@dataclass(frozen=True)
class Heard:
    source: MqttInput
    value: float | None = None
    """The last good one."""
    time: datetime | None = None
    fault: str = ""
    """What was wrong with the last message."""

    @property
    def name(self) -> str:
        return f"{self.source.device} {self.source.quantity}".strip()

    def fresh(self, now: datetime, share: float = 1.0) -> bool:
        most = timedelta(seconds=self.source.max_age_seconds * share)
        return self.time is not None and -CLOCK_SKEW <= now - self.time <= most

    def faulty(self, now: datetime) -> bool:
        """Its last message was bad, and no good one came just before. It need not be stale yet."""
        return self.fault not in ("", RETAINED) and (self.time is None or now - self.time > _SILENCE)


class Inbox:
    """Safe to share between threads."""

    def __init__(self, site: Site, own_topics: Collection[str] = ()) -> None:
        inputs = site.settings.mqtt.inputs
        self._guard = threading.Lock()
        self._heard = [Heard(source, fault=_misfit(source, site, own_topics)) for source in inputs]
        self._meters = {number: Meter() for number, source in enumerate(inputs) if source.quantity in METERED}
        self._new: set[int] = set()
        self._island: datetime | None = None
        self.resumed = False
        """The news holds a first value, or the first after a silence."""
        # The buses' loads may be only shares of a metered total, hence the wide margin.
        made_kw = sum(array.peak_kw for array in site.pv) + sum(unit.rated_kw for unit in site.wind)
        self._most_kw = 20 * most_import_kw(site) + 2 * made_kw
        self.topics: dict[str, list[int]] = {}
        for number, heard in enumerate(self._heard):
            if not heard.fault:
                self.topics.setdefault(heard.source.topic, []).append(number)

    def receive(self, topic: str, payload: bytes, retained: bool, now: datetime) -> None:
        with self._guard:
            numbers = self.topics.get(topic, [])
            try:
                sent = payloads.document(payload)
            except Unreadable as error:
                for number in numbers:
                    self._heard[number] = replace(self._heard[number], fault=str(error))
                return
            for number in numbers:
                try:
                    self._take(number, sent, retained, now)
                except Unreadable as error:
                    self._heard[number] = replace(self._heard[number], fault=str(error))

    def heard(self) -> list[Heard]:
        with self._guard:
            return list(self._heard)

    def island(self) -> datetime | None:
        """When the site was last called an island, even if the grid has been back since. It is given once."""
        with self._guard:
            time, self._island = self._island, None
            return time

    def news(self) -> list[Heard]:
        """The values that have come since the last call."""
        with self._guard:
            new, self._new, self.resumed = self._new, set(), False
            return [self._heard[number] for number in sorted(new)]

    def put_back(self, news: Collection[Heard], island: datetime | None) -> None:
        """What could not be stored is offered again."""
        with self._guard:
            sources = [one.source for one in news]
            self._new |= {number for number, heard in enumerate(self._heard) if heard.source in sources}
            self._island = self._island or island

    def means(self, now: datetime) -> dict[str, dict[float, float]]:
        """By quantity and start, for the intervals that have ended. A sum needs every one of its parts."""
        parts: dict[str, list[dict[float, float]]] = {}
        with self._guard:
            for number, meter in self._meters.items():
                parts.setdefault(self._heard[number].source.quantity, []).append(meter.means(now.timestamp()))
        return {
            quantity: {start: sum(one[start] for one in each) for start in set(each[0]).intersection(*each)}
            for quantity, each in parts.items()
        }

    def _take(self, number: int, sent: Any, retained: bool, now: datetime) -> None:
        before, meter = self._heard[number], self._meters.get(number)
        source = before.source
        value = payloads.value_of(source, sent)
        if value is None:
            if meter:
                meter.hold(0.0, now.timestamp(), now.timestamp())
            raise Unreadable("The sender has no value")
        island, time, fault = source.quantity == "islanded" and value == 1, None, ""
        if source.time_path:
            try:
                if (stamp := payloads.time_of(source, sent)) > now + CLOCK_SKEW:
                    raise Unreadable("The message is dated in the future; check the sender's clock")
                time = min(stamp, now)
            except Unreadable as error:
                if not island:
                    raise
                fault = str(error)
        if time is None and retained:
            # Every reconnection brings it again, and that takes nothing from a value which is still fresh.
            if before.fresh(now) and before.value == value:
                return
            raise Unreadable(RETAINED_ISLAND if island else RETAINED)
        self._check(source, value)
        heard = Heard(source, value, time or now, fault)
        if island and not retained and not heard.fresh(now):
            # Word that has only just been sent is news, whatever the sender's clock says.
            heard = Heard(source, value, now, "The message is dated long ago; check the sender's clock")
        assert heard.time
        # Word on the grid stands until it is withdrawn, so an old one still counts under its own date.
        if not heard.fresh(now) and source.quantity != "islanded":
            raise Unreadable("The message was older than max_age_seconds when it came")
        if before.time and heard.time < before.time <= now:
            if not island or retained:
                return
            heard = replace(heard, time=now)
        self._heard[number] = heard
        self._new.add(number)
        self.resumed |= not meter and (before.time is None or now - before.time > _SILENCE)
        self._island = heard.time if island else self._island
        if meter and heard.time:
            meter.hold(value, now.timestamp(), heard.time.timestamp() + source.max_age_seconds)

    def _check(self, source: MqttInput, value: float) -> None:
        if source.quantity == "soc_percent" and not 0 <= value <= 100 * (1 + ROUNDING_UNATTENDED):
            raise Unreadable("The value is outside 0 to 100%; check the scale")
        if source.quantity in ("energy_kwh", *VOLUMES, "month_peak_kw") and value < 0:
            raise Unreadable("The value is below zero; check the scale")
        if source.quantity.endswith("_kw") and abs(value) > self._most_kw:
            raise Unreadable("The value is far beyond the site's size; for W, set scale = 0.001")
        if abs(value) > _MOST:
            raise Unreadable("The value is too large to be a measurement; check the sender")


def _misfit(source: MqttInput, site: Site, own_topics: Collection[str]) -> str:
    if source.topic in own_topics:
        return "Daybreak itself publishes this topic, and a plan is no measurement"
    stores = [store.name for store in site.storage]
    tanks = list(site.tanks.named)
    sized = [name for name, tank in site.tanks.named.items() if tank.size_kwh < _MOST]
    by_volume = [name for name, tank in site.tanks.named.items() if tank.unit != "kwh"]
    names, what = {
        "soc_percent": (stores + sized, "battery or spring, nor a tank with a size,"),
        **dict.fromkeys(VOLUMES, (by_volume, "tank in litres or gallons")),
        "energy_kwh": (stores + tanks, "battery, spring or generator with a tank"),
        "running": ([unit.name for unit in site.generators], "generator"),
    }.get(source.quantity, ([""], ""))
    return "" if source.device in names else f"The site has no {what} of this name"
