"""How far a level may lag a plan before that counts."""

from engine.site.schema import Site

BEHIND = 0.05
"""Of a store's or tank's size, at most."""
_OF_WHAT_IS_LEFT = 0.1
_LEAST_HOURS = 0.5
"""Of critical load, so that a level near its floor does not ask for plan after plan."""


def sizes_kwh(site: Site) -> dict[str, float]:
    """By store or tank."""
    sizes = {store.name: store.capacity_kwh for store in site.storage}
    return sizes | {name: tank.scale_kwh for name, tank in site.tanks.named.items()}


def slack_kwh(site: Site, name: str, kwh: float) -> float:
    """Below a level of `kwh`. In a large tank that is low, a small share of its size is most of the survival."""
    floor = next((one.min_soc * one.capacity_kwh for one in site.storage if one.name == name), 0.0)
    load_kw = sum(bus.critical_kw for bus in site.buses) or sum(max(bus.load_kw, 0.0) for bus in site.buses)
    return min(BEHIND * sizes_kwh(site)[name], max(_OF_WHAT_IS_LEFT * (kwh - floor), _LEAST_HOURS * load_kw))
