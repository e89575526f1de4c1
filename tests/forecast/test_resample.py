import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.forecast.horizon import horizon
from engine.forecast.resample import to_quarters, to_steps
from tests.forecast.builders import DAY

SPAN = horizon("UTC", 60, DAY)


def rows(starts, lengths, **columns):
    frame = pd.DataFrame({"time": SPAN.start + pd.to_timedelta(starts, unit="m"), **columns})
    return frame, pd.Series(pd.to_timedelta(lengths, unit="m"))


@given(st.lists(st.tuples(st.sampled_from([1, 5, 10, 15, 20, 60]), st.floats(-500, 500)), min_size=1, max_size=30))
def test_energy_is_kept_whatever_the_intervals(pieces):
    lengths, values = map(list, zip(*pieces, (60, 1.0), strict=True))
    lengths[-1] += -sum(lengths) % 60
    fine = to_quarters(*rows(np.cumsum([0, *lengths[:-1]]), lengths, load_kw=values), SPAN.quarters)
    assert to_steps(fine, SPAN)["load_kw"].sum() == pytest.approx(np.dot(lengths, values) / 60, abs=1e-6)


def test_a_gap_stays_unknown():
    fine = to_quarters(*rows([0, 120], [60, 60], load_kw=[5, 7]), SPAN.quarters)
    np.testing.assert_array_equal(to_steps(fine, SPAN)["load_kw"][:4], [5, np.nan, 7, np.nan])


def test_the_worst_gust_and_weather_of_an_hour_are_kept():
    table = rows([0, 5, 30, 45], [5, 25, 15, 15], gust_m_s=[28, 4, 9, 3], weather_code=[3, 80, 66, 82])
    assert to_steps(to_quarters(*table, SPAN.quarters), SPAN).iloc[0].to_dict() == {"gust_m_s": 28, "weather_code": 66}
