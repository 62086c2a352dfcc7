"""What a siren should play now, and recording what it reports.

The order follows from the stored alerts and faults alone. So a siren that restarts or reconnects
during an alert sounds at once, and no lost message can leave one sounding or silent.
"""

from datetime import datetime, timedelta

from django.db.models import Exists, OuterRef, Q

from alerts.escalation import responses
from alerts.models import Alert, Response, Siren
from alerts.sirens.status import STUCK
from devices.models import Device
from ictal_client.siren.player import Order, Report
from ictal_client.siren.sounds import Sound
from patients import liveness, silences
from patients.models import Beat, Fault

#: A test that has not been played by then is dropped, so that it cannot startle anyone later.
TEST_LAPSES = timedelta(seconds=15)
#: A report that says nothing new is stored only this often.
_STORE_EVERY = timedelta(seconds=5)
#: Quiet is short, or a watch that was taken off for charging could be forgotten all night.
_HUSH_LASTS = timedelta(hours=1)


def exchange(siren: Siren, report: Report, now: datetime) -> Order:
    """Record a siren's report, and return its order."""
    _record(siren, report, now)
    return order_for(siren, now)


def order_for(siren: Siren, now: datetime) -> Order:
    hushed_at = _hushed_at(siren, now)
    if _is_unanswered(siren.patient_id, now):
        return Order(Sound.ALARM)
    losses = _unheeded_losses(siren.patient_id, hushed_at)
    # An alert that is stuck in the server may well be a seizure.
    if STUCK in losses:
        return Order(Sound.ALARM)
    if is_being_tested(siren, now):
        return Order(Sound.TEST)
    stopped = _has_server_stopped(hushed_at)
    if (losses or stopped) and _should_be_watched(siren, now):
        return Order(Sound.UNWATCHED if losses else Sound.QUIET, stopped)
    return Order(Sound.QUIET)


def can_be_hushed(siren: Siren, now: datetime) -> bool:
    """Whether it is sounding for something that has no alert to answer."""
    if siren.played == Sound.ALARM:
        return STUCK in _unheeded_losses(siren.patient_id, _hushed_at(siren, now))
    return siren.played == Sound.UNWATCHED


def sounds_for_another(siren: Siren, now: datetime) -> bool:
    """Whether its alarm or chime is only for another patient who shares the server's speaker."""
    if not siren.device or siren.played not in (Sound.ALARM, Sound.UNWATCHED):
        return False
    if order_for(siren, now).sound == siren.played:
        return False
    others = Siren.objects.filter(device=siren.device).exclude(patient=siren.patient_id)
    return any(order_for(other, now).sound == siren.played for other in others)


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
    return not all(_needs_no_siren(alert) for alert in waiting)


def _needs_no_siren(alert: Alert) -> bool:
    # Someone who called for help and is with the patient keeps the calls going, but needs quiet.
    if any(said.answer == Response.Answer.WITH_THEM for said in responses.current_answers(alert)):
        return True
    # Once its calls have given up, an answer to a later emergency is not passed on to it.
    later = alert.patient.alerts.filter(
        kind__in=Alert.EMERGENCIES, acknowledged_at__gt=alert.gives_up_at or alert.created_at
    )
    return alert.state == Alert.State.UNANSWERED and later.exclude(pk=alert.pk).exists()


def _hushed_at(siren: Siren, now: datetime) -> datetime | None:
    at = siren.hushed_at
    return at if at and abs(now - at) < _HUSH_LASTS else None


def _unheeded_losses(patient_id: int, hushed_at: datetime | None) -> list[str]:
    """The sources of the faults for which nobody is watching, unless someone has said they know."""
    answered = Alert.objects.filter(
        fault=OuterRef("pk"), acknowledged_at__gte=OuterRef("noticed_at")
    )
    # A loss counts once its notice is due. The stuck worker may never give the notice of itself.
    told = Q(noticed_at__isnull=False) & ~Q(kind__in=Fault.SENDING_KINDS)
    losses = Fault.objects.filter(
        ~Exists(answered),
        told | Q(source=STUCK),
        patient=patient_id,
        severity=Fault.Severity.UNPROTECTED,
        closed_at=None,
        clear_since=None,
    )
    if hushed_at:
        losses = losses.filter(Q(opened_at__gt=hushed_at) | told & Q(noticed_at__gt=hushed_at))
    return list(losses.values_list("source", flat=True))


def _has_server_stopped(hushed_at: datetime | None) -> bool:
    stopped = liveness.stopped()
    if stopped and hushed_at:
        return Beat.objects.filter(name__in=stopped, at__gt=hushed_at).exists()
    return bool(stopped)


def _should_be_watched(siren: Siren, now: datetime) -> bool:
    heard = Device.objects.filter(patient=siren.patient_id, drill=False, last_seen__isnull=False)
    return (
        siren.patient.is_expected_to_wear(now)
        and not silences.is_paused_or_away(siren.patient_id, now)
        and heard.exists()
    )
