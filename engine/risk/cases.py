"""A case: a stretch of time with its loads, prices and outages."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from engine.arrays import Array
from engine.forecast.schema import Forecast
from engine.risk.announced import known_down
from engine.site.schema import GRID, Site
from engine.site.state import State


@dataclass(frozen=True, eq=False)
class Case:
    """Arrays cover the whole forecast; the case is the steps from `start` up to `stop`."""

    start: int
    stop: int
    buy_per_kwh: Array
    sell_per_kwh: Array
    available_kw: Array
    """By step and renewable device."""
    load_scale: Array
    """Relative to the forecast. So too the next three."""
    kvar_scale: Array
    charger_scale: Array
    arrival_scale: Array
    down: dict[str, Array] = field(default_factory=dict)
    """The steps in which the grid, a device or a line is out, by its name."""
    closed_ties: frozenset[str] = frozenset()
    outage: bool = False
    """An outage that nobody saw coming: it starts from given stores, and the day's promises lapse."""
    critical_only: bool = False
    """Only lost critical load counts, as in a ride-through rule."""
    announced: bool = False
    """The outage is known, so generators are started in time for it."""
    at_rest: bool = False
    """Generators are taken as at rest, so that none is kept running for this outage."""
    held_steps: int = 1
    """The number of step boundaries, from its own start on, at which a branch's reserves are held."""
    still_out: Array | None = None
    """By step of an outage whose end is uncertain: the chance that it lasts so long."""

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def steps(self) -> int:
        return self.stop - self.start

    @property
    def sudden(self) -> bool:
        return self.outage and not self.announced

    def up(self, names: Iterable[str]) -> Array:
        """By step of the case and name: whether it is in service."""
        names = list(names)
        up = np.ones((self.steps, len(names)), bool)
        for column, name in enumerate(names):
            if name in self.down:
                up[:, column] = ~self.down[name][self.span]
        return up

    def losing(self, names: Iterable[str], start: int, stop: int) -> "Case":
        down = dict(self.down)
        for name in names:
            down[name] = down.get(name, np.zeros(len(self.load_scale), bool)).copy()
            down[name][start:stop] = True
        return replace(self, down=down)

    def branch(self, start: int, steps: int, lost: Iterable[str] = (GRID,)) -> "Case":
        """The same day, from a sudden failure until its repair or the forecast's end."""
        stop = min(start + steps, len(self.load_scale))
        return replace(self.losing(lost, start, stop), start=start, stop=stop, outage=True)

    def with_prices_moved(self, share: Array | float) -> "Case":
        """Prices up by a share of their size, so that a negative price rises too."""
        return replace(
            self,
            buy_per_kwh=self.buy_per_kwh + share * np.abs(self.buy_per_kwh),
            sell_per_kwh=self.sell_per_kwh + share * np.abs(self.sell_per_kwh),
        )


Weighted = list[tuple[float, Case]]


def renewable_limits_kw(site: Site) -> Array:
    return np.array([pv.kva for pv in site.pv] + [turbine.rated_kw for turbine in site.wind])


def loads_by_bus(site: Site, forecast: Forecast) -> tuple[Array, Array, Array]:
    """Active and reactive load by step and bus, and by bus the share that is critical."""
    kw, kvar, critical = np.array([(bus.load_kw, bus.load_kvar, bus.critical_kw) for bus in site.buses]).T
    share = kw / kw.sum() if kw.sum() else np.array([bus.bus == site.grid_bus for bus in site.buses])
    total = forecast.series[["load_kw", "load_kvar"]].to_numpy(float) * site.settings.adjust.load_scale
    return total[:, :1] * share, total[:, 1:] * (kvar / kvar.sum() if kvar.sum() else share), critical / kw.clip(1e-9)


def forecast_case(site: Site, forecast: Forecast, state: State) -> Case:
    """The day as forecast, with the outages that are planned or under way."""
    adjust, down = site.settings.adjust, known_down(site, forecast, state)
    ones = np.ones(len(forecast.times))
    available = forecast.available_kw[[device.name for device in site.renewables]].to_numpy(float)
    return Case(
        start=0,
        stop=forecast.steps,
        buy_per_kwh=forecast.series["buy_per_mwh"].to_numpy(float) * adjust.price_scale / 1000,
        sell_per_kwh=forecast.series["sell_per_mwh"].to_numpy(float) * adjust.price_scale / 1000,
        available_kw=np.clip(available.reshape(len(ones), -1), 0, renewable_limits_kw(site)),
        load_scale=ones,
        kvar_scale=ones,
        charger_scale=ones,
        arrival_scale=ones,
        down=down,
    )
