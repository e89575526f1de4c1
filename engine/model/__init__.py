"""The equations of one case.

Each kind of device states its own in engine/assets/. What joins them is here, and tests/model/ solves each by hand:

- feeder/: branch flow, voltage bands and WSI. grid.py: the connection. load.py: shedding.
- demand.py and month.py: demand charges. interconnection.py: bans on export and on charging from the grid.
- stays.py, plugs.py and instants.py: vehicles, their turns at chargers, and limits inside a step.
- island.py, start_delay.py and changeover.py: who leads an island, and how it takes over.
- inverters.py: PV and a battery on one inverter. incentives.py: flexibility and security energy.
- deferral.py and handover.py: what the plan leaves to the next.

A *scenario* is a case with its topology and starting state. A *program* is a case as a linear program, and a
*subproblem* is one that is held in HiGHS. The *master* is the trunk case that chooses the decision, and a branch's
answer is its *recourse*. A *cut* is a tangent of the losses, a side of a line's rating, or a branch's cost. A *floor*
is a priced least value over the trunk. A *direction* is the binary between charging and discharging, or buying and
selling. A *plug* is the binary that gives one stay a charger in one step, and a *pattern* is all of a case's plugs.
"""
