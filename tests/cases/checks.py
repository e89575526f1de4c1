"""Small feeders, and ways to read and check what is planned for them."""

from itertools import pairwise

import pytest

from tests.cases.small import LOSSLESS, at


def approx(values, within=1e-3):
    return pytest.approx(values, abs=within)


def chain(*buses, **line):
    """Buses a, b, c… at 10 kV in a row, joined by lines ab, bc… At 10 kV, 100 Ω is 0.001 pu on 1 kVA."""
    names = "abcdefghijkl"[: len(buses)]
    return {
        "buses": [{"bus": name, "kv": 10} | bus for name, bus in zip(names, buses, strict=True)],
        "lines": [
            {"line": a + b, "from_bus": a, "to_bus": b, "r_ohm": 0, "x_ohm": 0} | line for a, b in pairwise(names)
        ],
    }


def lot(**fields):
    return {"name": "lot", "wear_per_kwh": 0, "loss_per_kvar": 0, **LOSSLESS} | fields


def out(what, first, last):
    return {"what": what, "start": at(first), "end": at(last)}


def finding(result, code):
    (found,) = (one for one in result.summary.findings if one.code == code)
    return found


def of_vehicle(result, vehicle, column="p_kw"):
    vehicles = result.schedule.vehicles
    return vehicles.loc[vehicles["vehicle"] == vehicle, column].tolist()
