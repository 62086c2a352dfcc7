"""The admin's home page: any problem with the server, and the patients, most urgent first."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from django.core.paginator import Paginator
from django.db.models import Count
from django.http import HttpRequest
from django.utils import timezone

from alerts import reach
from alerts.models import Alert
from detection.models import Episode
from patients import access, audit, protection
from patients.models import Patient
from portal import history
from portal.history import History, Trend
from portal.history.entries import REJECTED, EpisodeSummary, last_seizures
from portal.history.periods import read_spans
from protection import health

PER_PAGE = 25
#: Keeping only a diary is no fault, so it sorts with the protected.
_STATES = {state: rank for rank, state in enumerate(protection.State)}
_STATES[protection.State.DIARY] = _STATES[protection.State.PROTECTED]
_PATIENT_FIELDS = (
    *("name", "time_zone", "cluster_count", "cluster_hours", "simulated", "created_at"),
    *("diary_only", "diary_only_changes"),
)
#: A trend looks this far back.
_DAYS = 60


@dataclass
class PatientRow:
    """One patient's row in the table. Its figures are those of the last 30 days."""

    patient: Patient
    status: protection.Protection
    trend: Trend
    alerting: bool
    to_review: int
    last: EpisodeSummary | None = None

    def __post_init__(self) -> None:
        self.long, self.clusters = self.trend.recent.long_count, len(self.trend.recent.clusters)

    @property
    def rank(self) -> tuple[int, ...]:
        """A sort key, which is lowest for the patient who most needs attention."""
        concerns = self.alerting, self.long, self.clusters, self.trend.rise, self.to_review
        state, seizures = _STATES[self.status.state], self.trend.recent.seizures
        return *(-concern for concern in concerns), state, -seizures


def context(request: HttpRequest, context: dict[str, Any]) -> dict[str, Any]:
    """Unfold's dashboard callback."""
    now, search = timezone.now(), request.GET.get("q", "").strip()
    rows = by_need(request.user, now)
    matching = [row for row in rows if search.casefold() in row.patient.name.casefold()]
    page = Paginator(matching, PER_PAGE).get_page(request.GET.get("page"))
    ids = [row.patient.pk for row in page]
    read_spans([row.trend.recent.history for row in page], _DAYS)
    lasts = last_seizures([row.patient for row in page])
    for row in page:
        row.last = lasts.get(row.patient.pk)
    audit.record_many(request.user, ids, "view", "home page")
    alerts = reach.of_patients(access.visible_patients(request.user).values("pk"), now)
    unreached = {each.patient.pk: each for each in alerts if each.nobody and not each.drill}
    return context | {
        "unreached": list(unreached.values())[:PER_PAGE],
        "title": "Patients by need",
        "stopped": health.problems(),
        "rows": page,
        "search": search,
        "patients": len(rows),
        "alerting": [row.patient for row in rows if row.alerting][:PER_PAGE],
        "to_review": sum(row.to_review for row in rows),
        "worrying": sum(bool(row.long or row.clusters) for row in rows),
        "worse": sum(row.trend.rise > 0 for row in rows),
        "unprotected": sum(row.status.state == protection.State.UNPROTECTED for row in rows),
    }


def by_need(user: access.Visitor, now: datetime) -> list[PatientRow]:
    """A row for each patient that the user may see, sorted, in a fixed number of queries."""
    patients = list(access.visible_patients(user).only(*_PATIENT_FIELDS))
    statuses = protection.statuses(patients)
    episodes = access.restrict(Episode.objects.all(), user).order_by()
    queue = dict(history.awaiting_review(episodes).values_list("patient").annotate(Count("pk")))
    alerts = Alert.objects.open(now).filter(kind__in=Alert.EMERGENCIES, drill=False)
    alerting = set(access.restrict(alerts, user).values_list("patient", flat=True))
    rows = []
    for each in History.of_many(patients, episodes.exclude(status=REJECTED), _DAYS):
        pk, trend = each.patient.pk, Trend(each, each.today)
        rows.append(PatientRow(each.patient, statuses[pk], trend, pk in alerting, queue.get(pk, 0)))
    return sorted(rows, key=lambda row: row.rank)
