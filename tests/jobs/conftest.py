import ssl
from functools import lru_cache

import pytest

from engine.store.format import from_parquet
from tests.jobs.world import open_world

_authorities = lru_cache(ssl.create_default_context)
_table = lru_cache(256)(from_parquet)


@pytest.fixture(autouse=True)
def nothing_twice(monkeypatch):
    """Hundreds of ticks and restarts parse the same bytes again. tests/store checks what a power cut leaves."""
    monkeypatch.setattr("ssl.create_default_context", _authorities)
    monkeypatch.setattr("engine.store.format.from_parquet", lambda data: _table(data).copy())
    monkeypatch.setattr("engine.forecast.inputs._REMEMBERED", 32)
    monkeypatch.setattr("os.fsync", lambda handle: None)


@pytest.fixture
def world(tmp_path, monkeypatch):
    # Replaces whatever real addresses the machine may have.
    monkeypatch.setenv("DAYBREAK_NOTIFY", "fake://operator")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with open_world(tmp_path) as world:
        yield world
