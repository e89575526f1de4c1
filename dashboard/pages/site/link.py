"""The live link: its health, the last value of each input, and what is being published."""

from datetime import datetime
from typing import Any

from dash import html

from dashboard.pages.site.state import good_site
from dashboard.ui import parts
from dashboard.ui.markup import Node
from dashboard.ui.tables import table
from dashboard.ui.view import View
from engine import words
from engine.link.inbox import Heard
from engine.words import number

QUANTITIES = {
    "soc_percent": ("state of charge", "%"),
    "energy_kwh": ("energy", "kWh"),
    "fuel_litres": ("fuel", "L"),
    "fuel_gallons": ("fuel", "gal"),
    "running": ("running", ""),
    "islanded": ("Islanded", ""),
    "month_peak_kw": ("The month's peak", "kW"),
    "load_kw": ("Load", "kW"),
    "grid_kw": ("Grid import", "kW"),
    "pv_kw": ("PV", "kW"),
    "wind_kw": ("Wind", "kW"),
    "price_per_mwh": ("Price", "per MWh"),
}


def render(view: View) -> Node:
    rules, health = good_site(view).settings.mqtt, view.service.live.health()
    if not rules.host:
        advice = (
            "With an MQTT broker, readings come in by themselves and the approved set-points go out. "
            "Name the broker and its topics under [mqtt] in site.toml."
        )
        return parts.empty("This site has no live link", advice)
    if health is None:
        return parts.empty("The link has not started yet", "It runs in `daybreak serve`. Look again in a moment.")
    state = parts.badge("Connected", "normal") if health.connected else parts.badge("Not connected", "warning")
    facts: dict[str, Node] = {
        "Connection": state,
        "Broker": f"{health.broker}, {'with' if rules.tls else 'without'} TLS",
        "Set-points": html.Code(health.topic),
        "Home Assistant": "Discovery is on" if rules.discovery else "Discovery is off",
    }
    rows = [_input(view, one) for one in health.inputs]
    inputs = table("Inputs", ["What", ">Last value", "Health"], rows) if rows else None
    return [
        parts.card(
            "The link",
            parts.facts(facts),
            note=f"As of {view.clock.time(view.now)}.",
            tools=parts.link_button("Refresh", view.link(), small=True),
        ),
        parts.columns(
            parts.card("Coming in", inputs or parts.muted("No input is named under [[mqtt.inputs]].")),
            parts.card("Going out", _output(view, health.published)),
        ),
    ]


def _input(view: View, one: Heard) -> list[Node]:
    name, unit = QUANTITIES[one.source.quantity]
    value = words.UNKNOWN if one.value is None else number(one.value, unit) if unit else "Yes" if one.value else "No"
    state = "Fresh" if one.fresh(view.now) else "Too old" if one.time else "No value"
    return [
        [f"{one.source.device} {name}".strip(), html.Small(one.source.topic, style={"overflowWrap": "anywhere"})],
        [value, html.Small(words.age(one.time, view.now), title=view.clock.full(one.time)) if one.time else None],
        [
            parts.badge(state, "normal" if state == "Fresh" else "warning"),
            html.Small(f"{one.fault}.") if one.fault else None,
        ],
    ]


def _output(view: View, sent: dict[str, Any] | None) -> Node:
    if sent is None:
        return parts.muted("Nothing, until the broker is connected.")
    why = " ".join(reason["message"] for reason in sent["reasons"])
    if sent["plan_id"] is None:
        return [parts.row(parts.badge("Withdrawn", "warning")), parts.muted(why)]
    columns = (("p_kw", "kW"), ("target_soc_percent", "%"), ("reserve_kwh", "kWh"))
    rows = [
        [name, *(words.UNKNOWN if asked[key] is None else number(asked[key], unit) for key, unit in columns)]
        for name, asked in sent["devices"].items()
    ]
    until = view.clock.time(datetime.fromisoformat(sent["valid_until"]))
    return [
        parts.row(parts.badge("No longer fits", "warning")) if why else None,
        parts.muted(f"From plan {sent['plan_id']}, until {until}. Power is positive into the feeder. {why}"),
        table("Set-points", ["Device", ">Power", ">Target", ">Reserve"], rows),
    ]
