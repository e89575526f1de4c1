"""Replays each stretch of days under each policy. Every finished day is stored, so that a run can be resumed."""

import datetime as dt
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.metadata import version

import pandas as pd
from pydantic import TypeAdapter

from engine.assess.plan import Progress
from engine.bill.demand import has_demand_charges
from engine.errors import DaybreakError, InputError
from engine.forecast.build import Files
from engine.risk.calibration.log import OutageLog
from engine.site.schema import Site
from engine.store import Store
from engine.store.schema import Study
from engine.studies.backtest.bound import foresee
from engine.studies.backtest.day import Carried, run_day
from engine.studies.backtest.looks import looks_at
from engine.studies.backtest.names import DAYBREAK, FORESIGHT, FULL, KIND, NONE, PLAIN, POLICIES
from engine.studies.backtest.past import Past, Stretch, first_state
from engine.studies.backtest.results import day_table, summarise
from engine.studies.backtest.scoring import Scores, score
from engine.studies.backtest.weeks import PUBLISHED, Week, by_billing_month
from engine.studies.workers import map_tasks, run_tasks
from engine.words import count

RUN = tuple(policy for policy in POLICIES if policy != FORESIGHT)


@dataclass(frozen=True)
class Replayed:
    """One day under one policy."""

    date: str
    policy: str
    scores: Scores
    carried: Carried | None = None
    """Kept until the next day is done."""
    plans: int = 0
    unproven: int = 0


_JSON = TypeAdapter(Replayed)


@dataclass(frozen=True)
class _Task:
    past: Past
    stretch: Stretch
    log: pd.DataFrame | None
    day: int
    carried: dict[str, Carried]
    """By policy. With none, the task is the whole stretch's bound."""


def backtest(
    site: Site,
    weeks: list[Week],
    store: Store,
    *,
    files: Files | None = None,
    outages: OutageLog | None = None,
    published: dt.time = PUBLISHED,
    seed: int = 0,
    restart: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """The stored study. It goes on from where the same backtest stopped, unless told to `restart`.

    The real `outages` are met beside the simulated ones.
    """
    say = progress or (lambda share, message: None)
    say(0, "Reading the past")
    log = outages.frame if outages else None
    past, settings = Past.read(site, files, weeks, seed, published), site.settings
    stretches = by_billing_month(weeks, settings.tariff.billing_day) if has_demand_charges(settings) else weeks
    record = map_tasks(
        past.stretch,
        stretches,
        workers=workers,
        cluster=cluster,
        progress=lambda made, of: say(0, f"Reading the past: part {made} of {of}"),
    )
    study_id = f"{weeks[0][0]}-{_fingerprint(past, record, log)}"
    done = {} if restart else _stored(store, study_id)
    notes = [*past.notes, *_about_log(outages, record), *(note for stretch in record for note in stretch.notes)]
    total = len(POLICIES) * sum(map(len, weeks))

    def save() -> None:
        days = day_table(site, [(one.date, one.policy, one.scores) for _, one in sorted(done.items())], stretches)
        summary = summarise(past.site, weeks, seed, days, len(done) / total, [*_about_plans(done), *notes])
        summary["plans"] = sum(one.plans for one in done.values() if one.policy == DAYBREAK)
        store.save_study(KIND, study_id, summary, {"days": days, "replayed": _as_table(done)})

    def next_day(stretch: Stretch) -> Iterator[_Task]:
        carried = dict.fromkeys(RUN, Carried(state=first_state(site)))
        for number, date in enumerate(map(str, stretch.dates)):
            if (date, DAYBREAK) not in done:
                yield _Task(past, stretch, log, number, carried)
                return
            carried = {policy: done[date, policy].carried or carried[policy] for policy in RUN}

    def finished(task: _Task, results: list[Replayed]) -> Iterator[_Task]:
        for one in results:
            done[one.date, one.policy] = one if task.day + 1 < len(task.stretch.days) else replace(one, carried=None)
            if task.day:
                before = str(task.stretch.dates[task.day - 1]), one.policy
                done[before] = replace(done[before], carried=None)
        save()
        say(len(done) / total, results[-1].date if task.carried else POLICIES[FORESIGHT])
        return next_day(task.stretch) if task.carried else iter(())

    if done:
        say(len(done) / total, f"Resuming with {len(done)} of {total} days of policies done")
    tasks = [task for stretch in record for task in next_day(stretch)]
    tasks += [_Task(past, one, log, 0, {}) for one in record if (str(one.dates[0]), FORESIGHT) not in done]
    run_tasks(_work, tasks, finished, workers=workers, cluster=cluster)
    if not tasks:
        save()
    return store.load_study(KIND, study_id)


def _work(task: _Task) -> list[Replayed]:
    site, stretch, policy = task.past.site, task.stretch, FORESIGHT
    date, actual = str(stretch.dates[task.day]), stretch.days[task.day]
    try:
        if not task.carried:
            scored = zip(stretch.dates, foresee(site, stretch, task.log), strict=True)
            return [Replayed(str(day), FORESIGHT, scores) for day, scores in scored]
        looks, results = looks_at(task.past, actual), dict[str, Replayed]()
        for policy, carried in task.carried.items():
            # These two act alike until a window is forecast.
            if policy == FULL and carried == task.carried[NONE] and not any(look.stormy for look in looks):
                results[FULL] = replace(results[NONE], policy=FULL)
                continue
            day = run_day(site, actual, looks, policy, carried)
            scores = score(day.ran, task.log, last=task.day + 1 == len(stretch.days))
            results[policy] = Replayed(date, policy, scores, day.carried, day.plans, day.unproven)
        return list(results.values())
    except InputError:
        raise
    except DaybreakError as error:
        raise DaybreakError(f"The backtest stopped at {date}, under {POLICIES[policy]!r}. {error}") from error


def _about_log(outages: OutageLog | None, record: list[Stretch]) -> list[str]:
    if outages is None:
        return []
    log = outages.frame
    met = sum(log["start"].between(one.actual.start, one.actual.end, "left").sum() for one in record)
    notes = [f"The log has {count(int(met), 'outage')} in these days. Each is met by itself, and counts by its share."]
    if log.empty or log["start"].min() > record[0].actual.end or log["start"].max() < record[-1].actual.start:
        notes.append("Some days lie before the log's first outage or after its last. They count as days without one.")
    starts = {one.actual.start for one in record} - {one.actual.end for one in record}
    if under_way := sum(((log["start"] < start) & (start < log["end"])).sum() for start in starts):
        notes.append(f"Left out: {count(int(under_way), 'outage')} under way as a range begins. Start it earlier.")
    if log["end"].hasnans:
        notes.append("Where the log has no end, the site's repair times stand in.")
    return [*notes, *outages.notes]


def _about_plans(done: dict[tuple[str, str], Replayed]) -> list[str]:
    notes = []
    if unproven := sum(one.unproven for one in done.values()):
        notes.append(f"{unproven} of the plans did not prove their gap. If the time limit was why, a rerun may differ.")
    if planned := sum(one.plans > 0 for one in done.values() if one.policy == PLAIN):
        notes.append(
            f"On {count(planned, 'day')} the rule of “{POLICIES[PLAIN]}” had no answer, as off the grid or at the "
            f"connection's limit. It was planned like “{POLICIES[NONE]}” then."
        )
    return notes


def _fingerprint(past: Past, record: list[Stretch], log: pd.DataFrame | None) -> str:
    """Of all that the result depends on, so that a run is never resumed with other inputs."""
    about = (version("daybreak"), past.site.model_dump_json(), past.seed, past.published, [one.dates for one in record])
    digest = hashlib.sha256(repr((*about, log is None)).encode())
    tables = [source.reading.frame for source in past.inputs.values() if source and source.reading]
    tables += [table for one in record for table in (one.actual.series, one.actual.available_kw)]
    for table in tables if log is None else [*tables, log]:
        digest.update(pd.util.hash_pandas_object(table.astype(str)).to_numpy().tobytes())
    return digest.hexdigest()[:8]


def _as_table(done: dict[tuple[str, str], Replayed]) -> pd.DataFrame:
    return pd.DataFrame({"json": [_JSON.dump_json(one).decode() for _, one in sorted(done.items())]})


def _stored(store: Store, study_id: str) -> dict[tuple[str, str], Replayed]:
    if study_id not in {study.id for study in store.studies(KIND)}:
        return {}
    kept = map(_JSON.validate_json, store.load_study(KIND, study_id).tables["replayed"]["json"])
    return {(one.date, one.policy): one for one in kept}
