"""The five methods. They share the model, and differ in the cases that they choose and how they weigh them."""

from collections.abc import Callable

from engine.model.build import Builder
from engine.risk.windows import Risk
from engine.solve.methods.contingency import contingency
from engine.solve.methods.expected import deterministic, forecast_with_branches, hsro, stochastic
from engine.solve.methods.robust import robust
from engine.solve.run import Run, Solved

METHODS: dict[str, Callable[[Builder, Risk, Run], Solved]] = {
    "hsro": hsro,
    "deterministic": deterministic,
    "stochastic": stochastic,
    "robust": robust,
    "contingency": contingency,
}
# These solve one problem, so their proof can be left for later.
DECOMPOSED = (hsro, deterministic, stochastic, forecast_with_branches)
