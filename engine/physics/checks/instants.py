"""The lots' and the connection's limits inside a step, where a vehicle draws its energy only while it is there."""

import numpy as np

from engine.assets.vehicles import Lot
from engine.physics.checks.evidence import Array, Evidence, column, tolerance
from engine.site.schema import GRID

_SECOND = 1 / 3600


def check_instants(e: Evidence, homes: list[Lot], arrival: Array, departure: Array, p: Array, q: Array) -> None:
    """Power only changes when a step begins or a vehicle comes or goes, so it is looked at just after each of those."""
    lots, grid = e.site.lots, e.site.settings.grid
    member = np.equal.outer(np.array(e.of(homes), dtype=int), np.array(e.of(lots), dtype=int)).astype(float)
    events, share = np.unique(np.r_[arrival, departure]), e.share(arrival, departure)
    lot_kw, (inwards, outwards, kva) = np.zeros((e.steps, len(lots))), np.zeros((3, e.steps, 1))
    for step, start in enumerate(e.starts):
        inside = events[(events > start + _SECOND / 2) & (events < start + e.hours - _SECOND / 2)]
        if len(inside):
            instants = np.r_[start, inside][:, None] + _SECOND / 4
            factor = ((arrival < instants) & (instants < departure)) / np.maximum(share[step], 1e-9)
            lot_kw[step] = abs(factor * p[step] @ member).max(axis=0)
            kw, kvar = (mean[step, 0] - (factor - 1) @ own[step] for mean, own in ((e.p_kw, p), (e.q_kvar, q)))
            inwards[step], outwards[step], kva[step] = kw.max(), -kw.min(), np.hypot(kw, kvar).max()

    during = "while vehicles come or go inside a step"
    limit, names = column(lots, "limit_kw"), [lot.name for lot in lots]
    # Where the step's mean passes a limit too, another check has said so.
    excess = np.where(abs(p @ member) - limit > tolerance(limit), 0, lot_kw - limit)
    e.limit("lot_limit", f"A lot passes its limit {during}", names, excess, tolerance(limit), "kW")
    mean_kw, connected = e.p_kw[:, :1], e.leads[:, :1]
    for code, text, amount, mean, most, unit in (
        (
            "station_rating",
            "The station is overloaded",
            kva,
            np.hypot(mean_kw, e.q_kvar[:, :1]),
            grid.rating_kva,
            "kVA",
        ),
        ("import_limit", "The import limit is passed", inwards, mean_kw, grid.import_limit_kw, "kW"),
        ("export_limit", "The export limit is passed", outwards, -mean_kw, grid.export_limit_kw, "kW"),
    ):
        if most is not None:
            excess = (amount - most) * (connected & (mean - most <= tolerance(most)))
            e.limit(code, f"{text} {during}", [GRID], excess, tolerance(most), unit, fatal=False)
