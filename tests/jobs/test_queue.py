import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from engine.errors import DaybreakError, InputError
from engine.jobs import queue as queue_module
from engine.jobs.queue import JobQueue, Lane, QueueFull
from tests.jobs import chores
from tests.jobs.waiting import eventually


@pytest.fixture
def queue():
    warm = Lane(("json",), most_waiting=2, jobs_per_worker=3)
    queue = JobQueue({"study": warm, "other": Lane(), "brief": Lane(limit_seconds=0.2)})
    queue.start()
    yield queue
    queue.stop()


def run(queue, function, *args, **options):
    return queue.result(queue.submit(function, *args, owner="a", **options))


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_any_importable_function_runs_in_a_worker_that_is_kept_and_then_replaced(queue):
    pids = [run(queue, chores.pid) for _ in range(4)]
    assert pids[0] == pids[2] != pids[3] and os.getpid() not in pids and gone(pids[0])
    assert run(queue, "math:hypot", 3, 4) == 5
    cold = run(queue, chores.pid, lane="other")
    eventually(lambda: gone(cold))
    queue.stop()
    assert gone(pids[3])


def test_progress_drafts_and_results_reach_only_their_owner(queue, tmp_path):
    mine, theirs = (queue.submit(chores.until, tmp_path / "gate", who, owner=who) for who in "ab")
    seen = eventually(lambda: (job := queue.get(mine.id, "a")).progress and job)
    assert (seen.status, seen.message, seen.draft["answer"]) == ("running", "Half way", "a")
    assert queue.get(mine.id, "b") is None and not queue.cancel(mine.id, "b")
    assert [job.id for job in queue.jobs("b")] == [theirs.id]
    with pytest.raises(InputError):
        queue.wait(mine.id, "b")
    (tmp_path / "gate").touch()
    assert (queue.result(mine), queue.result(theirs), queue.depth()) == ("a", "b", 0)


def test_the_line_is_bounded_other_lanes_go_on_and_cancelling_frees_both(queue, tmp_path):
    running = queue.submit(chores.until, tmp_path / "never", 0, owner="a")
    pid = eventually(lambda: queue.get(running.id, "a").draft)["pid"]
    dropped, kept = (queue.submit("os:mkdir", tmp_path / name, owner="a") for name in ("dropped", "kept"))
    with pytest.raises(QueueFull):
        queue.submit(chores.pid, owner="b")
    assert run(queue, "math:sqrt", 9, lane="other") == 3
    assert queue.cancel(dropped.id, "a") and queue.cancel(running.id, "a")
    queue.result(kept)
    assert gone(pid) and [path.name for path in tmp_path.iterdir()] == ["kept"]
    assert [job.status for job in queue.jobs("a")] == ["done", "done", "cancelled", "cancelled"]
    assert not queue.cancel(kept.id, "a")


def test_every_kind_of_failure_is_a_message_and_the_queue_goes_on(queue, tmp_path):
    with pytest.raises(InputError, match=r"buses.csv, row 2: It is negative"):
        run(queue, chores.refused)
    cases = [(chores.broken, "ZeroDivision"), (chores.dies, "without an answer"), (chores.unsendable, "pickle")]
    for function, said in [*cases, ("nowhere:nothing", "nowhere")]:
        job = queue.wait(queue.submit(function, owner="a").id, "a")
        assert job.status == "failed" and said in job.error and "Traceback" not in job.error
    with pytest.raises(DaybreakError, match=r"stopped after 0.2 seconds"):
        run(queue, chores.until, tmp_path / "never", 0, lane="brief")
    idle = run(queue, chores.pid)
    os.kill(idle, signal.SIGKILL)
    os.waitid(os.P_PID, idle, os.WEXITED | os.WNOWAIT)
    assert run(queue, "math:sqrt", 4) == 2


def test_old_jobs_are_forgotten(queue, monkeypatch):
    monkeypatch.setattr(queue_module, "FINISHED_KEPT", 2)
    for number in range(3):
        run(queue, "builtins:abs", number)
    assert [job.result for job in queue.jobs("a")] == [2, 1]


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_a_busy_worker_and_its_children_die_with_a_killed_parent():
    script = """
from engine.jobs.queue import JobQueue
from tests.jobs.waiting import eventually
queue = JobQueue()
job = queue.submit("tests.jobs.chores:with_a_child", owner="a")
print(*eventually(lambda: queue.get(job.id, "a").draft), flush=True)
queue.result(job)
"""
    env = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, env=env) as parent:
        pids = list(map(int, parent.stdout.readline().split()))
        assert len(pids) == 2 and not any(map(gone, pids))
        parent.kill()
    eventually(lambda: all(map(gone, pids)), seconds=30)
