"""Two-stage robust scheduling against load, prices and an islanding event."""

from collections.abc import Sequence

from engine.studies.papers.paper import Direction, Figure, Paper, never_falls
from engine.studies.papers.trial import Measures, Variant

# The paper's other algorithm, Benders decomposition, took 21 iterations.
FEW = 5


def _budgets(load: int, price: int, islanding: str = "none", **hours: int) -> Variant:
    rules = {"load_budget": load, "price_budget": price, "islanding": islanding, **hours}
    return Variant({f"robust.{key}": value for key, value in rules.items()})


def _few_iterations(runs: Sequence[Measures]) -> tuple[bool, str]:
    counts = [run.iterations for run in runs]
    return max(counts) <= FEW, ", ".join(map(str, counts))


PAPER = Paper(
    name="robust-islanding",
    source=(
        "Mansouri, Eskandari, Asadi, Siano and Haes Alhelou, Pre-Perturbation Operational Strategy Scheduling in "
        "Microgrids by Two-Stage Adjustable Robust Optimization, IEEE Access (2022), tables 7 to 19"
    ),
    hours=6,
    variants={
        "nominal": _budgets(0, 0),
        "A": _budgets(5, 0),
        "B": _budgets(6, 0),
        "C": _budgets(5, 5),
        "D": _budgets(6, 6),
        "E": _budgets(6, 6, "weather", extension_hours=0),
        "F": _budgets(6, 6, "weather", extension_hours=1),
        "G": _budgets(6, 6, "weather", extension_hours=2),
        "Γ = 1": _budgets(6, 6, "reliability", outage_hours=1),
        "Γ = 3": _budgets(6, 6, "reliability", outage_hours=3),
    },
    figures=(
        Figure("Objective ($), no uncertainty", "nominal", "objective", None),
        Figure("Objective ($), load budget 5", "A", "objective", 777.008),
        Figure("Objective ($), load budget 6", "B", "objective", 796.386),
        Figure("Objective ($), load and price budgets 5", "C", "objective", 784.645),
        Figure("Objective ($), load and price budgets 6", "D", "objective", 794.438),
        Figure("The same, weather set, no extension", "E", "objective", 808.53),
        Figure("The same, weather set, extension 1 h", "F", "objective", 829.218),
        Figure("The same, weather set, extension 2 h", "G", "objective", 834.378),
        Figure("The same, reliability set, Γ = 1 h", "Γ = 1", "objective", None),
        Figure("The same, reliability set, Γ = 3 h", "Γ = 3", "objective", None),
        Figure("Iterations, weather set, no extension", "E", "iterations", 2),
        Figure("Iterations, load budget 5", "A", "iterations", 2),
    ),
    directions=(
        Direction(
            "The objective ($) never falls as the load budget goes 0, 5, 6",
            ("nominal", "A", "B"),
            never_falls("objective"),
        ),
        Direction("Nor as load and price budgets go (5, 0), (5, 5), (6, 6)", ("A", "C", "D"), never_falls("objective")),
        Direction("Nor as the extension goes 0, 1, 2 h", ("E", "F", "G"), never_falls("objective")),
        Direction(
            "With no extension the weather set costs no more ($) than the reliability sets of 1 and 3 h",
            ("E", "Γ = 1", "Γ = 3"),
            never_falls("objective"),
        ),
        Direction("Extended by 2 h it costs no more than that of 3 h", ("G", "Γ = 3"), never_falls("objective")),
        Direction(f"Each weather set takes at most {FEW} iterations", ("E", "F", "G"), _few_iterations),
        Direction(
            "So do the sets with budgets of 5",
            ("A", "C"),
            _few_iterations,
            "With five of six hours at a bound, the position that suits one worst day makes another day the worst, and "
            "each iteration adds one day. The paper also stops sooner, at a gap of 0.5%.",
        ),
    ),
    assumed=(
        "The site is one bus. Its only inelastic load is the paper's uncertain one, 120 kW.",
        "Each of the five elastic loads needs 400 kWh, at up to 200 kW.",
        "Day-ahead prices equal the paper's nominal real-time prices. Deviations cost a fifth more.",
        "The battery starts with 1 MWh, may end at its floor, and can form a grid. Lost load costs 2 $/kWh.",
    ),
    differs=(
        "The published objectives are the paper's lower bounds. Its 834.38 $, which its conclusion sets against "
        "808.53 $, is the weather set extended by two hours; its tables hold no reliability set.",
        "Loads earn no revenue here, and the plan does not know when the grid will fail.",
    ),
)
