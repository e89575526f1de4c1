"""A worker process, and the handle by which the queue talks to it.

It is a fresh interpreter: a forked child hangs in HiGHS, and `multiprocessing` would rerun the caller's main module.
"""

import contextlib
import functools
import gc
import importlib
import inspect
import os
import pickle
import pkgutil
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Sequence
from typing import IO, Any

from engine.errors import DaybreakError


class Worker:
    def __init__(self, preload: Sequence[str]) -> None:
        self.jobs_done = 0
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *preload],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(path for path in sys.path if path)},
            # Its own group, so that the processes which a study starts end with it.
            start_new_session=True,
        )

    def send(self, request: bytes) -> None:
        assert self.process.stdin
        pickle.dump(request, self.process.stdin)
        self.process.stdin.flush()

    def receive(self) -> tuple[str, Any]:
        """The next of: progress, draft, done, failed, crashed. Raises EOFError once the process is gone."""
        assert self.process.stdout
        return pickle.load(self.process.stdout)

    def kill(self) -> None:
        # Once reaped, its number may belong to another process.
        if self.process.returncode is None:
            with contextlib.suppress(OSError):
                if os.name == "posix":
                    os.killpg(self.process.pid, signal.SIGKILL)
                else:
                    self.process.kill()

    def close(self) -> None:
        self.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with contextlib.suppress(OSError):
                assert pipe
                pipe.close()


def _serve(preload: Sequence[str]) -> None:
    # The pipes move aside, so that whatever a library prints or reads cannot corrupt them.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    guard = threading.Lock()

    def reply(kind: str, value: object) -> None:
        data = pickle.dumps((kind, value), pickle.HIGHEST_PROTOCOL)
        with guard:
            try:
                replies.write(data)
                replies.flush()
            except OSError:
                _die()

    # The collector's default would walk the growing heap hundreds of times during the imports.
    gc.set_threshold(50_000)
    for module in preload:
        # A job that needs the module will report why it cannot be imported.
        with contextlib.suppress(Exception):
            importlib.import_module(module)
    # What the imports made never dies, and the collector would look at it again in every job.
    gc.freeze()
    while True:
        _run(inbox.get(), reply)


def _run(request: bytes, reply: Any) -> None:
    def progress(share: float, message: str = "") -> None:
        reply("progress", (float(share), str(message)))

    hooks = {"progress": progress, "on_draft": functools.partial(reply, "draft")}
    try:
        function, args, kwargs = pickle.loads(request)
        function = pkgutil.resolve_name(function) if isinstance(function, str) else function
        with contextlib.suppress(ValueError):  # a built-in has no signature
            kwargs = {name: hooks[name] for name in inspect.signature(function).parameters if name in hooks} | kwargs
        reply("done", function(*args, **kwargs))
    except DaybreakError as error:
        reply("failed", _portable(error))
    except Exception as error:
        reply("crashed", (f"{type(error).__name__}: {error}", traceback.format_exc()))


def _portable(error: DaybreakError) -> DaybreakError:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return DaybreakError(str(error))


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes however the parent ends, and the worker then ends too, even in the middle of a solve."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        _die()


def _die() -> None:
    if os.name == "posix" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


if __name__ == "__main__":
    _serve(sys.argv[1:])
