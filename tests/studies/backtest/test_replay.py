import pandas as pd
import pytest
from pytest import approx

from engine.store import Store
from engine.studies.backtest import replay
from engine.studies.backtest.weeks import weeks_of
from tests.cases import farm

WEEKS = weeks_of([(farm.FIRST, farm.STORM)])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return farm.files(tmp_path_factory.mktemp("past"))


@pytest.fixture(scope="module")
def study(files, tmp_path_factory):
    return replay.backtest(farm.site(), WEEKS, Store(tmp_path_factory.mktemp("store")), files=files, workers=1)


def assert_same(one, other):
    assert (one.id, one.summary) == (other.id, other.summary)
    pd.testing.assert_frame_equal(one.tables["days"], other.tables["days"], check_exact=True)


def test_foresight_bounds_every_policy_at_every_rate(study):
    for result in study.summary["results"].values():
        bound = result["means"]["foresight"]
        for means in result["means"].values():
            assert all(bound[name] <= means[name] + 1e-6 for name in bound)
        assert bound["total_cost"] < result["means"]["daybreak"]["total_cost"]


def test_differences_are_daybreak_minus_the_other_day_by_day(study):
    days = study.tables["days"].query("rate == 'triple'").pivot(index="date", columns="policy", values="unserved_kwh")
    found = study.summary["results"]["triple"]["differences"]["none"]["unserved_kwh"]["mean"]
    assert found == approx((days["daybreak"] - days["none"]).mean())
    assert found < 0, "a gale after the evening peak finds an unprepared battery empty"


def test_an_interrupted_run_resumes_from_the_carried_state_to_the_same_result(study, files, tmp_path, monkeypatch):
    store, solved, real = Store(tmp_path), [], replay.replay_day

    def counted(site, past, policy, state):
        solved.append((str(past.date), policy, state))
        return real(site, past, policy, state)

    def interrupt(share, message):
        if share >= 0.3:
            raise KeyboardInterrupt

    monkeypatch.setattr(replay, "replay_day", counted)
    with pytest.raises(KeyboardInterrupt):
        replay.backtest(farm.site(), WEEKS, store, files=files, workers=1, progress=interrupt)
    assert "results" not in store.studies("backtest")[0].summary
    assert_same(replay.backtest(farm.site(), WEEKS, store, files=files, workers=1), study)
    # Nothing twice, and the calm day once for the two policies that act alike on it.
    assert len({(date, policy) for date, policy, _ in solved}) == len(solved) == 7
    for date, _, state in solved:
        assert ("van" in state.vehicles) == (date == farm.STORM)

    assert_same(replay.backtest(farm.site(), WEEKS, store, files=files, workers=1), study)
    assert len(solved) == 7
    with pytest.raises(KeyboardInterrupt):
        replay.backtest(farm.site(), WEEKS, store, files=files, workers=1, progress=interrupt, restart=True)
    assert len(solved) > 7


def test_other_inputs_never_resume_a_run(study, files, tmp_path):
    def study_id(site=None, files=files, weeks=WEEKS, seed=0):
        past = replay.Past.read(site or farm.site(), files, weeks, seed)
        return replay._fingerprint(past.site, [past.week(week) for week in weeks])

    assert study.id.endswith(study_id(files=farm.files(tmp_path / "copy")))
    others = [
        study_id(seed=1),
        study_id(site=farm.site(lost_load={"ordinary_per_kwh": 3})),
        study_id(files=farm.files(tmp_path / "other", farm.past(seed=1))),
        study_id(weeks=weeks_of([(farm.FIRST, farm.FIRST), (farm.STORM, farm.STORM)])),
    ]
    assert len({study_id(), *others}) == 5


def test_processes_give_the_same_result(study, files, tmp_path):
    assert_same(replay.backtest(farm.site(), WEEKS, Store(tmp_path), files=files, workers=2), study)


def test_a_cluster_gives_the_same_result(study, files, tmp_path, cluster):
    found = replay.backtest(farm.site(), WEEKS, Store(tmp_path), files=files, cluster=cluster.scheduler_address)
    assert_same(found, study)
