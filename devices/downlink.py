"""Messages to devices, on their ``down`` topic. Any process queues them, and ingest publishes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any

from django.db import connection
from django.db.models import QuerySet
from django.utils import timezone

from devices.models import DUE, Device, Outbox
from devices.storage import refusals

#: The Postgres channel on which ingest hears that something is due.
CHANNEL = "ictal_down"
#: Short enough for a state or a refusal to fit a 256-byte packet, with its topic.
_REASON_BYTES = 160
#: A request to learn resting levels is dropped after this long, as the wearer may no longer be at
#: rest.
_LEARN_LAPSES = timedelta(seconds=30)

Message = dict[str, Any]

#: The end of a ``WITH`` that sets the states in its ``wanted (device_id, state, reason)``. Only a
#: change is sent, and a device with no outbox is already "ok".
SET_STATES = f"""
changed AS (
    INSERT INTO devices_outbox AS outbox
        (device_id, state, reason, state_at, state_due, detectors_due, refusal)
    SELECT device_id, wanted.state, wanted.reason, now(), true, false, ''
    FROM wanted LEFT JOIN devices_outbox old USING (device_id)
    WHERE wanted.state <> 'ok' OR old.state IS NOT NULL ORDER BY device_id
    ON CONFLICT (device_id) DO UPDATE
    SET state = excluded.state, reason = excluded.reason, state_at = now(), state_due = true
    WHERE outbox.state <> excluded.state
    RETURNING pg_notify('{CHANNEL}', '')::text
)
"""
_SET_STATE = f"""
WITH wanted (device_id, state, reason) AS (SELECT unnest(%s::bigint[]), %s::text, %s::text),
{SET_STATES} SELECT 1
"""
# As one statement, this holds no row locked while ingest might freeze.
_TAKE = """
UPDATE devices_outbox outbox
SET state_due = false, detectors_due = false, refusal = '', learn_at = NULL
FROM (SELECT * FROM devices_outbox WHERE device_id = ANY(%s) FOR UPDATE SKIP LOCKED) AS was
WHERE outbox.device_id = was.device_id RETURNING was.*
"""


def set_state(device_ids: Iterable[int], state: str, reason: str = "") -> None:
    """Tell devices to sound a warning or an alarm, or to stop. Repeating a state sends nothing."""
    parameters: list[Any] = [sorted(set(device_ids)), Outbox.State(state).value, reason]
    with connection.cursor() as cursor:
        cursor.execute(_SET_STATE, parameters)


def send_parameters(device_ids: Iterable[int], detectors: Sequence[Mapping[str, Any]]) -> None:
    """Give devices their detectors, each as ``{"name", "parameters", "model", "resting"}``."""
    if _outboxes(list(device_ids)).update(detectors=list(detectors), detectors_due=True):
        _wake_ingest()


def ask_to_learn(device_ids: Iterable[int]) -> None:
    """Have devices that keep resting levels of their own take them now."""
    if _outboxes(list(device_ids)).update(learn_at=timezone.now()):
        _wake_ingest()


def refuse(device: Device, reason: str) -> None:
    """Show in the admin, and tell the device, why what it asked for was not done."""
    refusals.record([(device.pk, reason)], timezone.now().timestamp())
    _outboxes([device.pk]).update(refusal=reason)
    _wake_ingest()


def repeat_parameters(device_ids: Collection[int]) -> None:
    """Send devices their detectors again, since they may have been away when those changed."""
    waiting = Outbox.objects.filter(pk__in=device_ids, detectors__isnull=False)
    if _unlocked(waiting).update(detectors_due=True):
        _wake_ingest()


def due() -> list[tuple[int, str]]:
    """The id and username of each device that has something waiting."""
    waiting = Outbox.objects.filter(DUE)
    return list(waiting.values_list("pk", "device__username"))


def take(device_ids: Collection[int]) -> list[tuple[int, Message]]:
    """The messages that are due for these devices, now marked as sent."""
    messages = []
    for outbox in Outbox.objects.raw(_TAKE, [list(device_ids)]):
        if outbox.state_due:
            messages.append((outbox.pk, state_message(outbox)))
        if outbox.detectors_due:
            messages.append((outbox.pk, parameters_message(outbox)))
        if outbox.refusal:
            messages.append((outbox.pk, refusal_message(outbox.refusal, {})))
        if outbox.learn_at and timezone.now() - outbox.learn_at < _LEARN_LAPSES:
            messages.append((outbox.pk, {"type": "learn"}))
    return messages


def alarmed() -> dict[int, str]:
    """The state of every device that is not "ok"."""
    return dict(Outbox.objects.exclude(state=Outbox.State.OK).values_list("pk", "state"))


def state_message(outbox: Outbox) -> Message:
    """The ``state`` message."""
    return {"type": "state", "state": outbox.state, "reason": _shorten(outbox.reason)}


def parameters_message(outbox: Outbox) -> Message:
    """The ``parameters`` message."""
    return {"type": "parameters", "detectors": outbox.detectors or []}


def refusal_message(reason: str, identity: Mapping[str, Any]) -> Message:
    """The ``refusal`` message. ``identity`` is whatever names the refused message."""
    return {"type": "refusal", "reason": _shorten(reason), **identity}


def _shorten(reason: str) -> str:
    return reason.encode()[:_REASON_BYTES].decode(errors="ignore")


def _outboxes(ids: list[int]) -> QuerySet[Outbox]:
    Outbox.objects.bulk_create([Outbox(device_id=pk) for pk in ids], ignore_conflicts=True)
    return Outbox.objects.filter(pk__in=ids)


def _unlocked(outboxes: QuerySet[Outbox]) -> QuerySet[Outbox]:
    """Leave out rows that a worker holds, since ingest must never wait for one."""
    return Outbox.objects.filter(pk__in=outboxes.select_for_update(skip_locked=True).values("pk"))


def _wake_ingest() -> None:
    with connection.cursor() as cursor:
        cursor.execute(f"NOTIFY {CHANNEL}")
