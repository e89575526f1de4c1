"""Daybreak plans a microgrid's day ahead. These names are its Python API; each is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from engine.errors import DaybreakError, InputError

if TYPE_CHECKING:
    from engine.assess.drill import run_drill
    from engine.assess.event import Event
    from engine.forecast.billing import make_bill
    from engine.forecast.build import make_forecast
    from engine.forecast.readers import read_file
    from engine.planning import make_plan
    from engine.site.loading import load_site
    from engine.site.writing import init_site
    from engine.store import Store
    from engine.store.exports import export_plan

__all__ = [
    "DaybreakError",
    "Event",
    "InputError",
    "Store",
    "export_plan",
    "init_site",
    "load_site",
    "make_bill",
    "make_forecast",
    "make_plan",
    "read_file",
    "run_drill",
]

_HOMES = {
    "Event": "assess.event",
    "Store": "store",
    "export_plan": "store.exports",
    "init_site": "site.writing",
    "load_site": "site.loading",
    "make_bill": "forecast.billing",
    "make_forecast": "forecast.build",
    "make_plan": "planning",
    "read_file": "forecast.readers",
    "run_drill": "assess.drill",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'engine' has no attribute {name!r}")
    return getattr(import_module(f"engine.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
