"""`python -m engine.outage` compiles the rule now, so that the first plan need not."""

import numpy as np

from engine.outage.rule import records
from engine.outage.rule.advance import advance

if __name__ == "__main__":
    by_step = (np.zeros((0, 0), kind) for kind in (records.SOURCE, records.BLOCK, records.BUS, records.SET, bool))
    by_item = (np.zeros((0, 0), kind) for kind in (records.UNIT, records.STORE, records.PART, float, float))
    advance(
        records.Work(np.zeros(0, records.NOW), *by_step),
        records.Ahead(*(np.zeros((0,) * axes) for axes in (3, 3, 1, 2))),
        records.State(np.zeros(0, records.RUN), *by_item),
        records.Which(np.zeros(0, int), np.zeros((0, 0)), np.zeros((0, 0, 0, 0)), False),
        0,
        -1,
    )
