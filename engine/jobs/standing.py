"""Standing approval: the plans that an operator has allowed, in advance, to approve themselves."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from engine.assess.plan import Plan
from engine.jobs.changes import blindness
from engine.jobs.departures import departures
from engine.jobs.edits import edits
from engine.jobs.shortfall import shortfalls
from engine.jobs.slack import sizes_kwh
from engine.jobs.track import Track, track
from engine.jobs.unshed import WHO
from engine.site.schema import Site
from engine.store import Act, Entry, Store
from engine.store.measured import islanded

_NOISE = 0.01
"""Of the site's stores: a smaller gain is the solver's gap."""


@dataclass(frozen=True)
class Ruling:
    granted: bool
    why: str = ""


def approve_standing(site: Site, store: Store, now: datetime) -> Act | None:
    """Approve the operating plan if a rule covers it. The rules are the folder's, so no what-if can widen them."""
    entry = store.operating(now, site.settings.name)
    if entry and not entry.approval and (found := ruling(site, store, entry, now)).granted:
        return store.approve(entry.id, WHO, now, found.why)
    return None


def ruling(site: Site, store: Store, entry: Entry, now: datetime) -> Ruling:
    rules = site.settings.approval
    if not rules.standing or not entry.covers(now) or not entry.rank(now)[0]:
        return Ruling(False)
    plan, before = store.load(entry.id), store.approved(now)
    before = before if before and before.covers(now) else None
    old = store.load(before.id) if before else None
    if bar := _bar(site, store, entry, before, now):
        return Ruling(False, bar)
    if "island" in rules.standing:
        if plan.state.islanded:
            return Ruling(True, "Rule island: the site is islanded.")
        if old and old.state.islanded and Track.of(old).islanded[Track.of(old).step(now)]:
            if (new := Track.of(plan)).islanded[new.step(now)]:
                return Ruling(True, "Rule island: the grid is reported back, but is still announced to be off.")
            return Ruling(True, "Rule island: the grid is back.")
    refusals = []
    provides = _provides_for_outage(plan, old)
    if "readiness" in rules.standing and (provides or any(window.end > now for window in plan.summary.windows)):
        cost, limit, money = _extra_cost(plan, old), rules.max_extra_cost or 0.0, entry.currency
        if not (provides or _raises_readiness(plan, old)):
            refusals.append("It does not raise readiness.")
        elif cost > limit + 0.005:
            refusals.append(f"It adds {cost:,.2f} {money}, and the limit is {limit:,.2f}.")
        else:
            return Ruling(True, f"Rule readiness: it adds {max(cost, 0):,.2f} {money}, within {limit:,.2f}.")
    if "no_critical_finding" in rules.standing:
        if not any(finding.severity == "critical" for finding in plan.summary.findings):
            return Ruling(True, "Rule no_critical_finding: it has none.")
        refusals.append("It has a critical finding.")
    return Ruling(False, " ".join(refusals) or "No rule covers it.")


def for_another_grid(site: Site, store: Store, entry: Entry, now: datetime) -> bool:
    """It counts on a grid that is reported gone, or is for an island that is over."""
    if site.has_grid and islanded(store.readings(now), now)[0]:
        planned = track(store, entry.id)
        return not planned.islanded[planned.step(now)]
    return store.load(entry.id).state.islanded


def _bar(site: Site, store: Store, entry: Entry, before: Entry | None, now: datetime) -> str | None:
    """What no rule may pass over."""
    plan = store.load(entry.id)
    approved_already = before.overrides if before else {}
    if entry.kind == "what_if" or entry.adoption or entry.overrides not in ({}, approved_already):
        return "It rests on someone's own choice or assumptions."
    island = site.has_grid and islanded(store.readings(now), now)[0]
    if for_another_grid(site, store, entry, now):
        return "The grid has come or gone since it was made."
    if edits(site, store, entry):
        return "The site has been edited since it was made."
    if island and (before is None or for_another_grid(site, store, before, now)):
        # With nothing to follow, the site departs from each plan while it is solved. Any is better than none.
        return None
    if any(one.needed_by for one in shortfalls(site, store, entry, now)):
        return "It counts on energy that is not there."
    if any(not one.known_to(plan) for one in departures(site, store, now)):
        return "A measurement has contradicted it since it was made."
    if before and not island and blindness(plan.forecast):
        for known in store.load(before.id).summary.windows:
            kept = any(one.start < known.end and known.start < one.end for one in plan.summary.windows)
            if known.end > max(now, entry.start) and not kept:
                return "It drops a window while a source cannot be read."
    return None


def _provides_for_outage(plan: Plan, old: Plan | None) -> bool:
    """For an announced one, in which the plan in force counts on the grid, or for which none is in force."""
    if plan.state.islanded or not plan.summary.announced:
        return False
    if old is None:
        return plan.site.has_grid and bool(plan.tables["steps"]["islanded"].any())
    new, was = (one.tables["steps"].set_index("time")["islanded"].astype(bool) for one in (plan, old))
    return bool((new & ~was.reindex(new.index, fill_value=True)).any())


def _raises_readiness(plan: Plan, old: Plan | None) -> bool:
    """Against the plan in force, had that gone on from the same start. With none, against resting or being blind."""
    new = Track.of(plan)
    inside = np.zeros(len(new.edges), bool)
    for window in plan.summary.windows:
        inside |= (new.edges >= window.start.timestamp()) & (new.edges <= window.end.timestamp())
    noise = _NOISE * sum(sizes_kwh(plan.site)[store.name] for store in plan.site.storage) + 1e-3
    if old is None and plan.summary.readiness and inside.any():
        # Devices with no plan rest, so charging helps even if prices alone would have called for it.
        rises = (new.levels_kwh[one.name][inside].mean() - new.levels_kwh[one.name][0] for one in plan.site.storage)
        if sum(rises) > noise:
            return True
    if old is None or not (inside := inside & (new.edges <= old.summary.end.timestamp())).any():
        return plan.summary.readiness is not None and plan.summary.readiness.eens_saved_kwh > 1e-3
    was, gain, more_reserve = Track.of(old), 0.0, 0.0
    for store in plan.site.storage:
        levels, reserves = new.levels_kwh[store.name], np.r_[0, new.reserves_kwh[store.name]]
        if store.name in was.levels_kwh:
            went = np.interp(new.edges, was.edges, was.levels_kwh[store.name])
            went = np.clip(went - went[0] + levels[0], 0, store.capacity_kwh)
            held = np.interp(new.edges, was.edges, np.r_[0, was.reserves_kwh[store.name]])
            gain += (levels - went)[inside].mean()
            more_reserve += (reserves - held)[inside].mean()
    longer = _survival(plan, new.edges[inside]) - _survival(old, new.edges[inside])
    return gain > noise or (gain >= -noise and (more_reserve > noise or longer > 0.1))


def _survival(plan: Plan, seconds: np.ndarray) -> float:
    table = plan.tables["survival"]
    starts = [time.timestamp() for time in table["time"]]
    return float(np.interp(seconds, starts, table["critical_hours"].fillna(0)).mean()) if starts else 0.0


def _extra_cost(plan: Plan, old: Plan | None) -> float:
    """Over a plan that ignores the weather, so that re-plans cannot add up past the limit, or over the one in force."""
    costs = [plan.summary.readiness.cash_cost] if plan.summary.readiness else []
    if old is not None:
        new, was = (one.tables["steps"].set_index("time") for one in (plan, old))
        start, end = plan.summary.start, old.summary.end
        devices = old.tables["devices"]
        import_kw = devices[devices["kind"] == "grid"].set_index("time")["p_kw"].clip(lower=0)
        # Prices that have arrived since would have cost the old plan too.
        dearer = (new["buy_per_mwh"].reindex(was.index) - was["buy_per_mwh"]).fillna(0) / 1000
        repriced = was["cash_cost"] + dearer * import_kw * old.forecast.step_hours
        shared = (was.index >= start) & (was.index < plan.summary.end)
        costs.append(float(new["cash_cost"][new.index < end].sum() - repriced[shared].sum()))
    elif _provides_for_outage(plan, None):
        costs.append(_cost_over_resting(plan))
    return max(costs, default=float("inf"))


def _cost_over_resting(plan: Plan) -> float:
    """Devices with no plan rest, so the grid serves the load that sun and wind leave, and nothing serves an outage."""
    steps, forecast = plan.tables["steps"], plan.forecast
    net_kw = (Track.of(plan).load_kw - forecast.available_kw.sum(axis=1).to_numpy(float))[: len(steps)]
    price = np.where(net_kw > 0, steps["buy_per_mwh"], steps["sell_per_mwh"]) / 1000
    resting = (net_kw * price)[~steps["islanded"].to_numpy(bool)].sum() * forecast.step_hours
    return float(steps["cash_cost"].sum() - resting)
