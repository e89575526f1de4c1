"""The topics that Daybreak publishes, and the message from which Home Assistant makes its sensors."""

import json
import re
import zlib
from dataclasses import dataclass
from typing import Any

from engine.site.schema import GRID, Site

EXPIRES_SECONDS = 120
"""Four missed messages."""
_POWER = {"device_class": "power", "unit_of_measurement": "kW", "state_class": "measurement"}
_ENERGY = {"device_class": "energy_storage", "unit_of_measurement": "kWh", "state_class": "measurement"}
_TIME = {"device_class": "timestamp"}
_BINARY = {"platform": "binary_sensor"}


@dataclass(frozen=True)
class Topics:
    status: str
    now: str
    config: str
    birth: str
    """Where Home Assistant says that it has started."""

    @classmethod
    def of(cls, site: Site) -> "Topics":
        rules = site.settings.mqtt
        prefix, home = rules.prefix.rstrip("/") or f"daybreak/{slug(site.settings.name)}", rules.discovery_prefix
        return cls(f"{prefix}/status", f"{prefix}/now", f"{home}/device/{_device_id(site)}/config", f"{home}/status")


def slug(name: str) -> str:
    """Letters, digits and `_`. Names that differ in more than case and spaces stay different."""
    plain = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")
    return plain if plain == name.lower().replace(" ", "_") else f"{plain}_{zlib.crc32(name.encode()):08x}".lstrip("_")


def _device_id(site: Site) -> str:
    return f"daybreak_{slug(site.settings.name)}"


def config(site: Site) -> dict[str, Any]:
    window = "(value_json.next_window or {}).get"
    sensors: dict[str, tuple[str, str, dict[str, str]]] = {
        "plan": ("Plan", "value_json.plan_id", {}),
        "valid_until": ("Valid until", "value_json.valid_until", _TIME),
        "survival": ("Survival", "value_json.survival_hours", {"device_class": "duration", "unit_of_measurement": "h"}),
        "window_start": ("Next window starts", f"{window}('start')", _TIME),
        "window_end": ("Next window ends", f"{window}('end')", _TIME),
        "fits": ("Schedule fits", "'ON' if value_json.fits else 'OFF'", _BINARY),
    }
    stores, units = ({row.name for row in rows} for rows in (site.storage, site.generators))
    for name in (*(device.name for device in site.devices), GRID):
        # Escaped, so that a name stays text inside Home Assistant's template.
        at = "value_json.devices['{}']".format(re.sub(r"[^A-Za-z0-9 _-]", lambda m: f"\\U{ord(m[0]):08x}", name))
        key = f"{slug(name)}_{zlib.crc32(name.encode()) % 0x10000:04x}"
        sensors[f"{key}_power"] = (f"{name} power", f"{at}.p_kw", _POWER)
        if name in stores:
            sensors[f"{key}_target"] = (f"{name} target", f"{at}.target_soc_percent", {"unit_of_measurement": "%"})
            sensors[f"{key}_reserve"] = (f"{name} reserve", f"{at}.reserve_kwh", _ENERGY)
        if name in units:
            sensors[f"{key}_on"] = (f"{name} on", f"{{true: 'ON', false: 'OFF'}}.get({at}.on)", _BINARY)
    device, topics = _device_id(site), Topics.of(site)
    return {
        "device": {"identifiers": [device], "name": f"Daybreak {site.settings.name}"},
        "origin": {"name": "daybreak"},
        "availability_topic": topics.status,
        "state_topic": topics.now,
        "components": {
            key: {
                "platform": "sensor",
                "unique_id": f"{device}_{key}",
                "name": title,
                "value_template": f"{{{{ {value} }}}}",
                "expire_after": EXPIRES_SECONDS,
                **kind,
            }
            for key, (title, value, kind) in sensors.items()
        },
    }


def config_payload(site: Site) -> str:
    """An empty one removes the device."""
    return json.dumps(config(site)) if site.settings.mqtt.discovery else ""
