import shutil
from datetime import UTC, datetime, timedelta

import pytest

from tests.dashboard.screens import Screen
from tests.dashboard.village import plan_village, write_village

# Midnight in Amsterdam, on the night that has 02:00 twice.
START = datetime(2021, 10, 30, 22, tzinfo=UTC)


@pytest.fixture(scope="session")
def village(tmp_path_factory):
    """The site's folder and its plan."""
    folder = write_village(tmp_path_factory.mktemp("village") / "site", START)
    return folder, plan_village(folder, START, now=START - timedelta(minutes=10))


@pytest.fixture
def screen(village, tmp_path):
    """The village's pages half an hour into its plan, on copies that a test may change."""
    folder, plan = village
    screen = Screen(shutil.copytree(folder, tmp_path / "site"), tmp_path / "store", START + timedelta(minutes=30), plan)
    yield screen
    screen.service.stop()
