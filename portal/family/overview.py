"""The open alerts and a status tile for each patient, for the watch board and the "Now" page.

The number of queries does not grow with the number of patients.
"""

from dataclasses import dataclass

from django.db.models import Exists, OuterRef, QuerySet
from django.utils import timezone

from alerts.escalation import responses
from alerts.models import Alert, Response
from detection.models import Buzzer
from devices.models import Device
from patients import liveness, protection
from patients.models import Fault, Patient
from patients.protection import State

#: An alert in one of these states has nobody on the way, so the board sounds for it.
UNANSWERED = (Alert.State.ESCALATING, Alert.State.UNANSWERED)
_STATES = list(State)
_TONES = dict(zip(_STATES, ("bad", "warn", "idle", "good"), strict=True))


@dataclass(frozen=True)
class OpenAlert:
    """An open alert, with each person's latest answer to it."""

    alert: Alert
    answers: list[Response]

    @property
    def sounding(self) -> bool:
        return self.alert.state in UNANSWERED

    @property
    def tone(self) -> str:
        return "bad" if self.sounding else "warn"

    @property
    def rank(self) -> tuple[object, ...]:
        alert = self.alert
        ordinary = alert.drill, not alert.is_emergency, alert.kind not in Alert.URGENT
        return not self.sounding, *ordinary, alert.happened_at, alert.pk


@dataclass(frozen=True)
class Tile:
    """One patient at a glance. A lower ``rank`` is worse."""

    patient: Patient
    status: protection.Protection
    word: str
    reason: str
    tone: str
    rank: int
    #: This is empty unless the patient should be watched now and is not. It then identifies the
    #: patient and the cause, so that the board can chime once for each new one.
    unwatched: str


def alerts_and_tiles(patients: QuerySet[Patient]) -> tuple[list[OpenAlert], list[Tile]]:
    """These patients' open alerts and their tiles, each worst first."""
    now, ids = timezone.now(), patients.values("pk")
    heard = Device.objects.filter(patient=OuterRef("pk"), drill=False, last_seen__isnull=False)
    everyone = list(patients.defer("rescue_plan").annotate(heard=Exists(heard)))
    statuses = protection.statuses(everyone)
    open_alerts = _open_alerts(Alert.objects.open(now).filter(patient__in=ids))
    worst = {
        each.alert.patient_id: each
        for each in reversed(open_alerts)
        if each.alert.is_emergency and not each.alert.drill
    }
    buzzers = Buzzer.objects.filter(patient__in=ids, drill=False, from_event=False, until__gt=now)
    warnings = dict(buzzers.values_list("patient", "reason"))
    stopped, tiles = liveness.stopped(), []
    for each in everyone:
        status, unwatched = statuses[each.pk], ""
        # A patient whose device has never connected is still being set up, so the board is quiet.
        expected = each.heard and each.is_expected_to_wear(now) and not status.away
        if status.state == State.UNPROTECTED and expected:
            causes = {f.kind for f in status.faults if f.severity == Fault.Severity.UNPROTECTED}
            unwatched = " ".join([str(each.pk), *(stopped or sorted(causes))])
        tiles.append(_tile(each, status, worst.get(each.pk), warnings.get(each.pk), unwatched))
    return open_alerts, sorted(tiles, key=lambda tile: tile.rank)


def _open_alerts(alerts: QuerySet[Alert]) -> list[OpenAlert]:
    found = []
    for alert in alerts.select_related("patient").prefetch_related("responses"):
        latest = responses.latest_of_each(alert.responses.all())
        open_alert = OpenAlert(alert, [said for said in latest if said.answer in responses.ANSWERS])
        if alert.is_emergency or open_alert.sounding:
            found.append(open_alert)
    return sorted(found, key=lambda each: each.rank)


def _tile(
    patient: Patient,
    status: protection.Protection,
    open_alert: OpenAlert | None,
    warning: str | None,
    unwatched: str,
) -> Tile:
    state = status.state
    word, reason, tone, rank = state.label, status.reason, _TONES[state], _STATES.index(state)
    if open_alert:
        word, reason = "Alert open", f"{word}. {reason}" if state == State.UNPROTECTED else reason
        tone = "bad" if state == State.UNPROTECTED else open_alert.tone
        rank = -4 if open_alert.sounding else -3
    elif warning is not None and state in (State.PROTECTED, State.DEGRADED):
        word, reason, tone, rank = "Signs of a seizure", f"Noticed: {warning}.", "warn", -2
    elif unwatched:
        rank = -1
    elif status.away:
        word, rank = f"Away, {state}", len(_STATES)
        tone = "idle" if state == State.UNPROTECTED else tone
    return Tile(patient, status, word, reason, tone, rank, unwatched)
