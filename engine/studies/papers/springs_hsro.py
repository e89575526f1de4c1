"""Electric springs and EV lots under hybrid stochastic/robust optimisation."""

from engine.studies.papers.common import FEEDER, FLEET, LOAD_SHAPE, WEATHER
from engine.studies.papers.paper import Direction, Figure, Paper, falls, rises, saturates
from engine.studies.papers.trial import Variant

CASES = ("I", "II", "III", "IV")
# The paper's curves are flat from the third level on. The second is case IV itself.
SECURITY_LEVELS, FLEXIBILITY_LEVELS = (0, 10, 35, 50), (0, 10, 25, 50)
FURTHER_LEVELS = (0, 10, 100, 200)


def _sweep(incentive: str, levels: tuple[int, ...]) -> dict[str, Variant]:
    runs = [(f"{incentive} {level}", Variant({f"incentives.{incentive}_per_mwh": level})) for level in levels]
    runs[1] = ("IV", Variant(outages=True))
    return dict(runs)


def _by_case(label: str, measure: str, published: tuple[float, ...], scale: float = 1.0) -> list[Figure]:
    pairs = zip(CASES[-len(published) :], published, strict=True)
    return [Figure(f"{label}, case {case}", case, measure, value, scale) for case, value in pairs]


SECURITY, FLEXIBILITY = _sweep("security", SECURITY_LEVELS), _sweep("flexibility", FLEXIBILITY_LEVELS)
FURTHER = _sweep("security", FURTHER_LEVELS)

PAPER = Paper(
    name="springs-hsro",
    source="Tables 3 and 4 of a paper on electric springs and EV lots; our copy names no title or authors",
    variants={
        "I": Variant(without=("pv", "wind", "lots", "vehicles", "springs"), outages=True),
        "II": Variant(without=("lots", "vehicles", "springs"), outages=True),
        "III": Variant(without=("springs",), outages=True),
        "IV": Variant(outages=True),
        "IV, σ": Variant({"uncertainty.ev_sigma": 0.1}, outages=True),
        "IV, δ": Variant({"uncertainty.ev_delta": 0.01}, outages=True),
        **SECURITY,
        **FURTHER,
        **FLEXIBILITY,
    },
    figures=(
        *_by_case("Total cost ($)", "total_cost", (5632.7, 402.09, 154.75, -615.08)),
        Figure("Total cost ($), case IV, σ = 0.1", "IV, σ", "total_cost", -540.53),
        Figure("Total cost ($), case IV, δ = 0.01", "IV, δ", "total_cost", -628.86),
        *_by_case("Energy cost ($)", "cash_cost", (1414.7, 457.2, 512.45, 267.4)),
        *_by_case("EENS (MWh)", "eens_kwh", (42.18, 7.24, 6.12, 3.78), 0.001),
        *_by_case("Losses (MWh)", "loss_kwh", (1.916, 4.353, 2.233, 1.874), 0.001),
        *_by_case("Security energy (MWh)", "security_kwh", (77.911, 67.852, 91.788), 0.001),
        *_by_case("Flexibility (MWh)", "flexibility_kwh", (29.118, 34.26), 0.001),
    ),
    directions=(
        Direction("The total cost ($) falls from case to case", CASES, falls("total_cost")),
        Direction("The energy cost ($) alone rises from case II to III", ("II", "III"), rises("cash_cost")),
        Direction(
            "EENS (kWh) falls from case I to II to III",
            CASES[:3],
            falls("eens_kwh"),
            "Wind, PV and chargers follow a grid and cannot form one, so whatever an outage cuts off goes dark with or "
            "without them. The paper lets any source carry an island. Only the springs can lead one here.",
        ),
        Direction("EENS (kWh) falls from case III to IV", CASES[2:], falls("eens_kwh")),
        Direction("σ = 0.1 costs more ($)", ("IV", "IV, σ"), rises("total_cost")),
        Direction("δ = 0.01 costs less ($)", ("IV", "IV, δ"), falls("total_cost")),
        Direction(
            "Security energy (kWh) saturates as its incentive goes 0, 10, 35, 50 $/MWh",
            tuple(SECURITY),
            saturates("security_kwh", SECURITY_LEVELS),
            "It flattens, but later than in the paper. Renewables and the cars' needs fix nearly all of it. The rest "
            "is the converters' losses and the springs' loads, which each higher incentive trims a little more.",
        ),
        Direction(
            "Check: it does as it goes 0, 10, 100, 200 $/MWh", tuple(FURTHER), saturates("security_kwh", FURTHER_LEVELS)
        ),
        Direction(
            "Flexibility (kWh) saturates as its incentive goes 0, 10, 25, 50 $/MWh",
            tuple(FLEXIBILITY),
            saturates("flexibility_kwh", FLEXIBILITY_LEVELS),
        ),
    ),
    assumed=(
        FEEDER,
        LOAD_SHAPE,
        WEATHER,
        FLEET,
        "The PV plant is at bus 30. Energy sells for what it costs. The forecast's spreads are Daybreak's defaults.",
        "Each spring has 1 MWh, 250 kW and 300 kVA, can form a grid, and has Daybreak's default ZIP load.",
        "A repair takes five hours, so the outage rate of 1% is 17.7 failures a year.",
    ),
    differs=(
        "Flexibility is the power that could be delivered, in both directions; the paper's is a deviation between "
        "scenarios. Ours is several times larger, and so is the incentive in the total.",
        "Costs are those of the forecast day, not the mean of the 11 cases.",
        "The plan holds no reserve for outages. It is met afterwards with each element's outage in every fifth hour.",
    ),
)
