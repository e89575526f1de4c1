"""The connection to the broker, which paho keeps up on a thread of its own."""

import os
import ssl
import sys
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from engine.site.mqtt import Mqtt

USERNAME, PASSWORD = "DAYBREAK_MQTT_USERNAME", "DAYBREAK_MQTT_PASSWORD"
MOST_PACKET_BYTES = 2**20
"""An MQTT 5 broker sends nothing larger."""
LONGEST_WAIT_SECONDS = 15
AFRESH_SECONDS = 60
_PING_SECONDS = 30
Receiver = Callable[[str, bytes, bool], None]


class Connection:
    def __init__(self, rules: Mqtt, folder: Path, topics: Sequence[str], will: str, receive: Receiver) -> None:
        self._rules, self._folder, self._topics, self._will, self._receive = rules, folder, topics, will, receive
        self._port = rules.port or (8883 if rules.tls else 1883)
        self.address = f"{rules.host}:{self._port}"
        self.connected = False
        self.sessions = 0
        """How often it has connected and subscribed."""
        self.fault = ""
        self._client: Client | None = None
        self._version = MQTTProtocolVersion.MQTTv5
        self._refused, self._alive_at = False, monotonic()

    def keep_up(self) -> None:
        """paho retries by itself, but its thread can die, and it cannot step down from MQTT 5."""
        if self.connected:
            self._alive_at = monotonic()
        if self._client and (self._client.protocol != self._version or monotonic() - self._alive_at > AFRESH_SECONDS):
            self.close()
        if self._client is None:
            self._alive_at = monotonic()
            try:
                self._client = self._opened()
            except OSError as error:
                self.fault = f"mqtt.ca_file cannot be read as a certificate: {error.strerror or 'it is not PEM'}."

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        """At most once: a set-point that waited in a queue would arrive out of date."""
        if self._client and self.connected:
            self._client.publish(topic, payload, retain=retain)

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.on_disconnect = None
            if self.connected:
                # A clean disconnection does not send the will.
                with suppress(RuntimeError, ValueError):
                    client.publish(self._will, "offline", qos=1, retain=True).wait_for_publish(2)
            client.disconnect()
            client.loop_stop()
        self.connected = False

    def _opened(self) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, f"daybreak{uuid.uuid4().hex[:12]}", protocol=self._version)
        if self._rules.tls:
            authority = self._folder / self._rules.ca_file if self._rules.ca_file else None
            client.tls_set_context(ssl.create_default_context(cafile=authority))
        if name := os.environ.get(USERNAME):
            client.username_pw_set(name, os.environ.get(PASSWORD))
        client.will_set(self._will, "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, LONGEST_WAIT_SECONDS)
        client.suppress_exceptions = True
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_disconnect = self._on_subscribe, self._on_disconnect
        client.on_message = self._on_message
        limits = None
        if self._version == MQTTProtocolVersion.MQTTv5:
            limits = Properties(PacketTypes.CONNECT)
            limits.MaximumPacketSize = MOST_PACKET_BYTES
        client.connect_async(self._rules.host, self._port, _PING_SECONDS, properties=limits)
        client.loop_start()
        return client

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        self._refused = reason.is_failure
        if reason == "Unsupported protocol version":
            self._version = MQTTProtocolVersion.MQTTv311
        if reason.is_failure:
            remedy = f" Check {USERNAME} and {PASSWORD}." * (reason in ("Not authorized", "Bad user name or password"))
            self.fault = f"The broker {self.address} refused the connection: {str(reason).lower()}.{remedy}"
        else:
            client.subscribe([(topic, 1) for topic in self._topics])

    def _on_subscribe(self, client: Client, _: Any, number: int, reasons: Any, properties: Any) -> None:
        denied = [topic for topic, reason in zip(self._topics, reasons, strict=False) if reason.is_failure]
        self.fault = f"The broker does not let Daybreak read {', '.join(denied[:3])}." if denied else ""
        self.connected = True
        self.sessions += 1

    def _on_connect_fail(self, client: Client, _: Any) -> None:
        # paho passes no reason, but calls this while it handles the error.
        error = sys.exception()
        if isinstance(error, ssl.SSLCertVerificationError):
            why = f"its certificate is not trusted ({error.verify_message.rstrip('.')}). Check mqtt.ca_file"
        else:
            why = f"{str(getattr(error, 'strerror', None) or 'no answer').lower()}. Check mqtt.host, port and tls"
        self.fault = f"The broker {self.address} cannot be reached: {why}."

    def _on_disconnect(self, client: Client, *_: Any) -> None:
        if not self._refused:
            self.fault = f"The connection to the broker {self.address} was lost, and is being tried again."
        self.connected = False

    def _on_message(self, client: Client, _: Any, message: MQTTMessage) -> None:
        self._receive(message.topic, bytes(message.payload), bool(message.retain))
