"""Escalation: working through an alert's plan until someone answers.

Written messages go out at the plan's times. Calls go in turns: each turn rings one or more
contacts, and after the last turn the first comes again. Callers hold the patient's lock.
"""

from datetime import datetime, timedelta

from django.db.models import Q

from alerts.delivery import outbox
from alerts.escalation import reassurance, schedule
from alerts.models import Alert, ChannelName, Contact, Delivery, Obstacle, Plan, Response
from core import work
from patients import silences

_CALL_GAP = timedelta(seconds=schedule.CALL_GAP)
#: How soon to look again at a call that has yet to be placed, or a fault that may be over.
_RECHECK = timedelta(seconds=5)
#: A contact counts as unreachable by a channel once one message has failed this many times, which
#: takes 15 s.
UNREACHABLE_AFTER = 5
_FOLLOW_UPS = (Alert.Kind.PROLONGED, Alert.Kind.STILL, Alert.Kind.POOR_VITALS)


def plan_or_defaults(alert: Alert) -> Plan:
    """The alert's plan, or an unsaved one with the default times if it has none."""
    return alert.plan or Plan()


def start(alert: Alert, now: datetime) -> None:
    """Begin to escalate, or begin again with the first call."""
    if _plan_is_exhausted(alert):
        alert.plan, alert.written_until = None, -1
    expanded = schedule.of_alert(alert)
    turns = expanded.turns
    wait = turns[0].after if turns and not alert.started_at else 0
    if turns:
        alert.turn += -alert.turn % len(turns)
    alert.state = Alert.State.ESCALATING
    alert.started_at = alert.started_at or now
    alert.next_call_at = now + timedelta(seconds=wait)
    # One turn is added so that the last call comes after the promised time, and not just before it.
    alert.gives_up_at = (
        now + timedelta(minutes=plan_or_defaults(alert).keep_trying_minutes) + _CALL_GAP
    )
    _queue_what_is_due(alert, expanded, now)


def stop(alert: Alert, state: str, now: datetime, until: datetime | None = None) -> None:
    """Send no more of the plan, for good or `until` then."""
    alert.state, alert.due_at = state, until
    if state not in Alert.OPEN:
        alert.closed_at = now
    alert.save()
    outbox.withdraw(alert)


def advance(alert_id: int, now: datetime) -> None:
    """Do whatever is due for an alert. Nothing is due if another worker got there first."""
    due = Alert.objects.filter(pk=alert_id, due_at__lte=now)
    alert = due.select_related("patient", "plan", "fault").first()
    if alert is None:
        return
    if alert.fault and alert.fault.closed_at:
        stop(alert, Alert.State.CLOSED, now)
    elif alert.fault and silences.is_paused_or_away(alert.patient_id, now):
        # A pause may be ended early, or replaced by a longer one.
        stop(alert, Alert.State.SILENCED, now, until=now + _RECHECK)
    elif alert.state == Alert.State.GRACE:
        start(alert, now)
    elif alert.state == Alert.State.ACKNOWLEDGED:
        lapse = alert.responses.create(answer=Response.Answer.NOT_ARRIVED, at=now)
        outbox.follow_up(alert, now, Delivery.Topic.RESPONSE, lapse)
        start(alert, now)
    elif alert.fault and alert.fault.clear_since:
        # The fault will soon close, unless it comes back first.
        Alert.objects.filter(pk=alert.pk).update(due_at=now + _RECHECK)
    elif alert.state == Alert.State.SILENCED:
        _resume(alert, now)
    elif alert.gives_up_at and now >= alert.gives_up_at:
        stop(alert, Alert.State.UNANSWERED, now)
    else:
        _queue_what_is_due(alert, schedule.of_alert(alert), now)


def _resume(alert: Alert, now: datetime) -> None:
    """The pause is over and the fault is not, so call again if the device should be on."""
    if alert.patient.is_expected_to_wear(now):
        alert.closed_at = None
        start(alert, now)
    else:
        stop(alert, Alert.State.NOTICE, now)


def after_failure(alert: Alert, turn: int | None, now: datetime) -> None:
    """React to a failed delivery or a "cannot go" without waiting for the turn to end.

    The next turn is taken at once if `turn` is the latest and all its calls have failed. If the
    whole plan has failed, escalation starts again with every contact.
    """
    if alert.kind in (Alert.Kind.FAULT, Alert.Kind.MORNING):
        # The retry that was just queued must wait if an emergency has begun meanwhile.
        reassurance.hold(alert.patient_id, now)
    if alert.state != Alert.State.ESCALATING:
        return
    if _plan_is_exhausted(alert):
        start(alert, now)
        return
    if turn != alert.turn:
        return
    in_progress = alert.deliveries.filter(turn=turn, attempt=1).exclude(
        status=Delivery.Status.FAILED
    )
    if not in_progress.exclude(contact__in=_declined(alert)).exists():
        Alert.objects.filter(pk=alert.pk).update(next_call_at=now, due_at=now)
        work.wake("alerts.advance")


def _plan_is_exhausted(alert: Alert) -> bool:
    """Whether everyone in the plan has failed or declined, while other contacts remain."""
    if not (alert.plan and alert.started_at) or alert.kind in Alert.URGENT:
        return False
    given_up = Q(permanent=True) | Q(sent_at=None, attempt__gte=UNREACHABLE_AFTER)
    failed = alert.deliveries.filter(given_up, status=Delivery.Status.FAILED)
    failing, declined = set(failed.values_list("contact", "channel")), _declined(alert)
    planned = schedule.of_plan(alert.plan).contact_channels
    if any(pair not in failing and pair[0] not in declined for pair in planned):
        return False
    return any(pk not in declined for pk, _ in schedule.usual(alert).contact_channels - planned)


def _queue_what_is_due(alert: Alert, expanded: schedule.Schedule, now: datetime) -> None:
    if alert.next_call_at and alert.next_call_at <= now:
        alert.next_call_at = _queue_calls(alert, expanded.turns, now)
    coming = (alert.next_call_at, _queue_written(alert, expanded, now), alert.gives_up_at)
    alert.due_at = min(at for at in coming if at)
    alert.save()


def _queue_written(alert: Alert, expanded: schedule.Schedule, now: datetime) -> datetime | None:
    """Queue the written messages that have fallen due, and say when the next will."""
    assert alert.started_at
    elapsed = max(alert.written_until, (now - alert.started_at).total_seconds(), 0)
    due, later = {}, []
    for action in expanded.actions:
        at = expanded.next_written(action, alert.written_until)
        if at is not None and at <= elapsed:
            due[action.channel, action.to.addresses[action.channel]] = action
            at = expanded.next_written(action, elapsed)
        if at is not None:
            later.append(at)
    for action in due.values():
        outbox.queue(alert, action.to, action.channel, now)
    alert.written_until = elapsed
    return alert.started_at + timedelta(seconds=min(later)) if later else None


def _queue_calls(alert: Alert, turns: list[schedule.Turn], now: datetime) -> datetime:
    """Take the next turn in which someone may be called, and say when the one after is due."""
    planned = {contact for turn in turns for contact in turn.contacts}
    skipped_ids = _not_worth_calling(alert)
    # If everyone has declined, it is better to ring them again than to ring nobody.
    wanted = {contact for contact in planned if contact.pk not in skipped_ids} or planned
    free_at, waiting = _availability(alert, wanted, now)
    for skipped in range(len(turns)):
        turn = turns[(alert.turn + skipped) % len(turns)]
        contacts = [c for c in turn.contacts if c in wanted and c not in waiting]
        if any(free_at[contact] <= now for contact in contacts):
            alert.turn += skipped + 1
            for contact in contacts:
                outbox.queue(alert, contact, ChannelName.VOICE, free_at[contact], turn=alert.turn)
            return now + timedelta(seconds=turn.lasts)
    # With nobody to call, look again later: a contact may be added meanwhile.
    return min(free_at.values(), default=now + _CALL_GAP)


def _availability(
    alert: Alert, contacts: set[Contact], now: datetime
) -> tuple[dict[Contact, datetime], set[Contact]]:
    """When each contact may next be called, and which of them have a call waiting to be placed."""
    relevant = Q(alert=alert)
    # Only a new emergency may ring a phone that another alert has only just rung.
    if alert.turn or alert.kind in _FOLLOW_UPS:
        planned = Q(alert__drill=alert.drill, turn__isnull=False)
        relevant |= planned & ~Q(status=Delivery.Status.ACKNOWLEDGED)
    elif alert.kind == Alert.Kind.SEIZURE:
        relevant |= Q(alert__episode=alert.episode_id, alert__state=Alert.State.REPLACED)
    calls = Delivery.objects.filter(relevant, contact__in=contacts, channel=ChannelName.VOICE)
    recent = calls.filter(topic=Delivery.Topic.ALERT, created_at__gt=now - 4 * _CALL_GAP)
    free_at, waiting = dict.fromkeys(contacts, now), set()
    by_id = {contact.pk: contact for contact in contacts}
    for call in recent:
        contact = by_id[call.contact_id or 0]
        if call.status == Delivery.Status.QUEUED:
            waiting.add(contact)
            free_at[contact] = max(free_at[contact], now + _RECHECK)
        elif rang_at := call.sent_at or (call.attempted_at if call.attempt == 1 else None):
            free_at[contact] = max(free_at[contact], rang_at + _CALL_GAP)
    return free_at, waiting


def _not_worth_calling(alert: Alert) -> set[int]:
    """The contacts who cannot go, and those whose number Twilio has refused during this alert."""
    refused = Obstacle.objects.filter(
        contact__patient=alert.patient_id, channel=ChannelName.VOICE, since__gte=alert.created_at
    )
    return _declined(alert) | set(refused.values_list("contact", flat=True))


def _declined(alert: Alert) -> set[int]:
    latest = dict(alert.responses.exclude(contact=None).values_list("contact", "answer"))
    return {contact for contact, answer in latest.items() if answer == Response.Answer.CANNOT_GO}
