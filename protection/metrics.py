"""Prometheus metrics. They are read from the rows, so every web server gives the same ones."""

import hmac
import math
from collections.abc import Iterator
from datetime import datetime, timedelta

from django.conf import settings
from django.db import Error
from django.db.models import Count, F, Min, Sum
from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from alerts.models import Alert, Delivery
from devices.models import DeferredMessage, Device, PendingWindow, Refusal
from devices.storage import deferred, pending
from patients import strain
from patients.models import Fault
from protection import health

DAY = timedelta(days=1)
LIVE = timedelta(minutes=1)
QUANTILES = (0.5, 0.99, 1)


@require_safe
@never_cache
def metrics(request: HttpRequest) -> HttpResponse:
    """Open only to the bearer of `ICTAL_METRICS_TOKEN`, and to nobody while that is unset."""
    token, given = settings.ICTAL_METRICS_TOKEN, request.headers.get("Authorization", "")
    if not token or not hmac.compare_digest(given.encode(), f"Bearer {token}".encode()):
        refusal = "Send ICTAL_METRICS_TOKEN as a bearer token.\n"
        return HttpResponse(refusal, "text/plain", 401, headers={"WWW-Authenticate": "Bearer"})
    return HttpResponse(generate_latest(_Rows()), CONTENT_TYPE_LATEST)


class _Rows(Collector):
    def collect(self) -> Iterator[Metric]:
        yield _gauge("healthy", "1 while /health/ passes.", not health.problems())
        now = timezone.now()
        try:
            yield from _intake(now)
            yield from _alerting(now)
        except Error:
            return  # The database is down, which `ictal_healthy` already reports.


def _intake(now: datetime) -> Iterator[Metric]:
    live = Device.objects.filter(last_live__gt=now - LIVE).count()
    yield _gauge("devices_live", "Devices that sent a current window in the last minute.", live)
    yield _gauge("faults_open", "Open faults.", Fault.objects.filter(closed_at=None).count())
    refused = Refusal.objects.aggregate(total=Sum("count"))["total"] or 0
    yield _gauge("refusals", "Refused messages that are still on record.", refused)

    waiting = _gauge("pending_windows", "Windows stored and not yet analysed.", labels=["queue"])
    lag = _gauge("detection_lag_seconds", "How long the oldest has waited.", labels=["queue"])
    rows = PendingWindow.objects.filter(backlog=True, future=False)
    backlog = rows.aggregate(count=Count("pk"), oldest=Min("received_at")).values()
    put_off = DeferredMessage.objects.count(), deferred.oldest()
    queues = {"live": pending.live(), "backlog": backlog, "deferred": put_off}
    for queue, (count, oldest) in queues.items():
        waiting.add_metric([queue], count)
        lag.add_metric([queue], _age(oldest, now))
    near = _gauge("near_limit", "1 if a part has lately had little time to spare.", labels=["part"])
    strained = strain.strained()
    for part in strain.PARTS:
        near.add_metric([part], part in strained)
    yield from (waiting, lag, near)


def _alerting(now: datetime) -> Iterator[Metric]:
    oldest = Delivery.objects.filter(due_at__lte=now).aggregate(due=Min("due_at"))["due"]
    yield _gauge(
        "delivery_lag_seconds", "How late the most overdue delivery is.", _age(oldest, now)
    )

    today = Delivery.objects.filter(created_at__gt=now - DAY)
    counts = _gauge("deliveries", "Deliveries of the last 24 hours.", labels=["channel", "status"])
    for *labels, count in today.values_list("channel", "status").annotate(Count("pk")).order_by():
        counts.add_metric(labels, count)
    yield counts

    alarms = Alert.objects.filter(
        kind__in=(Alert.Kind.SEIZURE, Alert.Kind.HELP, Alert.Kind.FALL),
        drill=False,
        episode__alarm_at__gt=now - DAY,
    )
    first = Min(F("deliveries__sent_at") - F("episode__alarm_at"))
    delays = alarms.values_list("episode").annotate(delay=first).order_by()
    seconds = sorted(delay.total_seconds() for _, delay in delays if delay is not None)
    meaning = "From an episode's alarm to its first message sent, over the last 24 hours."
    times = _gauge("time_to_alert_seconds", meaning, labels=["quantile"])
    for quantile in QUANTILES if seconds else ():
        times.add_metric([str(quantile)], seconds[math.ceil(quantile * len(seconds)) - 1])
    yield times


def _gauge(
    name: str, meaning: str, value: float | None = None, labels: list[str] | None = None
) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"ictal_{name}", meaning, value, labels)


def _age(at: datetime | None, now: datetime) -> float:
    return max(0, (now - at).total_seconds()) if at else 0
