"""What triggers an alert: each cue from detection starts one, withdraws one, or does nothing."""

import logging
from datetime import datetime, timedelta
from typing import Any

from django.db import transaction
from django.db.models import Q

from alerts.delivery import outbox
from alerts.escalation import (
    engine,
    help_button,
    merging,
    plans,
    reassurance,
    responses,
    schedule,
    urgency,
)
from alerts.escalation.machine import Event
from alerts.models import Alert, Response
from alerts.models.alert import LIFETIME
from biosignals.events import FRAME_SECONDS
from biosignals.seizure_types import FALL
from biosignals.seizure_types import urgency as rank
from core.transactions import isolated
from detection.models import Cue, Episode
from detection.models.episodes import ALARM_LAG, MERGE
from patients import pauses
from patients.access import name_of

log = logging.getLogger(__name__)

Kind, State = Alert.Kind, Alert.State

#: A seizure that ended longer ago than this gets a text, and no call.
OLD = timedelta(minutes=30)
_DISMISSED = (State.CLOSED, State.FALSE_ALARM, State.CANCELLED)
_ENDED = (*_DISMISSED, State.UNANSWERED)
#: A call for help replaces these alerts, since it says more than a detector can.
_DETECTED = (Kind.SEIZURE, Kind.FALL)


def handle(patient_id: int, now: datetime) -> None:
    """Act on one patient's cues, in the order of their times. Needs the patient's lock."""
    waiting = Cue.objects.filter(handled_at=None, episode__patient=patient_id)
    in_order = waiting.select_related("episode__patient", "user").order_by("at", "id")
    cues = list(in_order[:200])
    while merging.join(patient_id, now):
        cues = list(in_order[:200])
    handled = [cue.pk for cue in cues if _try_to_handle(cue, now)]
    Cue.objects.filter(pk__in=handled).update(handled_at=now)
    reassurance.hold(patient_id, now)


def _try_to_handle(cue: Cue, now: datetime) -> bool:
    """A cue that fails stays due, and must not keep a later seizure from alerting."""
    with isolated(log, "Cue %d failed, and stays due", cue.pk) as attempt, transaction.atomic():
        _HANDLERS[cue.kind](cue, _last_alert(cue.episode), now)
    return not attempt.failed


def _last_alert(episode: Episode) -> Alert | None:
    """The episode's open alert, or else its latest."""
    alerts = episode.alerts.exclude(state=State.REPLACED).exclude(kind=Kind.PAST_HELP)
    return alerts.annotate(unclosed=Q(state__in=Alert.OPEN)).order_by("unclosed", "pk").last()


def _detected(cue: Cue, last: Alert | None, now: datetime) -> None:
    episode, began = cue.episode, _seizure_began(cue)
    old = now - max(cue.at, episode.end) > OLD
    prolonged = cue.at - began >= timedelta(minutes=urgency.limit_minutes(episode))
    is_another = began != episode.onset
    raised = episode.alerts.filter(happened_at__gte=began) if is_another else episode.alerts.all()
    # An alert about a fall neither stands for a seizure that follows it, nor covers one.
    after_fall = last is not None and _says_only_fall(last, episode)
    if last and last.is_open and last.state != State.UNANSWERED and not after_fall:
        _cover(last, cue.at)
        if old:
            return
        if prolonged and not raised.filter(kind=Kind.PROLONGED).exists():
            _raise(cue, Kind.PROLONGED, last, now, happened_at=began)
        elif is_another and not (_silenced(cue) or raised.exclude(kind=Kind.HELP).exists()):
            _raise(cue, Kind.SEIZURE, last, now, happened_at=began)
        elif _needs_another_plan(last, episode, now):
            with_grace = last.state == State.GRACE
            _raise(cue, Kind.SEIZURE, last, now, with_grace, happened_at=began)
    elif last and last.state in _ENDED and not after_fall and _covers(last, cue):
        return
    elif _silenced(cue) and not (last and after_fall and last.is_open):
        if not (last and last.state == State.SILENCED):
            _create(cue, Kind.SEIZURE, State.SILENCED, now)
    elif old:
        _tell_of_the_past(cue, Kind.PAST, now)
    elif prolonged:
        _raise(cue, Kind.PROLONGED, last, now, happened_at=began)
    else:
        was_told = last is not None and last.started_at is not None
        is_cluster = (after_fall or not was_told) and urgency.makes_a_cluster(episode)
        kind = Kind.CLUSTER if is_cluster else Kind.SEIZURE
        with_grace = last is None or (after_fall and not was_told)
        _raise(cue, kind, last, now, with_grace, happened_at=began)


def _says_only_fall(alert: Alert, episode: Episode) -> bool:
    """Whether an alert is about a fall, and nothing that was said to it was about a seizure."""
    if not alert.is_fall:
        return False
    if alert.state not in _DISMISSED or alert.covers_until is None:
        return True
    # A wearer who had fallen may also have cancelled at the warning of a seizure.
    known_by = alert.covers_until - timedelta(seconds=FRAME_SECONDS)
    return not episode.detections.exclude(type=FALL).filter(onset__lte=known_by).exists()


def _fall(cue: Cue, last: Alert | None, now: datetime) -> None:
    """Alert for a fall, unless it was cancelled or people are already being told of worse."""
    episode = cue.episode
    cancels = episode.cues.filter(kind=Cue.Kind.CANCEL)
    cancel = cancels.filter(at__gte=cue.at).order_by("at").first()
    # An earlier seizure has had its turn, so ``last`` shows what came of it.
    later = episode.cues.filter(at__gte=cue.at, handled_at=None)
    seizure_waits = later.filter(kind=Cue.Kind.DETECTED).exists()
    if cancel:
        if last is None and episode.is_fall:  # This leaves a record that it was cancelled.
            _withdraw(_create(cue, Kind.FALL, State.GRACE, now), cancel, now)
    elif (last and _stands_for(last, cue.at)) or (seizure_waits and not cancels.exists()):
        return
    elif _silenced(cue):
        if not (last and last.state == State.SILENCED):
            _create(cue, Kind.FALL, State.SILENCED, now)
    elif now - cue.at > OLD:
        if episode.is_fall:
            _tell_of_the_past(cue, Kind.PAST_FALL, now)
    else:
        _raise(cue, Kind.FALL, last, now, with_grace=last is None, happened_at=cue.at)


def _stands_for(alert: Alert, impact: datetime) -> bool:
    """Whether an alert makes one for a fall needless: it is open, or was ended by someone since."""
    if alert.state == State.UNANSWERED:
        return alert.kind not in (Kind.FALL, Kind.HELP)
    by_responder = alert.state in (State.CLOSED, State.FALSE_ALARM)
    return alert.is_open or (by_responder and (alert.closed_at or impact) > impact)


def _seizure_began(cue: Cue) -> datetime:
    """The episode's onset, unless only a run of presses joins this seizure to the episode."""
    episode = cue.episode
    presses = episode.cues.filter(kind=Cue.Kind.HELP)
    if not presses.exists():
        return episode.onset
    began, alarms = cue.at, episode.cues.filter(kind=Cue.Kind.DETECTED, at__lt=cue.at)
    for at in alarms.order_by("-at").values_list("at", flat=True):
        began = at if began - at <= MERGE else began
    before = presses.filter(at__lt=began).count()
    is_apart = before > help_button.MEANT_PRESSES or (before and began - episode.alarm_at > MERGE)
    return began if is_apart else episode.onset


def _help(cue: Cue, last: Alert | None, now: datetime) -> None:
    """A call for help rings however old it looks, unless its age is beyond doubt."""
    if now - cue.created_at >= LIFETIME:
        _past_help(cue, last, now)
    elif last and last.is_open and last.state == State.ESCALATING and last.kind not in _DETECTED:
        # Starting again would ring the first contact, and never the rest.
        _cover(last, cue.at)
        engine.keep_trying(last, now)
        if cue.user and not last.asked_by:
            last.asked_by, last.next_call_at, last.due_at = cue.user, now, now
        last.save()
    elif last and last.state != State.UNANSWERED and help_button.seems_stuck(cue, now):
        help_button.tell_of_it(cue, now)
    else:
        _raise(cue, Kind.HELP, last, now, **_of_a_press(cue))


def _past_help(cue: Cue, last: Alert | None, now: datetime) -> None:
    _tell_of_the_past(cue, Kind.PAST_HELP, now, **_of_a_press(cue))


def _of_a_press(cue: Cue) -> dict[str, Any]:
    sender = name_of(cue.user) if cue.user else ""
    return {"happened_at": cue.at, "sender": sender, "asked_by": cue.user, "reason": ""}


def _cancel(cue: Cue, last: Alert | None, now: datetime) -> None:
    """Withdraw an alert, unless it is about something that came after the cancel."""
    episode = cue.episode
    if episode.cues.filter(kind__in=(Cue.Kind.HELP, Cue.Kind.FALL), at__gt=cue.at).exists():
        return
    # A long window brings its alarm late, so the wearer may still have been hearing the warning.
    has_begun = episode.onset <= cue.at and episode.cues.filter(kind=Cue.Kind.DETECTED).exists()
    if last is None and has_begun and not cue.user:
        last = _create(cue, Kind.SEIZURE, State.GRACE, now)
    elif last and last.state in _DISMISSED:
        _cover(last, cue.at)
    if last is None or not last.is_open or cue.at < min(last.happened_at, last.created_at):
        return
    if last.covers_until and last.covers_until > cue.at + ALARM_LAG:
        return
    _withdraw(last, cue, now)


def _withdraw(alert: Alert, cancel: Cue, now: datetime) -> None:
    alert.covers_until, user = cancel.at, cancel.user
    name = name_of(user) if user else ""
    responses.record(alert, Response(answer=Response.Answer.CANCEL, name=name, user=user), now)


def _still(cue: Cue, last: Alert | None, now: datetime) -> None:
    # Someone who has been found to be fine, or has said so, may well go back to sleep.
    unpaused = last and last.state == State.SILENCED and not _silenced(cue)
    if last and (last.is_open or unpaused):
        _warn(cue, Kind.STILL, last, now)


def _poor_vitals(cue: Cue, last: Alert | None, now: datetime) -> None:
    # A real wearer may be worse than they, or a responder, had thought. A drill is simply over.
    drill_is_over = cue.episode.drill and last and last.state in _DISMISSED
    if not (drill_is_over or _silenced(cue)):
        _warn(cue, Kind.POOR_VITALS, last, now)


def _warn(cue: Cue, kind: str, last: Alert | None, now: datetime) -> None:
    is_ringing = last and (last.kind, last.state) == (kind, State.ESCALATING)
    is_repeat = cue.episode.cues.filter(kind=cue.kind, at=cue.at, pk__lt=cue.pk).exists()
    if now - cue.at <= OLD and not (is_ringing or is_repeat):
        _raise(cue, kind, last, now)


_HANDLERS: dict[str, Any] = {
    Cue.Kind.DETECTED: _detected,
    Cue.Kind.FALL: _fall,
    Cue.Kind.HELP: _help,
    Cue.Kind.PAST_HELP: _past_help,
    Cue.Kind.CANCEL: _cancel,
    Cue.Kind.STILL: _still,
    Cue.Kind.POOR_VITALS: _poor_vitals,
}


def _needs_another_plan(alert: Alert, episode: Episode, now: datetime) -> bool:
    """Whether the seizure has become a more serious type, for which the family has another plan."""
    gravest = episode.gravest_type
    before = alert.seizure_type or gravest
    if alert.kind in Alert.URGENT or rank(gravest) <= rank(before):
        return False
    patient = episode.patient
    return plans.choose(patient, gravest, now) != plans.choose(patient, before, now)


def _covers(alert: Alert, cue: Cue) -> bool:
    """Whether an alarm is only the tail of what an alert that has ended was about."""
    if cue.by_device and alert.covers_until and not alert.started_at:
        # A cancel at Ictal's warning says nothing of what the device goes on to find by itself.
        own = cue.episode.cues.filter(kind=cue.kind, by_device=True)
        if not own.filter(at__lte=alert.covers_until).exists():
            return False
    return alert.covers_until is not None and cue.at <= alert.covers_until + ALARM_LAG


def _silenced(cue: Cue) -> bool:
    pause = pauses.current(cue.episode.patient_id, cue.at)
    return pause is not None and pause.silences_alerts and not cue.episode.drill


def _cover(alert: Alert, until: datetime) -> None:
    alert.covers_until = max(alert.covers_until or until, until)
    alert.save(update_fields=["covers_until"])


def _raise(
    cue: Cue, kind: str, last: Alert | None, now: datetime, with_grace: bool = False, **fields: Any
) -> None:
    """Start an alert, in place of the episode's last one."""
    plan = plans.choose(cue.episode.patient, cue.episode.gravest_type, now)
    grace = timedelta(seconds=plan.grace_seconds if with_grace and plan else 0)
    if last and last.is_open:
        fields["code"] = last.code
        # A press after an answer is the wearer's own call, so it also rings whoever called before.
        if kind != Kind.HELP or cue.user or last.state == State.ESCALATING:
            fields["asked_by"] = last.asked_by or fields.get("asked_by")
    if last and last.is_open and last.state == State.ESCALATING:
        # Nobody has answered yet, so the calls go on from where they had got to.
        fields |= {name: getattr(last, name) for name in ("next_call_at", "widens_at", "widened")}
        fields["turn"] = last.turn if plan == last.plan and kind not in Alert.URGENT else 0
    alert = _create(cue, kind, State.GRACE, now, plan=plan, due_at=now + grace, **fields)
    if last and last.state in Alert.OPEN:
        engine.replace(last, alert, now)
    if not grace:
        engine.apply(alert, Event.RING, now)


def _tell_of_the_past(cue: Cue, kind: str, now: datetime, **fields: Any) -> None:
    if not cue.episode.alerts.filter(kind=kind).exists():
        alert = _create(cue, kind, State.NOTICE, now, **fields)
        for contact in schedule.not_off_duty(alert.patient):
            outbox.tell(alert, contact, now)


def _create(cue: Cue, kind: str, state: str, now: datetime, **fields: Any) -> Alert:
    episode = cue.episode
    usual = {"reason": (cue.reason or episode.reason)[:300], "happened_at": episode.onset}
    return Alert.objects.create(
        patient=episode.patient,
        episode=episode,
        drill=episode.drill,
        kind=kind,
        seizure_type=episode.gravest_type,
        state=state,
        covers_until=cue.at,
        created_at=now,
        **usual | fields,
    )
