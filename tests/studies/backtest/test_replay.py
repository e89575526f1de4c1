import pandas as pd
import pytest
from pytest import approx

from engine.bill.calendar import Month
from engine.bill.invoice import bill
from engine.store import Store
from engine.studies.backtest import replay
from engine.studies.backtest.looks import looks_at
from engine.studies.backtest.weeks import weeks_of
from tests.cases import farm, small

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
            assert all(bound[name] <= means[name] + 1e-6 for name in ("total_cost", "cash_cost", "unserved_kwh"))
            # The simulator's rule is no optimum, so the best start may lose a watt-hour more of critical load.
            assert bound["critical_unserved_kwh"] <= means["critical_unserved_kwh"] + 1e-3
        assert bound["total_cost"] < result["means"]["daybreak"]["total_cost"]


def test_differences_are_daybreak_minus_the_other_day_by_day(study):
    days = study.tables["days"].query("rate == 'triple'").pivot(index="date", columns="policy", values="unserved_kwh")
    found = study.summary["results"]["triple"]["differences"]["none"]["unserved_kwh"]["mean"]
    assert found == approx((days["daybreak"] - days["none"]).mean())
    assert found < 0, "a gale after the evening peak finds an unprepared battery empty"


def test_an_interrupted_run_resumes_from_the_carried_state_to_the_same_result(study, files, tmp_path, monkeypatch):
    store, ran, real = Store(tmp_path), [], replay.run_day

    def counted(site, actual, looks, policy, carried):
        ran.append((str(actual.start.date()), policy, carried))
        return real(site, actual, looks, policy, carried)

    def interrupt(share, message):
        if share >= 0.3:
            raise KeyboardInterrupt

    monkeypatch.setattr(replay, "run_day", counted)
    with pytest.raises(KeyboardInterrupt):
        replay.backtest(farm.site(), WEEKS, store, files=files, workers=1, progress=interrupt)
    assert "results" not in store.studies("backtest")[0].summary
    assert_same(replay.backtest(farm.site(), WEEKS, store, files=files, workers=1), study)
    assert len({(date, policy) for date, policy, _ in ran}) == len(ran) == 10, "nothing twice"
    for date, policy, carried in ran:
        assert ("van" in carried.state.vehicles) == (date == farm.STORM)
        assert bool(carried.orders) == (date == farm.STORM and policy != "plain")

    assert_same(replay.backtest(farm.site(), WEEKS, store, files=files, workers=1), study)
    assert len(ran) == 10
    with pytest.raises(KeyboardInterrupt):
        replay.backtest(farm.site(), WEEKS, store, files=files, workers=1, progress=interrupt, restart=True)
    assert len(ran) > 10


def test_a_tariff_site_pays_its_days_share_of_the_bill(files, tmp_path, monkeypatch):
    evening = {"start": "16:00", "end": "20:00", "demand_charge_per_kw": 7}
    settings = {"grid": {"demand_charge_per_kw": 10, "month_peak_kw": 500}, "tariff": {"periods": [evening]}}
    site = small.site(settings, batteries=[small.battery(initial_soc=0.2, end_soc=0.2)])
    grid_kw, real = [], replay.score

    def metered(ran, *given, **more):
        rows = ran.schedule.devices.query("device == 'grid'")
        grid_kw.append(rows.set_index("time")["p_kw"])
        return real(ran, *given, **more)

    monkeypatch.setattr(replay, "score", metered)
    monkeypatch.setattr(replay, "RUN", ("daybreak",))
    monkeypatch.setattr(replay, "looks_at", lambda *given: looks_at(*given)[:1])
    weeks = weeks_of([("2021-06-05", "2021-06-05"), ("2021-06-06", "2021-06-06")])
    days = replay.backtest(site, weeks, Store(tmp_path), files=files, workers=1).tables["days"]
    month = Month.at(site.settings, small.START)
    kw = pd.concat(grid_kw).reindex(month.quarters).ffill(limit=3)
    billed = bill(site.settings, month, kw.clip(lower=0), 0 * kw, pd.Series(0.0, month.quarters))
    own = days.query("policy == 'daybreak' and rate == 'assumed'")
    assert own["demand_cost"].tolist() == approx([billed.demand / 30] * 2)
    assert billed.demand > 17 * 60


def test_other_inputs_never_resume_a_run(study, files, tmp_path):
    def study_id(site=None, files=files, weeks=WEEKS, seed=0, log=None):
        past = replay.Past.read(site or farm.site(), files, weeks, seed)
        return replay._fingerprint(past, [past.stretch(week) for week in weeks], log)

    assert study.id.endswith(study_id(files=farm.files(tmp_path / "copy")))
    others = [
        study_id(seed=1),
        study_id(log=pd.DataFrame({"start": [small.at(0)], "end": [small.at(1)], "share": 1.0})),
        study_id(site=farm.site(lost_load={"ordinary_per_kwh": 3})),
        study_id(files=farm.files(tmp_path / "other", farm.past(seed=1))),
        study_id(weeks=weeks_of([(farm.FIRST, farm.FIRST), (farm.STORM, farm.STORM)])),
    ]
    assert len({study_id(), *others}) == 6


def test_processes_give_the_same_result(study, files, tmp_path):
    assert_same(replay.backtest(farm.site(), WEEKS, Store(tmp_path), files=files, workers=2), study)


def test_a_cluster_gives_the_same_result(study, files, tmp_path, cluster):
    found = replay.backtest(farm.site(), WEEKS, Store(tmp_path), files=files, cluster=cluster.scheduler_address)
    assert_same(found, study)
