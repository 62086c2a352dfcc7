"""Keeping back good news, an all-clear or the morning's message, while an emergency is open."""

from datetime import UTC, datetime, timedelta

from django.db.models import Exists, OuterRef, Q, QuerySet

from alerts.models import Alert, ChannelName, Delivery
from core import work
from core.locks import Part, patient_lock
from detection.models import Buzzer, Cue, Episode
from patients.models import Fault, Patient

#: A delivery that is being kept back is due at this time.
HELD = datetime(9000, 1, 1, tzinfo=UTC)
#: A seizure that was seen this lately may still be going on, whatever has become of its alert.
_ONGOING = timedelta(seconds=60)
#: People often do not close an alert that they have attended, so it stops counting after this long.
_SETTLED = timedelta(hours=1)


def in_emergency(now: datetime, patient: str = "patient") -> Q:
    """A filter for rows whose ``patient`` has an emergency open, or about to open."""
    own = {"patient": OuterRef(patient), "drill": False}
    signs: list[QuerySet] = [
        emergencies(now).filter(**own),
        Cue.objects.filter(
            handled_at=None, episode__patient=OuterRef(patient), episode__drill=False
        ),
        Episode.objects.filter(**own, onset__gt=now - timedelta(days=1), end__gt=now - _ONGOING),
        Buzzer.objects.filter(**own, until__gt=now),
    ]
    return Q(*map(Exists, signs), _connector=Q.OR)


def emergencies(now: datetime) -> QuerySet[Alert]:
    """The emergencies that are open, and have not settled."""
    settled = Q(state=Alert.State.ATTENDED, created_at__lt=now - _SETTLED)
    return Alert.objects.open(now).filter(kind__in=Alert.EMERGENCIES).exclude(settled)


def hold(patient_id: int, now: datetime) -> None:
    """Keep back a patient's queued good news if there is an emergency. Needs the patient's lock."""
    good_news = Q(topic=Delivery.Topic.ALL_CLEAR) | Q(alert__kind=Alert.Kind.MORNING)
    queued = Delivery.objects.filter(good_news, alert__patient=patient_id, due_at__lt=HELD)
    # This runs for every cue, so the common case of nothing queued costs one light query.
    if queued.exists() and has_emergency(patient_id, now):
        queued.filter(attempted_at=None).update(due_at=HELD)


def release(now: datetime) -> None:
    """Send what was kept back for the patients whose emergencies are over."""
    held = Delivery.objects.filter(due_at=HELD)
    for patient_id in set(held.values_list("alert__patient", flat=True)):
        with patient_lock(patient_id, Part.ALERTS):
            if has_emergency(patient_id, now):
                continue
            own = held.filter(alert__patient=patient_id)
            own.filter(is_false_all_clear()).delete()
            if Patient.objects.get(pk=patient_id).is_night(now):
                # Good news is not worth a call at night.
                own.filter(channel=ChannelName.VOICE).delete()
            own.update(due_at=now)
            work.wake("alerts.advance")


def is_overtaken(delivery: Delivery, now: datetime) -> bool:
    """Whether this is good news that a worker had already taken when an emergency began."""
    alert = delivery.alert
    good_news = delivery.topic == Delivery.Topic.ALL_CLEAR or alert.kind == Alert.Kind.MORNING
    return good_news and emergencies(now).filter(patient=alert.patient_id, drill=False).exists()


def is_false_all_clear() -> Q:
    """A filter for the all-clears whose fault is back. The end of a gap stays true regardless."""
    of_a_fault = Q(topic=Delivery.Topic.ALL_CLEAR, alert__period_starts=None)
    return of_a_fault & Q(has_returned("alert__fault__"))


def has_returned(fault: str = "") -> Exists:
    """A filter for rows whose fault, at this path, has opened again, making its all-clear false."""
    same = {name: OuterRef(fault + name) for name in ("patient", "kind", "source")}
    return Exists(Fault.objects.filter(**same, closed_at=None, severity=Fault.Severity.DEGRADED))


def has_emergency(patient_id: int, now: datetime) -> bool:
    return Patient.objects.filter(in_emergency(now, "pk"), pk=patient_id).exists()
