"""What a siren should play now, and recording what it reports.

The order follows from the stored alerts and faults alone. So a siren that restarts or reconnects
during an alert sounds at once, and no lost message can leave one sounding or silent.
"""

from datetime import datetime, timedelta

from django.db.models import Exists, OuterRef

from alerts.escalation import responses
from alerts.models import Alert, Response, Siren
from devices.models import Device
from ictal_client.siren.player import Order, Report
from ictal_client.siren.sounds import Sound
from patients import liveness, silences
from patients.models import Fault

#: A test that has not been played by then is dropped, so that it cannot startle anyone later.
TEST_LAPSES = timedelta(seconds=15)
#: A report that says nothing new is stored only this often.
_STORE_EVERY = timedelta(seconds=5)
#: A stopped server is no stored fault that could end, so quieting its chime lasts only this long.
_HUSH_LASTS = timedelta(hours=1)


def exchange(siren: Siren, report: Report, now: datetime) -> Order:
    """Record a siren's report, and return its order."""
    _record(siren, report, now)
    return order_for(siren, now)


def order_for(siren: Siren, now: datetime) -> Order:
    if _is_unanswered(siren.patient_id, now):
        return Order(Sound.ALARM)
    if is_being_tested(siren, now):
        return Order(Sound.TEST)
    is_lost = _has_new_loss(siren)
    is_hushed = siren.hushed_at is not None and abs(now - siren.hushed_at) < _HUSH_LASTS
    stopped = not is_hushed and bool(liveness.stopped())
    if (is_lost or stopped) and _should_be_watched(siren, now):
        return Order(Sound.UNWATCHED if is_lost else Sound.QUIET, stopped)
    return Order(Sound.QUIET)


def is_being_tested(siren: Siren, now: datetime) -> bool:
    asked_at = siren.test_asked_at
    return asked_at is not None and not siren.tested_at and abs(now - asked_at) < TEST_LAPSES


def _record(siren: Siren, report: Report, now: datetime) -> None:
    changes: dict[str, object] = {}
    if (siren.played, siren.problem) != (report.played, report.problem):
        changes |= {"played": report.played, "problem": report.problem}
    if report.played == Sound.TEST != siren.played and is_being_tested(siren, now):
        changes["tested_at"] = siren.tested_at = now
    if changes or not siren.seen_at or abs(now - siren.seen_at) >= _STORE_EVERY:
        Siren.objects.filter(pk=siren.pk).update(seen_at=now, **changes)


def _is_unanswered(patient_id: int, now: datetime) -> bool:
    # An alert that expired, as in a backup that was restored, is unanswered but has been closed.
    waiting = Alert.objects.open(now).filter(
        patient=patient_id,
        kind__in=Alert.EMERGENCIES,
        state__in=[Alert.State.ESCALATING, Alert.State.UNANSWERED],
        closed_at=None,
    )
    # Someone who called for help and is with the patient keeps the calls going, but needs quiet.
    return any(
        all(said.answer != Response.Answer.WITH_THEM for said in responses.current_answers(alert))
        for alert in waiting
    )


def _has_new_loss(siren: Siren) -> bool:
    """Whether nobody is watching, a notice of that was due, and nobody has said that they know."""
    answered = Alert.objects.filter(
        fault=OuterRef("pk"), acknowledged_at__gte=OuterRef("noticed_at")
    )
    losses = Fault.objects.filter(
        ~Exists(answered),
        patient=siren.patient_id,
        severity=Fault.Severity.UNPROTECTED,
        closed_at=None,
        clear_since=None,
        noticed_at__isnull=False,
    ).exclude(kind__in=Fault.SENDING_KINDS)
    return (losses.filter(noticed_at__gt=siren.hushed_at) if siren.hushed_at else losses).exists()


def _should_be_watched(siren: Siren, now: datetime) -> bool:
    heard = Device.objects.filter(patient=siren.patient_id, drill=False, last_seen__isnull=False)
    return (
        siren.patient.is_expected_to_wear(now)
        and not silences.is_paused_or_away(siren.patient_id, now)
        and heard.exists()
    )
