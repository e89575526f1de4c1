"""The [schedule] and [notices] tables of site.toml."""

from datetime import time

from engine.records import Record


class Schedule(Record):
    run_at: time = time(6)


class Notices(Record):
    pass
