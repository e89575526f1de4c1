"""Replays each week under each policy, and keeps every finished day in the store so that a run can be resumed."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.metadata import version

import pandas as pd
from pydantic import TypeAdapter

from engine.assess.appraisal import Appraisal
from engine.assess.carry import state_on
from engine.assess.plan import Progress
from engine.errors import DaybreakError, InputError
from engine.forecast.build import Files
from engine.model.build import Builder
from engine.model.data import PlanData
from engine.risk.windows import assess_risk
from engine.site.schema import Site
from engine.site.state import State
from engine.store import Store
from engine.store.schema import Study
from engine.studies.backtest.bound import foresee
from engine.studies.backtest.following import follow
from engine.studies.backtest.names import DAYBREAK, FORESIGHT, FULL, KIND, NONE, POLICIES, RESERVE
from engine.studies.backtest.past import Past, PastDay, PastWeek
from engine.studies.backtest.policies import in_effect, plan_day
from engine.studies.backtest.results import day_table, summarise
from engine.studies.backtest.scoring import Scores, score
from engine.studies.backtest.weeks import Week
from engine.studies.workers import map_tasks, run_tasks

# The first two act alike until a window is forecast, so they go together and such days are solved once.
GROUPS = ((DAYBREAK,), (NONE, FULL), (RESERVE,))


@dataclass(frozen=True)
class Replayed:
    """One day under one policy."""

    date: str
    policy: str
    scores: Scores
    state: State | None = None
    """As the day leaves the site, kept until the next day is done."""
    proven: bool = True


_JSON = TypeAdapter(Replayed)


@dataclass(frozen=True)
class _Task:
    site: Site
    week: PastWeek
    day: int
    states: dict[str, State]
    """By policy. With none, the task is the whole week's bound."""


def backtest(
    site: Site,
    weeks: list[Week],
    store: Store,
    *,
    files: Files | None = None,
    seed: int = 0,
    restart: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """The stored study. It goes on from where the same backtest stopped, unless told to `restart`."""
    say = progress or (lambda share, message: None)
    say(0, "Making the forecasts")
    past = Past.read(site, files, weeks, seed)
    record = map_tasks(
        past.week,
        weeks,
        workers=workers,
        cluster=cluster,
        progress=lambda made, of: say(0, f"Making the forecasts: week {made} of {of}"),
    )
    study_id = f"{weeks[0][0]}-{_fingerprint(past.site, record)}"
    done = {} if restart else _stored(store, study_id)
    notes = [*past.notes, *(note for week in record for note in week.notes)]
    total = len(POLICIES) * sum(map(len, weeks))

    def save() -> None:
        days = day_table([(one.date, one.policy, one.scores) for _, one in sorted(done.items())], weeks)
        unproven = sum(not one.proven for one in done.values())
        summary = summarise(past.site, weeks, seed, days, len(done) / total, notes, unproven)
        store.save_study(KIND, study_id, summary, {"days": days, "replayed": _as_table(done)})

    def next_of(week: PastWeek, policies: tuple[str, ...]) -> Iterator[_Task]:
        states = dict.fromkeys(policies, State())
        for number, day in enumerate(week.days):
            if (str(day.date), policies[0]) not in done:
                yield _Task(past.site, week, number, {} if policies == (FORESIGHT,) else states)
                return
            states = {policy: done[str(day.date), policy].state or State() for policy in policies}

    def finished(task: _Task, results: list[Replayed]) -> Iterator[_Task]:
        for one in results:
            done[one.date, one.policy] = one if task.day + 1 < len(task.week.days) else replace(one, state=None)
            if task.day:
                before = str(task.week.days[task.day - 1].date), one.policy
                done[before] = replace(done[before], state=None)
        save()
        say(len(done) / total, f"{results[-1].date}: {POLICIES[results[-1].policy]}")
        return next_of(task.week, tuple(task.states) or (FORESIGHT,))

    if done:
        say(len(done) / total, f"Resuming with {len(done)} of {total} days of policies done")
    tasks = [task for group in (*GROUPS, (FORESIGHT,)) for week in record for task in next_of(week, group)]
    run_tasks(_work, tasks, finished, workers=workers, cluster=cluster)
    if not tasks:
        save()
    return store.load_study(KIND, study_id)


def replay_day(site: Site, past: PastDay, policy: str, state: State) -> tuple[Scores, State, bool]:
    """Plan on the forecast, run the plan on the actual day, and score that."""
    solved = plan_day(policy, PlanData(site, past.expected, state), assess_risk(site, past.expected))
    actual = Builder(PlanData(site, past.actual, state))
    ran = Appraisal.of(actual, assess_risk(site, past.actual), follow(solved.published, actual))
    return score(ran), state_on(ran.timeline, past.actual.end), solved.status == "optimal"


def _work(task: _Task) -> list[Replayed]:
    site, past = task.site, task.week.days[task.day]
    try:
        if not task.states:
            scored = zip(task.week.days, foresee(site, task.week), strict=True)
            return [Replayed(str(day.date), FORESIGHT, scores) for day, scores in scored]
        risk = assess_risk(site, past.expected)
        acts = {
            policy: (in_effect(policy, risk, past.expected.steps), state.model_dump_json())
            for policy, state in task.states.items()
        }
        distinct = {act: task.states[policy] for policy, act in acts.items()}
        results = {act: replay_day(site, past, act[0], state) for act, state in distinct.items()}
        return [Replayed(str(past.date), policy, *results[act]) for policy, act in acts.items()]
    except InputError:
        raise
    except DaybreakError as error:
        names = " or ".join(repr(POLICIES[policy]) for policy in task.states or (FORESIGHT,))
        raise DaybreakError(f"The backtest stopped at {past.date}, under {names}. {error}") from error


def _fingerprint(site: Site, record: list[PastWeek]) -> str:
    """Of all that the result depends on, so that a run is never resumed with other inputs."""
    digest = hashlib.sha256(f"{version('daybreak')} {site.model_dump_json()}".encode())
    for week in record:
        digest.update(f"{week.actual.start} {week.actual.end}".encode())
        for forecast in (one for day in week.days for one in (day.expected, day.actual)):
            digest.update(repr(sorted(forecast.spreads.items())).encode())
            for table in (forecast.series, forecast.stays, forecast.alerts):
                digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()[:8]


def _as_table(done: dict[tuple[str, str], Replayed]) -> pd.DataFrame:
    return pd.DataFrame({"json": [_JSON.dump_json(one).decode() for _, one in sorted(done.items())]})


def _stored(store: Store, study_id: str) -> dict[tuple[str, str], Replayed]:
    if study_id not in {study.id for study in store.studies(KIND)}:
        return {}
    kept = map(_JSON.validate_json, store.load_study(KIND, study_id).tables["replayed"]["json"])
    return {(one.date, one.policy): one for one in kept}
