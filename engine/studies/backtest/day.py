"""One day under one policy, as the unattended loop runs it: a plan each morning, and another whenever there is news."""

from dataclasses import dataclass

from engine.assess.appraisal import Appraisal
from engine.assess.carry import state_on
from engine.assess.plain_rule import by_plain_rule
from engine.forecast.schema import Forecast
from engine.model.build import Builder
from engine.model.data import PlanData
from engine.records import Record
from engine.risk.windows import assess_risk
from engine.site.schema import Site
from engine.site.state import State
from engine.solve.losses import FINE, ROUGH
from engine.store.news import arrived_prices, window_changes
from engine.studies.backtest.following import as_it_came, follow
from engine.studies.backtest.looks import Look
from engine.studies.backtest.names import NONE, PLAIN
from engine.studies.backtest.orders import Orders, SetPoints
from engine.studies.backtest.policies import plan_for


class Carried(Record):
    """What passes midnight."""

    state: State
    orders: Orders | None = None


@dataclass(frozen=True)
class Day:
    ran: Appraisal
    carried: Carried
    plans: int = 0
    unproven: int = 0


def run_day(site: Site, actual: Forecast, looks: list[Look], policy: str, carried: Carried) -> Day:
    """The first look is at midnight. Where the plain rule has no answer, the cheapest plan stands in for it."""
    builder = Builder(as_it_came(site, actual, carried.state))
    data, built = builder.data, builder.build(builder.data.base)
    if policy == PLAIN and (ruled := by_plain_rule(builder, built)):
        return Day(ruled, Carried(state=state_on(ruled.timeline, actual.end)))

    orders, statuses = carried.orders, []
    points: SetPoints = orders.laid_over({}, data) if orders else {}
    for look in looks:
        if orders and not (look.morning or reasons(site, orders, look)):
            continue
        state = carried.state
        if look.time > actual.start:
            state = state_on(Appraisal.unaudited(builder, follow(points, built, 5 * ROUGH)).timeline, look.time)
        if orders and site.settings.grid.trades:
            # Each plan is approved, and what it promised the market stands.
            state = state.model_copy(update={"position_kw": orders.position_kw})
        solved = plan_for(NONE if policy == PLAIN else policy, PlanData(site, look.forecast, state))
        orders = Orders.of(solved.published)
        points = orders.laid_over(points, data)
        statuses.append(solved.status)
    ran = Appraisal.of(builder, data.risk, follow(points, built, FINE))
    unproven = sum(status in ("time_limit", "unproven") for status in statuses)
    return Day(ran, Carried(state=state_on(ran.timeline, actual.end), orders=orders), len(statuses), unproven)


def reasons(site: Site, orders: Orders, look: Look) -> list[str]:
    """Those of the loop's reasons that a record of the past can give."""
    if not (look.stormy or look.new_prices or orders.windows):
        return []
    forecast, settings = look.forecast, site.settings
    urgent, relaxing = window_changes(orders.windows, assess_risk(site, forecast).windows, look.time, settings.timezone)
    return urgent + relaxing + arrived_prices(orders.prices, forecast, settings.timezone, settings.currency)
