"""HiGHS, the decomposition and the methods.

A small problem is solved whole (strategy.py). Any other is decomposed, and each case stays in HiGHS between solves:

1. The master chooses reserves and commitment. Each outage answers with a Benders cut, tangents lift the losses onto
   their curve, and a dive makes the commitment whole (benders.py).
2. Each case follows that decision, which gives the upper bound. Each then chooses its own, which gives the lower.
3. Where the cases disagree, prices on the commitment and position raise the lower bound (bounds.py).
4. If the gap is still open it branches on the commitment, and at last solves the whole problem. A long island is too
   hard for that, so single cases are solved with their binaries, and a gap of a few percent stays unproven.
5. The forecast's dispatch is refined until its losses are true (losses.py).

The lower bound always comes from a relaxation of the written model. Where a dive chooses the directions, or the model
could gain by inventing losses, the schedule is physical and the bound is not, so the gap widens. The other cases share
the master's loss cuts, so where their flows differ much their losses are too low. That error is in the objective, and
not in the cash cost or the voltages, which come from AC flows.
"""
