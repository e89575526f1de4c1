"""The plan in force: its set-points, and what it knew."""

from datetime import datetime

import numpy as np
import pandas as pd
from pydantic import AwareDatetime

from engine.arrays import Array
from engine.model.data import PlanData
from engine.records import Record
from engine.risk.schema import Window
from engine.solve.run import Dispatch

FIXED = ("on", "position_kw")
CHARGERS = ("stay_charge_kw", "stay_discharge_kw")
# These give way where a limit would be broken or load shed, and are back on their schedule as soon as they can be.
FOLLOWED = ("store_kwh", "generator_kw", "shift_owed_kwh")
SetPoints = dict[str, Array]
"""By the model's variable, step and item. NaN where no plan has said anything."""


class Orders(Record):
    times: list[AwareDatetime]
    values: dict[str, list[list[float]]]
    stays: list[str]
    windows: tuple[Window, ...]
    estimated_prices: dict[AwareDatetime, float]

    @staticmethod
    def of(plan: Dispatch) -> "Orders":
        data = plan.built.scenario.data
        series = data.forecast.series.iloc[: data.steps]
        return Orders(
            times=list(series.index),
            values={name: plan.built.program.read(plan.x, name).tolist() for name in (*FIXED, *CHARGERS, *FOLLOWED)},
            stays=_stay_keys(data),
            windows=data.risk.windows,
            estimated_prices=series["price_per_mwh"][series["price_estimated"].astype(bool)].to_dict(),
        )

    @property
    def prices(self) -> pd.DataFrame:
        """As much of its forecast as tells which prices are new."""
        times = pd.to_datetime(list(self.estimated_prices), utc=True)
        return pd.DataFrame({"price_per_mwh": list(self.estimated_prices.values()), "price_estimated": True}, times)

    @property
    def position_kw(self) -> dict[datetime, float]:
        return {time: kw for time, (kw,) in zip(self.times, self.values["position_kw"], strict=True)}

    def laid_over(self, earlier: SetPoints, day: PlanData) -> SetPoints:
        """The day's set-points, with these in every step that they cover."""
        rows = pd.to_datetime(self.times, utc=True).get_indexer(day.forecast.times[: day.steps])
        place, points = {key: at for at, key in enumerate(self.stays)}, {}
        for name, values in self.values.items():
            own = np.array(values, float).reshape(len(self.times), -1)[rows]
            if name in CHARGERS:
                own = np.c_[own, np.full(day.steps, np.nan)][:, [place.get(key, -1) for key in _stay_keys(day)]]
            points[name] = np.where(rows[:, None] >= 0, own, earlier.get(name, np.nan))
        return points


def _stay_keys(data: PlanData) -> list[str]:
    """A later plan finds a vehicle already there, so only its departure stays the same."""
    table = data.stays.table
    return [f"{vehicle} {time.timestamp()}" for vehicle, time in zip(table["vehicle"], table["departure"], strict=True)]
