"""Plans and drills as text: the verdict, then what needs action, then the detail."""

from collections.abc import Iterable
from datetime import UTC, datetime

from dashboard.cli.output import show, show_table, show_wrapped
from engine.assess.event import Drill
from engine.assess.plan import Peak, Plan, Summary
from engine.bill.origins import ORIGINS
from engine.records import Finding, gravest_first
from engine.site.schema import Site
from engine.store import Entry
from engine.store.exports.document import approval_words, outlook_words, status_words
from engine.store.exports.outdated import is_withheld
from engine.words import Clock, at_buses, buses, lasting, money, number, percent
from engine.words.saving import saving_line


def plan_heading(entry: Entry) -> str:
    span = Clock(entry.timezone).span(entry.start, entry.end, dated=True)
    ended = ", which is past" if entry.end <= datetime.now(UTC) else ""
    return f"Plan {entry.id} for {entry.site}: {span} ({entry.timezone}){ended}. {approval_words(entry)}."


def show_plan(plan: Plan, entry: Entry) -> None:
    summary, indices = plan.summary, plan.summary.indices
    clock = Clock(summary.timezone)
    show_wrapped(summary.verdict)
    show_wrapped(plan_heading(entry))
    _show_findings(summary.findings)
    rows = [("Changed", change) for change in summary.changes]
    rows += [
        ("Window", f"{clock.span(window.start, window.end)}, {percent(window.probability)} risk: {window.reason}")
        for window in summary.windows
    ]
    if summary.storm_risk == "unknown":
        rows.append(("Storm risk", "unknown"))
    if summary.outlook:
        rows.append(("Outage risk by day", outlook_words(summary)))
    rows += [("Critical load lasts", _survival(plan)), ("Cash cost", money(summary.cash_cost, summary.currency))]
    if line := saving_line(summary):
        rows.append(("The plan", line))
    rows += [("Peak target", _peak(peak, summary)) for peak in summary.peaks]
    if ready := summary.readiness:
        cost, saved = money(ready.cash_cost, summary.currency), number(ready.eens_saved_kwh, "kWh")
        rows.append(("Being ready", f"costs {cost} of that, and saves {saved} of expected unserved energy"))
    for label, extra in (
        ("Change-over", summary.change_over_cash_cost),
        ("Added reserves", summary.tightening_cash_cost),
    ):
        if extra is not None:
            rows.append((label, f"{money(extra, summary.currency)} of the cash cost"))
    critical = number(indices.critical_eens_kwh, "kWh")
    rows.append(("Unserved energy (EENS)", f"{number(indices.eens_kwh, 'kWh')}, of which critical {critical}"))
    if plan.site.lines:
        band = f"{indices.v_min_pu:.3f} to {indices.v_max_pu:.3f} pu"
        rows.append(("Voltage", f"{band}; stability index {indices.wsi:.3f} at bus {indices.weakest_bus}"))
    for source in summary.sources:
        uncovered = f"; no value for {number(source.uncovered_hours, 'h')}" if source.uncovered_hours else ""
        rows.append((source.kind.capitalize(), f"{source.origin} ({source.status}{uncovered})"))
    rows.append(("Solver", f"{summary.method}, {summary.seconds:.1f} s; {status_words(entry, summary)}"))
    show()
    show_table(rows)


def _peak(peak: Peak, summary: Summary) -> str:
    later = " of the next month" * (peak.start > summary.start)
    margin = f", with a margin of up to {number(peak.margin_kw, 'kW')}" * (peak.margin_kw >= 0.5)
    planned = "" if peak.planned_kw is None else f"; this plan {number(peak.planned_kw, 'kW')}"
    so_far = f"so far {number(peak.so_far_kw, 'kW')} ({ORIGINS[peak.so_far_origin]})"
    return f"{number(peak.target_kw, 'kW')}, {peak.hours}{later}{margin}; {so_far}{planned}"


def show_comparison(before: Summary, after: Summary) -> None:
    def column(summary: Summary) -> tuple[str, ...]:
        indices = summary.indices
        energies = (number(kwh, "kWh") for kwh in (indices.eens_kwh, indices.critical_eens_kwh))
        return money(summary.cash_cost, summary.currency), *energies, lasting(indices.critical_survival_hours)

    labels = ("Cash cost", "Unserved energy (EENS)", "Of which critical", "Critical load lasts")
    show()
    show_table(zip(labels, column(before), column(after), strict=True), ("", before.id, "This what-if"))


def _survival(plan: Plan) -> str:
    summary, clock = plan.summary, Clock(plan.summary.timezone)
    hours, curve, island = summary.indices.critical_survival_hours, plan.tables["survival"], summary.island
    if is_withheld(plan):
        return "not known"
    if hours is None or curve.empty:
        return "no load is marked critical"
    if island and island.under_way:
        until = clock.full(island.critical_until or island.followed_until)
        until += f", with other load shed from {clock.day_time(summary.start)}"
        return f"until {until}" if island.critical_until else f"at least until {until}"
    worst = curve.sort_values(["critical_hours", "critical_at_least", "time"]).iloc[0]
    at_least, time, sure = worst["critical_at_least"], worst["time"], ""
    if headline := summary.survival:
        hours, at_least, time = headline.hours, headline.at_least, headline.start
        sure = f"; nine times in ten, {lasting(headline.hours_90, at_least and headline.hours_90 >= hours)}"
    if at_least:
        return f"{lasting(hours, True)}, whenever the grid fails{sure}"
    return f"{lasting(hours)} at worst, if the grid fails {clock.day_time(time)}{sure}"


def show_drill(drill: Drill, site: Site, entry: Entry, settings: Iterable[str] = ()) -> None:
    summary, event, clock = drill.summary, drill.summary.event, Clock(entry.timezone)
    show_wrapped(summary.verdict)
    show_wrapped(f"A drill on this plan, which it leaves unchanged. {plan_heading(entry)}")
    _show_findings(summary.findings)
    # As it was run, which is in whole steps.
    times = drill.schedule.buses["time"]
    rows = [
        (
            "Outage",
            f"{times.nunique() * drill.schedule.step_hours:g} h from {clock.full(times.min())}"
            + ", announced" * event.announced,
        )
    ]
    changes = (("Without", event.without), ("Lines opened", event.open_lines), ("Lines closed", event.close_lines))
    rows += [(label, ", ".join(names)) for label, names in changes if names]
    rows += [("Assuming", setting) for setting in settings]
    if event.load_scale != 1:
        rows.append(("Load", f"{event.load_scale:g} times the forecast"))
    length = times.nunique() * drill.schedule.step_hours
    as_run, at_once = (
        "to the end" if hours >= length else lasting(hours)
        for hours in (summary.critical_hours_as_run, summary.critical_survival_hours)
    )
    lasts = f"{as_run} by these steps; {at_once} with other load shed at once"
    has_critical = any(drill.schedule.buses["critical_kw"] > 0)
    critical = number(summary.critical_unserved_kwh, "kWh")
    rows += [
        ("Critical load lasts", lasts if has_critical else "no load is marked critical"),
        *[("Chance of lasting", f"{percent(summary.chance_served)}, with other load shed at once")] * has_critical,
        ("Unserved energy", f"{number(summary.unserved_kwh, 'kWh')}, of which critical {critical}"),
    ]
    for island in summary.islands:
        black = any(one.code == "black_start" and one.subjects == island.buses for one in summary.findings)
        start = "smooth change-over" if island.smooth else "needs a black start" if black else "after a short break"
        state = f"led by {island.leader}, {start}" if island.leader else "dark, with no grid-forming source"
        rows.append(("Island", f"{buses(site, island.buses, 10)}: {state}"))
    if summary.ran_out:
        rows.append(("Ran out first", summary.ran_out))
    for (load_class, start, end), dark in drill.dark.groupby(["load_class", "start", "end"]):
        rows.append((f"Shed, {load_class}", f"{clock.span(start, end)}{at_buses(site, dark['bus'], 10)}"))
    show()
    show_table(rows)
    if summary.instructions:
        show("\nSteps, in order")
        for step in summary.instructions:
            show_wrapped(step.text, f"  {clock.day_time(step.time)}  ")


def _show_findings(findings: Iterable[Finding]) -> None:
    ordered = gravest_first(findings)
    if ordered:
        show()
    for finding in ordered:
        show_wrapped(f"{finding.cause} {finding.consequence} {finding.action}", f"{finding.severity.upper():<9}")
