import pytest

from tests.jobs.world import open_world


@pytest.fixture
def world(tmp_path, monkeypatch):
    # Replaces whatever real addresses the machine may have.
    monkeypatch.setenv("DAYBREAK_NOTIFY", "fake://operator")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with open_world(tmp_path) as world:
        yield world
