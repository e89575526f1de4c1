import math
import operator
import os
import socket
import sys
import time
from functools import partial

import pytest

from engine.errors import DaybreakError, InputError
from engine.site.loading import load_site
from engine.studies import workers
from engine.studies.workers import map_tasks, run_tasks


@pytest.fixture(params=["here", "processes", "cluster"])
def where(request):
    if request.param == "cluster":
        return {"cluster": request.getfixturevalue("cluster").scheduler_address}
    return {"workers": 1 if request.param == "here" else 2}


def test_results_keep_the_order_of_the_tasks(where):
    told = []
    assert map_tasks(math.factorial, [5, 3, 3, 0], progress=lambda *news: told.append(news), **where) == [120, 6, 6, 1]
    assert told == [(1, 4), (2, 4), (3, 4), (4, 4)]


def test_a_result_can_lead_to_more_tasks(where):
    seen = []

    def finished(task, doubled):
        seen.append(doubled)
        return [doubled] if doubled < 20 else None

    run_tasks(partial(operator.mul, 2), [3, 5], finished, **where)
    assert sorted(seen) == [6, 10, 12, 20, 24]


def test_bad_input_in_a_worker_is_still_bad_input(where, tmp_path):
    with pytest.raises(InputError, match="nowhere"):
        map_tasks(load_site, [tmp_path / "nowhere"] * 2, **where)


def test_processes_are_other_processes():
    assert os.getpid() not in map_tasks(operator.call, [os.getpid] * 2, workers=2)


def test_an_error_does_not_wait_for_the_other_tasks():
    # The first task would outlast the whole test run.
    with pytest.raises(ValueError, match="non-negative"):
        map_tasks(time.sleep, [36000, -1], workers=2)


def test_a_worker_that_dies_is_reported():
    with pytest.raises(DaybreakError, match="ended without an answer"):
        map_tasks(os._exit, [1, 1], workers=2)


def test_the_cluster_does_the_work(cluster):
    from distributed import get_worker

    def worker_address(_):
        return get_worker().address

    found = map_tasks(worker_address, [0], cluster=cluster.scheduler_address)
    assert found == [worker.address for worker in cluster.workers.values()]


def test_a_cluster_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            map_tasks(abs, [1], cluster=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    with pytest.raises(InputError, match="empty"):
        map_tasks(abs, [1], cluster=" ")


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'"\.\[cluster\]"'):
        map_tasks(abs, [1], cluster="unused")
