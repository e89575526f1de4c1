"""Two-stage stochastic scheduling with uncertain islanding and load shifting."""

from engine.studies.papers.common import FEEDER, LOAD_SHAPE, TARIFF, WEATHER
from engine.studies.papers.paper import Direction, Figure, Paper, falls, rises
from engine.studies.papers.trial import Variant

CALM: dict[str, object] = {"islanding.windows": []}
FIXED = ("shiftable_loads",)

PAPER = Paper(
    name="stochastic-resilient",
    source="Tables 2 and 3 of a paper on resilience with EVs and demand response; our copy names no title or authors",
    variants={
        "grid": Variant(CALM, FIXED),
        "grid, shifting": Variant(CALM),
        "islanding": Variant(without=FIXED),
        "islanding, shifting": Variant(),
    },
    figures=(
        Figure("Expected cost ($), no islanding", "grid", "objective", 924.58),
        Figure("Expected cost ($), no islanding, with shifting", "grid, shifting", "objective", 627.37),
        Figure("Expected cost ($), islanding", "islanding", "objective", 967.33),
        Figure("Expected cost ($), islanding, with shifting", "islanding, shifting", "objective", 966.62),
    ),
    directions=(
        Direction("Shifting lowers the cost ($) with no islanding", ("grid", "grid, shifting"), falls("objective")),
        Direction("Shifting lowers it with islanding", ("islanding", "islanding, shifting"), falls("objective")),
        Direction("Islanding raises it with no shifting", ("grid", "islanding"), rises("objective")),
        Direction("Islanding raises it with shifting", ("grid, shifting", "islanding, shifting"), rises("objective")),
    ),
    assumed=(
        FEEDER,
        LOAD_SHAPE,
        WEATHER,
        TARIFF,
        "Each microturbine gives 0.2 to 2 MW at 60 $/MWh, costs 20 $ to start and 5 $ to stop, runs or rests for at "
        "least two hours, and starts in ten minutes.",
        "The battery starts half full. Each of seven cars has 40 kWh and 7 kW, and needs 8 kWh from 18:00 to 07:00.",
        "A fifth of each flexible bus's load may move, at no cost.",
        "The grid fails between 16:00 and 20:00 with probability 0.3. The repair time, the value of lost load, the "
        "voltage band, the wind turbines' curve and the forecast's spreads are Daybreak's defaults.",
    ),
    differs=("The plan does not know when the grid will fail, which a scenario in the paper does.",),
)
