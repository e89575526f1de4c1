"""Work for the queue's tests. Light to import, as every worker does so."""

import os
import subprocess
import sys
import time
from pathlib import Path

from engine.errors import refuse


def pid():
    print("Chatter on standard output must not reach the pipe.")
    return os.getpid()


def until(gate, answer, progress, on_draft):
    on_draft({"pid": os.getpid(), "answer": answer})
    progress(0.5, "Half way")
    while not Path(gate).exists():
        time.sleep(0.01)
    return answer


def with_a_child(on_draft):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    on_draft([os.getpid(), child.pid])
    child.wait()


def refused():
    raise refuse("It is negative", "Mend it", "buses.csv", "row 2")


def broken():
    return 1 / 0


def dies():
    os._exit(3)


def unsendable():
    return lambda: None
