"""A single day of a backtest, from forecasts that a test has made by hand."""

from engine.studies.backtest.bound import foresee
from engine.studies.backtest.day import Carried, run_day
from engine.studies.backtest.looks import Look
from engine.studies.backtest.past import Stretch, first_state
from tests.cases import small


def look(forecast, **news):
    return Look(forecast.start, lambda: forecast, **news)


def day(site, policy, expected, actual=None, later=()):
    return run_day(site, actual or expected, [look(expected), *later], policy, Carried(state=first_state(site)))


def bound(site, actual):
    return foresee(site, Stretch((small.START.date(),), (actual,), actual))[0]
