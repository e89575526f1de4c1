"""Scheduling against the worst outage, with PV inverters that give reactive power at night."""

from collections.abc import Sequence

from engine.studies.papers.common import FEEDER, LOAD_SHAPE, WEATHER
from engine.studies.papers.paper import Direction, Figure, Paper, falls
from engine.studies.papers.trial import Measures, Variant

STATION_LINE = "1-2"
UNITY: dict[str, object] = {"pv.*.reactive": False, "pv.*.var_mode": False}
# This objective holds next to no lost load, so the same doubt in dollars is a wider gap.
STOCHASTIC: dict[str, object] = {"solver.method": "stochastic", "solver.gap": 0.025}
PV_ALONE: dict[str, object] = {"generators.*.q_min_kvar": 0, "generators.*.q_max_kvar": 0}
# Two commitments within the gap can differ by more than VAR mode does. With no choice of it, no outage moves the day.
RUNNING: dict[str, object] = {
    "generators.*.initially_on": True,
    "generators.*.initial_hours": 0,
    "generators.*.min_up_hours": 24,
    "solver.method": "deterministic",
    "solver.gap": 0.0005,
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
        "contingency": Variant(outages=True),
        "stochastic": Variant(STOCHASTIC, outages=True),
        "unprepared": Variant(STOCHASTIC | {"islanding.min_branch_probability": 1}, outages=True),
        "VAR mode": Variant(RUNNING),
        "unity": Variant(RUNNING | UNITY),
        "PV alone, VAR mode": Variant(RUNNING | PV_ALONE),
        "PV alone, unity": Variant(RUNNING | PV_ALONE | UNITY),
    },
    figures=(
        Figure("Day's cost ($), VAR mode", "VAR mode", "cash_cost", 10433),
        Figure("Day's cost ($), unity power factor", "unity", "cash_cost", 11239),
        Figure("Reactive cost ($), VAR mode", "VAR mode", "reactive_cost", 308),
        Figure("Reactive cost ($), unity power factor", "unity", "reactive_cost", 784),
        Figure("Losses, change by VAR mode (%)", "VAR mode", "loss_kwh", -6.09, against="unity"),
        Figure("Expected shedding (kWh), contingency plan", "contingency", "eens_kwh", 5110),
        Figure("Expected shedding (kWh), stochastic plan", "stochastic", "eens_kwh", 7260),
    ),
    directions=(
        Direction(
            "The line at the station is the worst of the likely outages",
            ("contingency",),
            _station_is_worst,
            "The contingency plan keeps diesels running against that outage. The worst that is left darkens buses 19 "
            "to 22, where no diesel is assumed. The paper ranks by voltage and loading, which a dark lateral improves.",
        ),
        Direction("Check: it is, for a plan that prepares for no outage", ("unprepared",), _station_is_worst),
        Direction(
            "VAR mode cuts the reactive cost ($), in the paper by 60.7%",
            ("unity", "VAR mode"),
            falls("reactive_cost"),
            "Four running diesels can give all of the feeder's reactive power at no cost, so none is bought either "
            "way. In the paper their reactive power is tied to their output, at a power factor near 1.",
        ),
        Direction(
            "Check: it does, where the diesels give no reactive power",
            ("PV alone, unity", "PV alone, VAR mode"),
            falls("reactive_cost"),
        ),
        Direction("VAR mode cuts the losses (kWh)", ("unity", "VAR mode"), falls("loss_kwh")),
        Direction(
            "The contingency plan sheds less than the stochastic one, by value ($)",
            ("stochastic", "contingency"),
            falls("lost_load_cost"),
            "At 70 $/kWh a stochastic plan that weighs every outage finds the diesels worth running too, and the "
            "plans differ by less than the gap. The paper's stochastic plan sees only its 100 likeliest scenarios.",
        ),
        Direction(
            "Check: it does, where the stochastic plan leaves out rare outages, as by default",
            ("unprepared", "contingency"),
            falls("lost_load_cost"),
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
        "VAR mode is compared with all four diesels on all day, as in the paper, so that only the inverters differ.",
        "Reactive power has one price, the mean of the paper's over the day. PV and losses have no price of their own.",
    ),
)
