"""Scheduling against the worst outage, with PV inverters that give reactive power at night."""

from collections.abc import Sequence

from engine.studies.papers.common import FEEDER, LOAD_SHAPE, WEATHER
from engine.studies.papers.paper import Direction, Figure, Paper, falls
from engine.studies.papers.trial import Measures, Variant

STATION_LINE = "1-2"
UNITY: dict[str, object] = {"pv.*.reactive": False, "pv.*.var_mode": False}
# This objective holds next to no lost load, so the same doubt in dollars is a wider gap.
STOCHASTIC: dict[str, object] = {"solver.method": "stochastic", "solver.gap": 0.025}
PV_ALONE: dict[str, object] = {
    "solver.method": "deterministic",
    "generators.*.q_min_kvar": 0,
    "generators.*.q_max_kvar": 0,
}


def _station_is_worst(runs: Sequence[Measures]) -> tuple[bool, str]:
    return runs[0].worst_element == STATION_LINE, f"line {runs[0].worst_element}"


PAPER = Paper(
    name="contingency-var-mode",
    source=(
        "Goroohi Sardou, Zare and Azad-Farsani, Robust energy management of a microgrid with photovoltaic inverters in "
        "VAR compensation mode, Electrical Power and Energy Systems 98 (2018), tables 1 and 3"
    ),
    variants={
        "VAR mode": Variant(outages_every=1),
        "unity": Variant(UNITY),
        "stochastic": Variant(STOCHASTIC, outages_every=1),
        "stochastic, likely": Variant(STOCHASTIC | {"islanding.min_branch_probability": None}, outages_every=1),
        "unprepared": Variant({"solver.method": "deterministic", "solver.gap": 0.01}, outages_every=1),
        "PV alone, VAR mode": Variant(PV_ALONE),
        "PV alone, unity": Variant(PV_ALONE | UNITY),
    },
    figures=(
        Figure("Day's cost ($), VAR mode", "VAR mode", "cash_cost", 10433),
        Figure("Day's cost ($), unity power factor", "unity", "cash_cost", 11239),
        Figure("Day's cost ($), stochastic plan", "stochastic", "cash_cost", 10121),
        Figure("Reactive cost ($), VAR mode", "VAR mode", "reactive_cost", 308),
        Figure("Reactive cost ($), unity power factor", "unity", "reactive_cost", 784),
        Figure("Reactive cost, change by VAR mode (%)", "VAR mode", "reactive_cost", -60.71, against="unity"),
        Figure("Losses, change by VAR mode (%)", "VAR mode", "loss_kwh", -6.09, against="unity"),
        Figure("Shedding, change from the stochastic plan (%)", "VAR mode", "eens_kwh", -29.61, against="stochastic"),
    ),
    directions=(
        Direction("The line at the station is the worst of the likely outages", ("VAR mode",), _station_is_worst),
        Direction("Check: it is for a plan that prepares for no outage", ("unprepared",), _station_is_worst),
        Direction("VAR mode cuts the reactive cost ($)", ("unity", "VAR mode"), falls("reactive_cost")),
        Direction(
            "Check: it does where the diesels give no reactive power",
            ("PV alone, unity", "PV alone, VAR mode"),
            falls("reactive_cost"),
        ),
        Direction("VAR mode cuts the losses (kWh)", ("unity", "VAR mode"), falls("loss_kwh")),
        Direction(
            "The contingency plan sheds less (kWh) than the stochastic one, on average",
            ("stochastic", "VAR mode"),
            falls("eens_kwh"),
        ),
        Direction(
            "Check: it does where the stochastic plan leaves out unlikely outages",
            ("stochastic, likely", "VAR mode"),
            falls("eens_kwh"),
        ),
    ),
    assumed=(
        FEEDER,
        LOAD_SHAPE,
        WEATHER,
        "The diesels are at buses 8, 16, 25 and 31, and give at least 200 kW when on. PV is at buses 14, 24 and 30.",
        "Energy costs 100 to 200 $/MWh, and more than diesel in the paper's peak hours.",
        "The likely outages are those of the six lines that head a section, each 1.75 times a year.",
    ),
    differs=(
        "The paper buys spinning reserve by the kW. Here a unit's headroom helps only if it is running when the line "
        "fails, and costs nothing beyond that.",
        "Reactive power has one price, the mean of the paper's over the day. PV and losses have no price of their own.",
    ),
)
