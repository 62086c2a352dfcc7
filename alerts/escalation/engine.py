"""Escalation: working through an alert's plan until someone answers.

Each state of ``machine`` is given its effect here. Written messages go out at the plan's times.
Calls go in turns: each turn rings one or more contacts, and after the last turn the first comes
again. Callers hold the patient's lock.
"""

from datetime import datetime, timedelta

from django.db.models import Q

from alerts.delivery import lines, outbox
from alerts.escalation import codes, machine, reassurance, schedule, widening
from alerts.escalation.machine import Event, State
from alerts.models import Alert, ChannelName, Contact, Delivery, Obstacle, Plan, Response
from alerts.models.alert import LIFETIME
from core import work
from patients import silences
from patients.models import Fault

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


def apply(alert: Alert, event: Event, now: datetime) -> bool:
    """Move an alert by an event, and start or stop its messages. False if it does not move."""
    if not machine.move(alert, event, now):
        return False
    if alert.state == State.ESCALATING:
        _start(alert, now)
        return True
    alert.due_at = alert.widens_at = None
    if alert.state == State.ACKNOWLEDGED and alert.is_emergency:
        alert.due_at = now + timedelta(minutes=plan_or_defaults(alert).arrive_minutes)
    elif alert.state == State.SILENCED:
        # A pause may be ended early, or replaced by a longer one.
        alert.due_at = now + _RECHECK
    alert.save()
    outbox.withdraw(alert)
    # A key in a call that is still ringing answers the next alert, or this one after all.
    if event not in (Event.REPLACE, Event.TIME_UP):
        lines.hang_up_calls_about(alert, now)
    return True


def replace(old: Alert, new: Alert, now: datetime) -> None:
    """End an alert, so that its links, keys and code answer another."""
    old.replaced_by = new
    apply(old, Event.REPLACE, now)


def renew(old: Alert, now: datetime, *, keeps_code: bool) -> Alert:
    """Replace an alert with a new notice of the same fault."""
    names = ("patient", "kind", "fault", "reason", "happened_at")
    same = {name: getattr(old, name) for name in ((*names, "code") if keeps_code else names)}
    new = Alert.objects.create(**same, state=State.NOTICE)
    replace(old, new, now)
    return new


def keep_trying(alert: Alert, now: datetime) -> None:
    """Give an alert its plan's whole time from now. The caller saves it."""
    # One turn is added so that the last call comes after the promised time, and not just before it.
    minutes = plan_or_defaults(alert).keep_trying_minutes
    alert.gives_up_at = now + timedelta(minutes=minutes) + _CALL_GAP


def advance(alert_id: int, now: datetime) -> None:
    """Do whatever is due for an alert. Nothing is due if another worker got there first."""
    due = Alert.objects.filter(pk=alert_id, due_at__lte=now)
    alert = due.select_related("patient", "plan", "fault").first()
    if alert is None:
        return
    event = _event_of_fault(alert, alert.fault, now) if alert.fault else _event_of_time(alert, now)
    if event == Event.NOT_ARRIVED:
        lapse = alert.responses.create(answer=Response.Answer.NOT_ARRIVED, at=now)
        outbox.follow_up(alert, now, Delivery.Topic.RESPONSE, lapse)
    elif event == Event.RING and alert.fault and now - alert.created_at > LIFETIME / 2:
        # An alert that was silenced for long would soon expire.
        alert = renew(alert, now, keeps_code=True)
    if event and apply(alert, event, now):
        return
    if alert.state == State.ESCALATING and not (alert.fault and alert.fault.clear_since):
        _queue_what_is_due(alert, schedule.of_alert(alert), now)
    else:
        # A pause goes on, or a fault will soon close unless it comes back first.
        Alert.objects.filter(pk=alert.pk).update(due_at=now + _RECHECK if alert.fault else None)


def _event_of_time(alert: Alert, now: datetime) -> Event | None:
    # A step that is overdue by the plan's whole time was in a backup, or in a long outage.
    whole_time = timedelta(minutes=plan_or_defaults(alert).keep_trying_minutes)
    if alert.has_expired or now - (alert.due_at or now) > whole_time:
        return Event.EXPIRE
    if alert.state == State.GRACE:
        return Event.RING
    if alert.state == State.ACKNOWLEDGED:
        return Event.NOT_ARRIVED
    return Event.TIME_UP if alert.gives_up_at and now >= alert.gives_up_at else None


def _event_of_fault(alert: Alert, fault: Fault, now: datetime) -> Event | None:
    if fault.closed_at:
        return Event.CLOSE
    if silences.is_paused_or_away(alert.patient_id, now):
        return Event.PAUSE
    if fault.clear_since:
        return None
    if alert.state == State.SILENCED:
        # The pause is over and the fault is not, so call again if the device should be on.
        return Event.RING if alert.patient.is_expected_to_wear(now) else Event.OFF_HOURS
    return _event_of_time(alert, now)


def _start(alert: Alert, now: datetime) -> None:
    """Begin to escalate, or begin again with the first call."""
    if _plan_is_exhausted(alert):
        alert.plan, alert.written_until = None, -1
    expanded = schedule.of_alert(alert)
    turns = expanded.turns
    # A new alert has a turn and a next call already if it carries on from one that it replaces.
    wait = turns[0].after if turns and not (alert.started_at or alert.turn) else 0
    if turns and alert.started_at:
        alert.turn += -alert.turn % len(turns)
    alert.code = alert.code or codes.free_code(alert.patient_id, now)
    alert.started_at = alert.started_at or now
    first_call_at = now + timedelta(seconds=wait)
    alert.next_call_at = max(now, min(first_call_at, alert.next_call_at or first_call_at))
    keep_trying(alert, now)
    _queue_what_is_due(alert, expanded, now)


def after_failure(alert: Alert, turn: int | None, now: datetime) -> None:
    """React to a failed delivery or a "cannot go" without waiting for the turn to end.

    The next turn is taken at once if `turn` is the latest and all its calls have failed. If the
    whole plan has failed, escalation starts again with every contact.
    """
    if alert.kind in (Alert.Kind.FAULT, Alert.Kind.MORNING):
        # The retry that was just queued must wait if an emergency has begun meanwhile.
        reassurance.hold(alert.patient_id, now)
    if alert.state != State.ESCALATING:
        return
    if _plan_is_exhausted(alert):
        _start(alert, now)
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
    if not (alert.plan and alert.started_at) or alert.kind in Alert.URGENT or alert.widened:
        return False
    expanded = schedule.of_plan(alert.plan, alert.patient)
    if expanded.widens_after is not None:
        return False
    given_up = Q(permanent=True) | Q(sent_at=None, attempt__gte=UNREACHABLE_AFTER)
    failed = alert.deliveries.filter(given_up, status=Delivery.Status.FAILED, passed_on=False)
    failing, declined = set(failed.values_list("contact", "channel")), _declined(alert)
    planned = expanded.contact_channels
    if any(pair not in failing and pair[0] not in declined for pair in planned):
        return False
    return any(pk not in declined for pk, _ in schedule.usual(alert).contact_channels - planned)


def _queue_what_is_due(alert: Alert, expanded: schedule.Schedule, now: datetime) -> None:
    if expanded.widens_after is None:
        alert.widens_at = None
    elif widening.is_due(alert, expanded, _declined(alert), now):
        expanded = widening.widen(alert, now)
    if alert.next_call_at and alert.next_call_at <= now:
        alert.next_call_at = _queue_calls(alert, expanded.turns, now)
        if alert.next_call_at <= now:
            work.wake("alerts.advance")
    next_written = _queue_written(alert, expanded, now)
    coming = (alert.next_call_at, next_written, alert.widens_at, alert.gives_up_at)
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
            # These calls may have to wait for others to end, which the next contact need not.
            phones = {contact.phone for contact in contacts}
            all_wait = lines.taken(phones, now) == phones
            return now if all_wait else now + timedelta(seconds=turn.lasts)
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
        relevant |= Q(alert__episode=alert.episode_id, alert__state=State.REPLACED)
    calls = Delivery.objects.filter(relevant, contact__in=contacts, channel=ChannelName.VOICE)
    lately = Q(status=Delivery.Status.QUEUED) | Q(attempted_at__gt=now - 4 * _CALL_GAP)
    recent = calls.filter(lately, topic=Delivery.Topic.ALERT)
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
    """The contacts who cannot go or are there, and those whose number Twilio has just refused."""
    refused = Obstacle.objects.filter(
        contact__patient=alert.patient_id, channel=ChannelName.VOICE, since__gte=alert.created_at
    )
    said = _who_said(alert, Response.Answer.CANNOT_GO, Response.Answer.WITH_THEM)
    return said | set(refused.values_list("contact", flat=True))


def _declined(alert: Alert) -> set[int]:
    return _who_said(alert, Response.Answer.CANNOT_GO)


def _who_said(alert: Alert, *answers: str) -> set[int]:
    latest = dict(alert.responses.exclude(contact=None).values_list("contact", "answer"))
    return {contact for contact, answer in latest.items() if answer in answers}
