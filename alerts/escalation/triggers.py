"""What triggers an alert: each cue from detection starts one, withdraws one, or does nothing."""

import logging
from datetime import datetime, timedelta
from typing import Any

from django.db import transaction

from alerts.delivery import outbox
from alerts.escalation import engine, plans, reassurance, responses, urgency
from alerts.models import Alert, Response
from biosignals.seizure_types import urgency as rank
from core.transactions import isolated
from detection.models import Cue, Episode
from detection.models.episodes import ALARM_LAG
from patients import pauses
from patients.access import name_of

log = logging.getLogger(__name__)

Kind, State = Alert.Kind, Alert.State

#: A seizure that ended longer ago than this gets a text, and no call.
OLD = timedelta(minutes=30)
#: Presses of the help button this close together are one call for help.
_SAME_PRESS = timedelta(seconds=30)
_DISMISSED = (State.CLOSED, State.FALSE_ALARM, State.CANCELLED)


def handle(patient_id: int, now: datetime) -> None:
    """Act on one patient's cues, in the order of their times. Needs the patient's lock."""
    waiting = Cue.objects.filter(handled_at=None, episode__patient=patient_id)
    cues = list(waiting.select_related("episode__patient", "user").order_by("at", "id")[:200])
    handled = [cue.pk for cue in cues if _try_to_handle(cue, now)]
    Cue.objects.filter(pk__in=handled).update(handled_at=now)
    reassurance.hold(patient_id, now)


def _try_to_handle(cue: Cue, now: datetime) -> bool:
    """A cue that fails stays due, and must not keep a later seizure from alerting."""
    with isolated(log, "Cue %d failed, and stays due", cue.pk) as attempt, transaction.atomic():
        last = Alert.objects.filter(episode=cue.episode_id).order_by("pk").last()
        _HANDLERS[cue.kind](cue, last, now)
    return not attempt.failed


def _detected(cue: Cue, last: Alert | None, now: datetime) -> None:
    episode = cue.episode
    old = now - max(cue.at, episode.end) > OLD
    prolonged = cue.at - episode.onset >= timedelta(minutes=urgency.limit_minutes(episode))
    if last and last.is_open and last.state != State.UNANSWERED:
        last.covers_until = max(last.covers_until or cue.at, cue.at)
        last.save(update_fields=["covers_until"])
        if prolonged and not old and not episode.alerts.filter(kind=Kind.PROLONGED).exists():
            _raise(cue, Kind.PROLONGED, last, now)
        elif not old and _needs_another_plan(last, episode, now):
            _raise(cue, Kind.SEIZURE, last, now, with_grace=last.state == State.GRACE)
    elif last and last.state in (*_DISMISSED, State.UNANSWERED) and _covers(last, cue):
        return
    elif _silenced(cue):
        if not (last and last.state == State.SILENCED):
            _create(cue, Kind.SEIZURE, State.SILENCED, now)
    elif old:
        if not (last and last.kind == Kind.PAST):
            alert = _create(cue, Kind.PAST, State.NOTICE, now)
            for contact in alert.patient.contacts.all():
                outbox.tell(alert, contact, now)
    elif prolonged:
        _raise(cue, Kind.PROLONGED, last, now)
    elif last:
        _raise(cue, Kind.SEIZURE, last, now)
    else:
        kind = Kind.CLUSTER if urgency.makes_a_cluster(episode) else Kind.SEIZURE
        _raise(cue, kind, None, now, with_grace=True)


def _help(cue: Cue, last: Alert | None, now: datetime) -> None:
    """A call for help always rings, however old it looks, since the device's clock may be wrong."""
    pressed_again = (
        last is not None
        and (last.kind, last.state) == (Kind.HELP, State.ESCALATING)
        and now - last.created_at < _SAME_PRESS
    )
    if not pressed_again:
        sender = name_of(cue.user) if cue.user else ""
        _raise(cue, Kind.HELP, last, now, happened_at=cue.at, sender=sender, reason="")


def _cancel(cue: Cue, last: Alert | None, now: datetime) -> None:
    if last is None or not last.is_open or cue.at < min(last.happened_at, last.created_at):
        return
    if last.covers_until and last.covers_until > cue.at + ALARM_LAG:
        return
    last.covers_until = cue.at
    name = name_of(cue.user) if cue.user else ""
    responses.record(last, Response(answer=Response.Answer.CANCEL, name=name, user=cue.user), now)


def _still(cue: Cue, last: Alert | None, now: datetime) -> None:
    # Someone who has been found to be fine, or has said so, may well go back to sleep.
    unpaused = last and last.state == State.SILENCED and not _silenced(cue)
    if last and (last.is_open or unpaused) and now - cue.at <= OLD:
        _raise(cue, Kind.STILL, last, now)


def _poor_vitals(cue: Cue, last: Alert | None, now: datetime) -> None:
    if now - cue.at <= OLD and not _silenced(cue):
        _raise(cue, Kind.POOR_VITALS, last, now)


_HANDLERS: dict[str, Any] = {
    Cue.Kind.DETECTED: _detected,
    Cue.Kind.HELP: _help,
    Cue.Kind.CANCEL: _cancel,
    Cue.Kind.STILL: _still,
    Cue.Kind.POOR_VITALS: _poor_vitals,
}


def _needs_another_plan(alert: Alert, episode: Episode, now: datetime) -> bool:
    """Whether the seizure has become a more serious type, for which the family has another plan."""
    before = alert.seizure_type or episode.type
    if alert.kind in Alert.URGENT or rank(episode.type) <= rank(before):
        return False
    patient = episode.patient
    return plans.choose(patient, episode.type, now) != plans.choose(patient, before, now)


def _covers(alert: Alert, cue: Cue) -> bool:
    return alert.covers_until is not None and cue.at <= alert.covers_until + ALARM_LAG


def _silenced(cue: Cue) -> bool:
    pause = pauses.current(cue.episode.patient_id, cue.at)
    return pause is not None and pause.silences_alerts and not cue.episode.drill


def _raise(
    cue: Cue, kind: str, last: Alert | None, now: datetime, with_grace: bool = False, **fields: Any
) -> None:
    """Start an alert, in place of the episode's last one."""
    if last and last.state in Alert.OPEN:
        engine.stop(last, State.REPLACED, now)
    plan = plans.choose(cue.episode.patient, cue.episode.type, now)
    if with_grace and plan and plan.grace_seconds:
        due_at = now + timedelta(seconds=plan.grace_seconds)
        _create(cue, kind, State.GRACE, now, plan=plan, due_at=due_at)
    else:
        engine.start(_create(cue, kind, State.ESCALATING, now, plan=plan, **fields), now)


def _create(cue: Cue, kind: str, state: str, now: datetime, **fields: Any) -> Alert:
    episode = cue.episode
    usual = {"reason": (cue.reason or episode.reason)[:300], "happened_at": episode.onset}
    return Alert.objects.create(
        patient=episode.patient,
        episode=episode,
        drill=episode.drill,
        kind=kind,
        seizure_type=episode.type,
        state=state,
        covers_until=cue.at,
        created_at=now,
        **usual | fields,
    )
