"""The seam behind which the feeder sits: its shape, its equations, their cuts, and its AC flow.

Assets know only `m.inject`, `m.lessen` and `m.at_voltage`. Another model of the feeder replaces the names below.
"""

from engine.model.feeder.branch_flow import SLACKS, equations, fill, variables
from engine.model.feeder.cuts import Tangents, loss_tangents, rating_cuts
from engine.model.feeder.network import VOLT, Network, Part, Topology, topology
from engine.physics.flow import Flow, ac_flow

__all__ = [
    "SLACKS",
    "VOLT",
    "Flow",
    "Network",
    "Part",
    "Tangents",
    "Topology",
    "ac_flow",
    "equations",
    "fill",
    "loss_tangents",
    "rating_cuts",
    "topology",
    "variables",
]
