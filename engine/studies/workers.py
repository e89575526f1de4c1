"""Independent tasks, spread over local processes or a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from engine.errors import DaybreakError, refuse

T = TypeVar("T")
R = TypeVar("R")
Submit = Callable[[Callable[[], Any]], Future]
CONNECT_SECONDS = 10.0


def map_tasks(
    function: Callable[[T], R],
    tasks: Iterable[T],
    *,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[R]:
    """The results in the order of the tasks. `progress` is told how many are done, and of how many."""
    numbered = list(enumerate(tasks))
    results: dict[int, R] = {}

    def keep(task: tuple[int, T], result: R) -> None:
        results[task[0]] = result
        if progress:
            progress(len(results), len(numbered))

    run_tasks(partial(_without_number, function), numbered, keep, workers=workers, cluster=cluster)
    return [results[number] for number, _ in numbered]


def run_tasks(
    function: Callable[[T], R],
    tasks: Iterable[T],
    finished: Callable[[T, R], Iterable[T] | None],
    *,
    workers: int | None = None,
    cluster: str | None = None,
) -> None:
    """`finished` gets each result in this process as it comes, and may return tasks that had to wait for it.

    The function, tasks and results are pickled. `workers` defaults to the cores that this process may use, and with
    one nothing is spawned. The first error ends the run.
    """
    waiting = list(tasks)
    if not waiting:
        return
    count = min(workers or _cores(), len(waiting))
    if cluster is None and count == 1:
        while waiting:
            task = waiting.pop(0)
            waiting += finished(task, function(task)) or ()
        return
    with _processes(count) if cluster is None else _cluster(cluster) as submit:
        running: dict[Future, T] = {}
        while waiting or running:
            running |= {submit(partial(function, task)): task for task in waiting}
            waiting = []
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                waiting += finished(running.pop(future), future.result()) or ()


def _without_number(function: Callable[[T], R], task: tuple[int, T]) -> R:
    return function(task[1])


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _processes(count: int) -> Iterator[Submit]:
    # A fork would copy the solver's threads and locks in mid-flight.
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _follow_parent, (lifeline,))
    try:
        yield pool.submit
        pool.shutdown()
    except BrokenExecutor as error:
        raise DaybreakError(
            "A worker process ended without an answer, perhaps for lack of memory. Run it again with fewer workers."
        ) from error
    finally:
        held.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


def _follow_parent(lifeline: Any) -> None:
    """A worker ends as soon as its parent lets go or dies, even in the middle of a solve."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Submit]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        remedy = 'Install it from Daybreak\'s folder with: pip install ".[cluster]"'
        raise refuse("Running on a cluster needs Dask, which is not installed", remedy, place="--cluster") from None
    remedy = "Give the address that `dask scheduler` printed, such as tcp://HOST:8786"
    # Given no address, Dask would start a cluster of its own or look one up in its settings.
    if not address.strip():
        raise refuse("The address is empty", remedy, place="--cluster")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise refuse(f"No Dask scheduler answers at {address!r}", remedy, place="--cluster") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            remedy = "Start some with `dask worker ADDRESS`, where this version of Daybreak is installed"
            raise refuse(f"The cluster at {address!r} has no workers", remedy, place="--cluster") from None
        try:
            yield client.get_executor(pure=False).submit
        except KilledWorker as error:
            raise DaybreakError(
                "The cluster's workers died on a task. Check their memory, and that they have this version of Daybreak."
            ) from error
