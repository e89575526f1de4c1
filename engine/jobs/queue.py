"""A bounded queue of work in other processes, with progress, drafts, cancelling and an owner for each job."""

import logging
import pickle
import secrets
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from engine.errors import DaybreakError, refuse
from engine.jobs.worker import Worker

log = logging.getLogger("daybreak.jobs")
FINISHED_KEPT = 40
"""For each lane."""


class QueueFull(DaybreakError):
    """Too much is waiting already."""


@dataclass(frozen=True)
class Lane:
    """One worker and its line of jobs. No job waits for another lane's."""

    preload: tuple[str, ...] = ()
    """With modules to import, the worker is kept warm. Without, it ends when it has nothing to do."""
    most_waiting: int = 4
    jobs_per_worker: int = 20
    """It is then replaced, which returns whatever memory its libraries hold."""
    limit_seconds: float | None = None


LANES: Mapping[str, Lane] = {
    "what_if": Lane(
        ("engine.jobs.tasks", "engine.jobs.variation", "engine.planning", "pyarrow.parquet"), limit_seconds=3600
    ),
    "drill": Lane(("engine.jobs.tasks", "engine.assess.drill", "pyarrow.parquet"), 8, 200, limit_seconds=300),
    "loop": Lane(limit_seconds=3600),
    "study": Lane(jobs_per_worker=1),
}


@dataclass(frozen=True)
class Job:
    """How a job stood when it was asked for."""

    id: str
    owner: str
    label: str
    lane: str
    status: Literal["queued", "running", "done", "failed", "cancelled"] = "queued"
    progress: float = 0.0
    message: str = "Waiting"
    draft: Any = None
    result: Any = None
    exception: DaybreakError | None = None

    @property
    def finished(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def error(self) -> str | None:
        return None if self.exception is None else str(self.exception)


class JobQueue:
    def __init__(self, lanes: Mapping[str, Lane] = LANES) -> None:
        self._lanes = lanes
        self._changed = threading.Condition()
        self._jobs: dict[str, Job] = {}
        self._waiting: dict[str, deque[tuple[str, bytes]]] = {name: deque() for name in lanes}
        self._finished: dict[str, deque[str]] = {name: deque() for name in lanes}
        self._running: dict[str, Worker] = {}
        self._threads: dict[str, threading.Thread] = {}
        self._stopped = False

    def start(self) -> None:
        """Warm the workers up. Without this, each starts with its first job."""
        with self._changed:
            for name, lane in self._lanes.items():
                if lane.preload:
                    self._open(name)

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            for job in list(self._jobs.values()):
                self.cancel(job.id, job.owner)
            self._changed.notify_all()
        for thread in self._threads.values():
            thread.join()

    def submit(
        self,
        function: Callable[..., Any] | str,
        /,
        *args: object,
        owner: str,
        label: str = "",
        lane: str = "study",
        **kwargs: object,
    ) -> Job:
        """Run an importable function, or one named as `module:name`.

        If it has a parameter `progress(share, message)` or `on_draft(draft)`, what it passes there shows on the job.
        """
        request = pickle.dumps((function, args, kwargs), pickle.HIGHEST_PROTOCOL)
        with self._changed:
            if self._stopped:
                raise DaybreakError("Daybreak is shutting down.")
            if (waiting := len(self._waiting[lane])) >= self._lanes[lane].most_waiting:
                raise QueueFull(f"{waiting} jobs of this kind are already waiting. Try again when one has finished.")
            job = Job(secrets.token_hex(8), owner, label, lane)
            self._jobs[job.id] = job
            self._waiting[lane].append((job.id, request))
            self._open(lane)
            self._changed.notify_all()
        return job

    def get(self, job_id: str, owner: str) -> Job | None:
        """None for another's job, as for one that never was."""
        job = self._jobs.get(job_id)
        return job if job and job.owner == owner else None

    def jobs(self, owner: str) -> list[Job]:
        """Newest first."""
        with self._changed:
            return [job for job in reversed(self._jobs.values()) if job.owner == owner]

    def depth(self) -> int:
        """The jobs that wait or run."""
        with self._changed:
            return sum(not job.finished for job in self._jobs.values())

    def cancel(self, job_id: str, owner: str) -> bool:
        with self._changed:
            job = self.get(job_id, owner)
            return job is not None and self._abort(job_id, status="cancelled", message="Cancelled")

    def wait(self, job_id: str, owner: str, timeout: float | None = None) -> Job:
        """The job once it has finished, or as it stands when the time is up."""
        with self._changed:
            self._changed.wait_for(lambda: (job := self.get(job_id, owner)) is None or job.finished, timeout)
            if job := self.get(job_id, owner):
                return job
        raise refuse("There is no such job")

    def result(self, job: Job) -> Any:
        """Wait for it, and return or raise what it did."""
        job = self.wait(job.id, job.owner)
        if job.status != "done":
            raise job.exception or DaybreakError("The work was cancelled.")
        return job.result

    def _open(self, lane: str) -> None:
        if lane not in self._threads and not self._stopped:
            self._threads[lane] = threading.Thread(target=self._serve, args=(lane,), name=f"jobs-{lane}", daemon=True)
            self._threads[lane].start()

    def _serve(self, name: str) -> None:
        lane, waiting = self._lanes[name], self._waiting[name]
        worker = None
        while not self._stopped:
            if worker is None and lane.preload:
                worker = _spawn(lane)
            with self._changed:
                self._changed.wait_for(lambda: waiting or self._stopped)
                if not waiting:
                    break
                job_id, request = waiting.popleft()
                self._update(job_id, status="running", message="Starting")
            if worker is not None and worker.process.poll() is not None:
                worker.close()
                worker = None
            worker = worker or _spawn(lane)
            if worker is None:
                self._fail(job_id, "No process could be started for this work. The server may be short of memory.")
            elif not self._run(worker, job_id, request, lane) or not (lane.preload or waiting):
                worker.close()
                worker = None
        if worker is not None:
            worker.close()

    def _run(self, worker: Worker, job_id: str, request: bytes, lane: Lane) -> bool:
        """Whether the worker is fit for another job."""
        with self._changed:
            if job_id not in self._jobs or self._jobs[job_id].finished:
                return True
            self._running[job_id] = worker
        timer = None
        if lane.limit_seconds:
            timer = threading.Timer(
                lane.limit_seconds, self._fail, (job_id, f"It was stopped after {lane.limit_seconds:g} seconds.")
            )
            timer.daemon = True
            timer.start()
        try:
            worker.send(request)
            while (reply := worker.receive())[0] in ("progress", "draft"):
                kind, value = reply
                if kind == "draft":
                    self._update(job_id, draft=value)
                else:
                    self._update(job_id, progress=min(max(value[0], 0.0), 1.0), message=value[1])
        except (EOFError, OSError, pickle.UnpicklingError):
            self._fail(job_id, "Its process ended without an answer. The server may have run out of memory.")
            return False
        except Exception as error:
            reply = "crashed", (f"its answer could not be read: {error}", "")
        finally:
            if timer:
                timer.cancel()
        kind, value = reply
        if kind == "crashed":
            log.error("A job failed: %s\n%s", *value)
            self._fail(job_id, f"Daybreak met a fault of its own ({value[0]}). The log has the details.")
            return False
        worker.jobs_done += 1
        if kind == "done":
            in_time = self._finish(job_id, status="done", progress=1.0, message="Done", result=value)
        else:
            in_time = self._finish(job_id, status="failed", message="Failed", exception=value)
        return in_time and worker.jobs_done < lane.jobs_per_worker

    def _update(self, job_id: str, **changes: Any) -> bool:
        with self._changed:
            job = self._jobs.get(job_id)
            if job is None or job.finished:
                return False
            self._jobs[job_id] = replace(job, **changes)
            return True

    def _finish(self, job_id: str, **changes: Any) -> bool:
        with self._changed:
            self._running.pop(job_id, None)
            if not self._update(job_id, draft=None, **changes):
                return False
            finished = self._finished[self._jobs[job_id].lane]
            finished.append(job_id)
            if len(finished) > FINISHED_KEPT:
                del self._jobs[finished.popleft()]
            self._changed.notify_all()
            return True

    def _fail(self, job_id: str, message: str) -> None:
        self._abort(job_id, status="failed", message="Failed", exception=DaybreakError(message))

    def _abort(self, job_id: str, **changes: Any) -> bool:
        with self._changed:
            if worker := self._running.get(job_id):
                worker.kill()
            for waiting in self._waiting.values():
                for item in [item for item in waiting if item[0] == job_id]:
                    waiting.remove(item)
            return self._finish(job_id, **changes)


def _spawn(lane: Lane) -> Worker | None:
    try:
        return Worker(lane.preload)
    except OSError as error:
        log.error("A worker could not be started: %s", error)
        return None
