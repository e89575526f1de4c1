"""Robust active and reactive power management with charge-only EVs."""

from engine.studies.papers.common import FEEDER, FLEET, LOAD_SHAPE, TARIFF
from engine.studies.papers.paper import Direction, Figure, Paper, rises
from engine.studies.papers.trial import Variant

HOURS = {"none": 0, "half": 12, "full": 24}
COST, DEVIATION = "worst_day_cash_cost", "worst_day_deviation"

PAPER = Paper(
    name="robust-ev-reactive",
    source=(
        "Pirouzi, Aghaei, Latify, Yousefi and Mokryani, A Robust Optimization Approach for Active and Reactive Power "
        "Management in Smart Distribution Networks Using Electric Vehicles, table IV"
    ),
    first_hour=10,
    variants={name: Variant({"robust.load_budget": hours, "robust.ev_budget": hours}) for name, hours in HOURS.items()},
    figures=(
        Figure("Energy cost ($), no budget", "none", COST, 1683),
        Figure("Energy cost ($), half the budget", "half", COST, 1758),
        Figure("Energy cost ($), the full budget", "full", COST, 1833),
        Figure("Energy cost, rise at the full budget (%)", "full", COST, 8.91, against="none"),
        Figure("Voltage deviation (pu²), no budget", "none", DEVIATION, 2.090),
        Figure("Voltage deviation (pu²), half the budget", "half", DEVIATION, 2.479),
        Figure("Voltage deviation (pu²), the full budget", "full", DEVIATION, 2.955),
        Figure("Voltage deviation, rise at the full budget (%)", "full", DEVIATION, 41, against="none"),
    ),
    directions=(
        Direction("The worst day's energy cost ($) rises with the budget", tuple(HOURS), rises(COST)),
        Direction("So does its voltage deviation (pu²)", tuple(HOURS), rises(DEVIATION)),
    ),
    assumed=(FEEDER, LOAD_SHAPE, TARIFF, FLEET),
    differs=(
        "A budget counts the hours, 0, 12 or 24, with the whole site at a bound. The paper's is a share for each bus.",
        "A car at its bound arrives with a tenth less energy; in the paper it needs a tenth more.",
        "A charger keeps |P| + |Q| within its rating and loses a share of each. In the paper both are quadratic.",
        "The plan weighs the distance from 1.0 pu, not its square. The figures give the square, as the paper does.",
        "The lowest power factor of 0.9 is a priced limit in every hour. The paper lifts it while few cars are there.",
    ),
)
