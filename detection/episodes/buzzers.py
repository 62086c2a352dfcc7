"""Telling a wearer's devices to sound a warning or an alarm, and to stop."""

from datetime import datetime, timedelta

from django.db.models import QuerySet
from django.utils import timezone

from biosignals.detector import Level
from core import sql
from core.transactions import brief_transaction
from detection.models import Buzzer
from devices import downlink
from devices.models import Device

#: A buzzer stops this long after the last reason for it, even if the data has stopped too.
LAPSE = timedelta(seconds=60)
BRIEFLY = timedelta(seconds=5)

# This is one statement, because it is run for every window of a seizure.
_SOUND = f"""
WITH cause AS (
    SELECT %(level)s::smallint AS level, %(reason)s::text AS reason WHERE NOT ({{unless}})
), sounded AS (
    INSERT INTO detection_buzzer (patient_id, drill, from_event, level, reason, until)
    SELECT %(patient)s, %(drill)s, %(from_event)s, level, reason, %(until)s
    FROM cause WHERE level > 0
    ON CONFLICT (patient_id, drill, from_event) DO UPDATE
    SET level = excluded.level, reason = excluded.reason, until = excluded.until
    RETURNING 1
), stopped AS (
    DELETE FROM detection_buzzer USING cause WHERE cause.level = 0
        AND patient_id = %(patient)s AND drill = %(drill)s AND from_event = %(from_event)s
    RETURNING 1
), loudest AS (
    SELECT level, reason FROM cause UNION ALL SELECT level, reason FROM detection_buzzer
    WHERE patient_id = %(patient)s AND drill = %(drill)s AND from_event <> %(from_event)s
    ORDER BY level DESC LIMIT 1
), wanted AS (
    SELECT device.id AS device_id, (ARRAY{[level.name.lower() for level in Level]})[level + 1]
        AS state, loudest.reason
    FROM devices_device device, loudest
    WHERE patient_id = %(patient)s AND drill = %(drill)s AND revoked_at IS NULL
        AND EXISTS (SELECT FROM cause)
        -- This makes Postgres lock the buzzer before the outboxes, as `_stop` does.
        AND (SELECT count(*) FROM sounded) + (SELECT count(*) FROM stopped) >= 0
), {downlink.SET_STATES}
SELECT 1 FROM cause
"""
_ALWAYS = _SOUND.format(unless="false")
_UNLESS_CANCELLED = _SOUND.format(
    unless="""
    EXISTS (
        SELECT FROM devices_deviceevent event JOIN devices_device device ON device.id = device_id
        WHERE patient_id = %(patient)s AND event.kind = 'cancel' AND at >= %(since)s
    ) OR EXISTS (
        SELECT FROM detection_cue JOIN detection_episode episode ON episode.id = episode_id
        WHERE patient_id = %(patient)s AND kind = 'cancel' AND at >= %(since)s
    )"""
)


def sound(
    patient_id: int,
    drill: bool,
    level: Level,
    reason: str,
    lasts: timedelta = LAPSE,
    from_event: bool = False,
    unless_cancelled_since: datetime | None = None,
) -> bool:
    """Set the level that the detectors, or an event, call for. Devices are told the higher.

    Returns False, and does nothing, if there is any cancel since ``unless_cancelled_since``.
    """
    cause = {"patient": patient_id, "drill": drill, "from_event": from_event}
    wanted = {"level": int(level), "reason": reason, "until": timezone.now() + lasts}
    statement = _UNLESS_CANCELLED if unless_cancelled_since else _ALWAYS
    return bool(sql.run(statement, cause | wanted | {"since": unless_cancelled_since}))


def silence(patient_id: int, drill: bool, events_too: bool = True) -> None:
    """Stop the buzzers. A detector that goes on alarming sounds them again."""
    own = Buzzer.objects.filter(patient_id=patient_id, drill=drill)
    _stop(own if events_too else own.filter(from_event=False))


def stop_expired() -> None:
    """Stop the buzzers whose time has run out."""
    _stop(Buzzer.objects.filter(until__lte=timezone.now()))


def _stop(buzzers: QuerySet[Buzzer]) -> None:
    for patient_id, drill in set(buzzers.values_list("patient_id", "drill")):
        with brief_transaction():
            buzzers.filter(patient_id=patient_id, drill=drill).delete()
            _tell(patient_id, drill)


def _tell(patient_id: int, drill: bool) -> None:
    loudest = Buzzer.objects.filter(patient_id=patient_id, drill=drill).order_by("-level").first()
    level, reason = (Level(loudest.level), loudest.reason) if loudest else (Level.OK, "")
    devices = Device.objects.filter(patient_id=patient_id, drill=drill, revoked_at=None)
    downlink.set_state(devices.values_list("pk", flat=True), level.name.lower(), reason)
