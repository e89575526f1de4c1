"""`python -m engine.outage` compiles the rule now, so that the first plan need not."""

import numpy as np

from engine.outage.rule import records
from engine.outage.rule.advance import advance

if __name__ == "__main__":
    tables = (np.zeros(1, kind) for kind in (records.NOW, records.SOURCE, records.BLOCK, records.BUS, records.SET))
    by_item = (np.zeros((0, 0), kind) for kind in (records.UNIT, records.STORE, records.PART, float, float))
    advance(
        records.Work(*tables, np.zeros((0, 0), bool)),  # type: ignore[call-arg]
        records.Ahead(*(np.zeros((0,) * axes) for axes in (3, 3, 1, 2))),
        np.zeros((0, 0, 0)),
        records.State(np.zeros(0, records.RUN), *by_item),
        np.zeros(0, int),
        0,
        -1,
    )
