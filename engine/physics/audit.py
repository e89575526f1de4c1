"""Checks a published schedule against the site, the forecast and the state.

It shares no code with the model: all is worked out again from the inputs, so that one mistake cannot pass twice.
"""

from engine.forecast.schema import Forecast
from engine.physics.checks import generators, loads, network, permits, stores, vehicles
from engine.physics.checks.evidence import Evidence, Malformed, Violation
from engine.physics.schedule import Schedule
from engine.site.schema import Site
from engine.site.state import State

__all__ = ["Violation", "audit"]


def audit(
    site: Site,
    forecast: Forecast,
    state: State | None,
    schedule: Schedule,
    *,
    outage: bool = False,
    load_scale: float | None = 1.0,
) -> list[Violation]:
    """Every rule that the schedule breaks, each merged over subjects and steps; the fatal ones first.

    With `outage`, the schedule is an island that starts at any step of the forecast, from that moment's state, and
    owes no targets or reserves. Demand is the forecast's times `load_scale`; None takes the schedule's word for it.
    """
    try:
        evidence = Evidence(site, forecast, state or State(), schedule, outage)
        network.check_flow(evidence)
        network.check_station(evidence)
        network.check_service(evidence)
        loads.check_demand(evidence, load_scale)
        loads.check_served(evidence)
        loads.check_shifting(evidence)
        loads.check_elastic(evidence)
        generators.check_output(evidence)
        generators.check_commitment(evidence)
        generators.check_fuel(evidence)
        generators.check_renewables(evidence)
        permits.check_running(evidence)
        permits.check_exchange(evidence)
        stores.check_stores(evidence)
        stores.check_inverters(evidence)
        stores.check_reserves(evidence)
        vehicles.check_vehicles(evidence)
    except Malformed as error:
        return [Violation("malformed", str(error), (), (), 0.0, "", fatal=True)]
    return sorted(evidence.violations, key=lambda violation: not violation.fatal)
