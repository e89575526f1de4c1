import gc
import pickle
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    # What has been imported stays, so the collector need not walk it again after every few plans.
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


def pytest_collection_modifyitems(items):
    """The example town's days first, so that no worker is left alone with them at the end."""
    items.sort(key=lambda item: item.path.name != "test_year_2021.py")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of other people's data beside the checkout, read in place."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data files are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def example_site():
    from engine.paths import example_site_dir
    from engine.site.loading import load_site

    return load_site(example_site_dir())


@pytest.fixture(scope="session")
def real_day(shared_data, example_site):
    """The example site's forecast for a day of 2021."""
    from engine.forecast.build import make_forecast

    files = {kind: shared_data / "year-2021" / f"{kind}.csv" for kind in ("prices", "load", "weather")}
    return lambda date: make_forecast(example_site, date, files=files)


@pytest.fixture(scope="session")
def storm_plan(example_site, real_day, tmp_path_factory, worker_id):
    """The example on 11 March 2021, planned once for all test workers."""
    from engine.planning import make_plan

    folder = tmp_path_factory.getbasetemp()
    shared = (folder if worker_id == "master" else folder.parent) / "storm-plan.pickle"
    with FileLock(shared.with_suffix(".lock")):
        if not shared.exists():
            shared.write_bytes(pickle.dumps(make_plan(example_site, real_day("2021-03-11"))))
        return pickle.loads(shared.read_bytes())
