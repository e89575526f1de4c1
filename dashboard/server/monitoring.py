"""/health and /metrics."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from flask import Flask, g, jsonify, make_response, request
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector
from werkzeug.wrappers import Response

from dashboard.server.context import Context, public, viewer_safe
from engine.errors import DaybreakError
from engine.jobs.concerns import KINDS, approved_until, watching
from engine.jobs.fit import fit
from engine.jobs.set_points import survival_now


def _gauge(name: str, meaning: str, value: float | datetime | None) -> GaugeMetricFamily:
    """What is unknown has no sample, rather than a zero."""
    number = value.timestamp() if isinstance(value, datetime) else value
    return GaugeMetricFamily(f"daybreak_{name}", meaning, value=number)


class _Operations(Collector):
    def __init__(self, context: Context) -> None:
        self._context = context

    def collect(self) -> Iterator[GaugeMetricFamily]:
        store, service = self._context.store, self._context.service
        status = store.status()
        yield _gauge("healthy", "1 while /health passes.", service.health().ok)
        yield _gauge("plans", "Plans in the store.", len(store.entries()))
        yield _gauge("damaged_plans", "Stored plans that cannot be read.", len(store.damaged()))
        yield _gauge("jobs", "Jobs queued or running.", service.queue.depth())
        yield _gauge("run_failures", "Failed runs since the last good one.", status.failures)
        yield _gauge("last_success_timestamp_seconds", "When a run last made a plan.", status.last_success)
        yield from self._watch()
        if (plan := store.operating(service.now())) is None:
            return
        yield _gauge("plan_created_timestamp_seconds", "When the operating plan was made.", plan.created)
        yield _gauge("plan_end_timestamp_seconds", "When it ends.", plan.end)
        yield _gauge("plan_approved", "1 if it is approved.", plan.approval is not None)
        yield _gauge("plan_solve_seconds", "How long it took to make.", plan.seconds)
        yield _gauge("plan_gap_ratio", "Its proven gap.", plan.gap)
        yield _gauge("plan_cash_cost", "Its cash cost, in the site's currency.", plan.cash_cost)
        holds = not service.overtaken(plan)
        yield _gauge("plan_eens_kwh", "Its expected unserved energy.", plan.eens_kwh if holds else None)
        yield _gauge("plan_windows", "Its windows in which the grid may be lost.", plan.windows)
        survival = plan.critical_survival_hours if holds else None
        yield _gauge("plan_critical_survival_hours", "How long critical load lasts, at the worst hour.", survival)

    def _watch(self) -> Iterator[GaugeMetricFamily]:
        store, service = self._context.store, self._context.service
        now, status, link = service.now(), store.status(), service.live.health()
        raised = {concern.kind for concern in service.concerns(now)}
        concerns = GaugeMetricFamily("daybreak_concern", "1 while this needs a person.", labels=["kind"])
        for kind in KINDS:
            concerns.add_metric([kind], kind in raised)
        yield concerns
        yield _gauge("watched_timestamp_seconds", "When the sources were last looked at.", status.watched_at)
        yield _gauge("notice_failure", "1 while a notice cannot be delivered.", bool(status.notice_failure))
        yield _gauge("link_connected", "1 while the broker is connected.", link.connected if link else None)
        yield _gauge("approved_until_timestamp_seconds", "When the approved plans run out.", approved_until(store, now))
        fits, hours = False, None
        with suppress(DaybreakError):  # it is among the concerns
            found = fit(store, now, service.loop.site)
            fits, hours = not found.misfits, survival_now(store, found, now, service.loop.site)
        yield _gauge("schedule_fits", "1 while an approved plan is in force and suits the site.", fits)
        yield _gauge("survival_hours", "How long critical load lasts from now, under the plan in force.", hours)


def add_monitoring(server: Flask, context: Context) -> None:
    registry = CollectorRegistry()
    registry.register(_Operations(context))
    ProcessCollector(registry=registry)
    requests = Counter("daybreak_http_requests", "Requests answered.", ("route", "status"), registry=registry)
    seconds = Histogram("daybreak_http_request_seconds", "Time to answer a request.", registry=registry)

    @server.after_request
    def count(response: Response) -> Response:
        # By rule, not by path, so that callers cannot add labels without end.
        requests.labels(request.url_rule.rule if request.url_rule else "none", response.status_code).inc()
        seconds.observe(g.get("seconds", 0.0))
        return response

    @server.get("/health")
    @public
    def health() -> Response:
        # Anyone may ask, so the reason stays behind /api/v1/status.
        service = context.service
        found, watched = service.health(), watching(service.loop.site, context.store, service.now())
        ok = found.ok and (watched or "watch" not in request.args)
        body = jsonify(status="ok" if ok else "failing", plan_age_hours=found.age_hours, watching=watched)
        return make_response(body, 200 if ok else 503)

    @server.get("/metrics")
    @viewer_safe
    def metrics() -> Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return Response(encode(registry), content_type=content_type)
