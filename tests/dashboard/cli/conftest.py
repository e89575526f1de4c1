import io
import json
import os
import shlex
from dataclasses import dataclass

import pytest

from dashboard.cli import run
from tests.dashboard.clinic import write_site


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def daybreak(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in an empty folder, and expects the given exit status."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("DAYBREAK_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("LOGNAME", "shift")

    def daybreak(line, status=0, stdin=""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        capsys.readouterr()
        result = Result(run(shlex.split(line)), *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return daybreak


@pytest.fixture
def clinic(daybreak, tmp_path, monkeypatch):
    """The site and the store come from the environment."""
    monkeypatch.setenv("DAYBREAK_SITE", "clinic")
    monkeypatch.setenv("DAYBREAK_STORE", "store")
    return write_site(tmp_path / "clinic")
