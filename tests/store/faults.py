"""Faults at the nth call by which a write reaches the disk. As a script: a kill at each in turn."""

import errno
import itertools
import os
import shutil
import signal
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from engine.store import Store, format
from tests.store import handmade


@contextmanager
def fault_at(point, strike):
    """A write gets half its bytes out first. Yields a list that is filled if the point was reached."""
    calls, struck = itertools.count(), []

    def wrap(name):
        real = getattr(os, name)

        def call(*args, **kwargs):
            if next(calls) == point:
                if name == "write":
                    real(args[0], args[1][: len(args[1]) // 2])
                struck.append(name)
                strike()
            return real(*args, **kwargs)

        return call

    with mock.patch.multiple(os, **{name: wrap(name) for name in ("write", "fsync", "replace", "mkdir")}):
        yield struck


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def kill_at_every_point(template, into):
    """Leaves one copy of the store for each point, as the kill left it; the last is that of a whole run."""
    plan = handmade.plan("new", created=handmade.START)
    files = format.encode(plan, {})
    for point in itertools.count():
        folder = shutil.copytree(template, into / f"{point:03}")
        if (child := os.fork()) == 0:
            # Encoded beforehand: Arrow's threads do not survive a fork.
            with mock.patch.object(format, "encode", return_value=files):
                store = Store(folder)
                with fault_at(point, lambda: os.kill(os.getpid(), signal.SIGKILL)):
                    store.save(plan)
                    store.approve("new", "ann")
            os._exit(0)
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            sys.exit(status)


if __name__ == "__main__":
    kill_at_every_point(Path(sys.argv[1]), Path(sys.argv[2]))
