import time


def eventually(look, seconds=120):
    """What `look` returns, once that is something. The limit only keeps a fault from hanging the run."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found
