"""Inspecting the latest stored windows of each device that is sending, every few seconds."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from core import sql
from core.times import to_datetime
from core.transactions import isolated
from devices.models import Window
from devices.storage import windows
from protection import sample_rate
from protection.sensors import SensorHistory, SensorProblem

log = logging.getLogger(__name__)

_NEVER = to_datetime(0)
_EVERY = timedelta(seconds=9)
_AROUND = timedelta(minutes=15)
#: With more devices than this, each is inspected less often.
_MOST_AT_ONCE = 400
#: A pulse that is no longer sent at all is reported as missing for this many seconds.
_PULSE_REMEMBERED = 12 * 3600

_COLUMNS = ("device_id", "start", "end", "kinds", "received_at", "data")
_SUMMARIES = """
SELECT signals::text, id, patient_id, name, revoked_at, detects_itself, last_seen, last_live,
    battery, clock_offset, noted.*
FROM devices_device, jsonb_to_record(timeline) AS noted (
    clockless bool, could_see bool, first_at float8, reported_at float8, sampled_at float8,
    window_seconds float8
)
WHERE drill = %(drill)s AND last_seen IS NOT NULL AND id = coalesce(%(only)s, id) ORDER BY id
"""
_LATEST = """
SELECT w.* FROM unnest(%(ids)s::bigint[], %(live)s::timestamptz[]) AS d (id, live), LATERAL (
    SELECT device_id, start, "end", kinds, received_at, data FROM devices_window
    WHERE device_id = d.id AND NOT future
        AND start BETWEEN d.live - interval '10 minutes' AND d.live + interval '1 minute'
    ORDER BY start DESC LIMIT 3
) w ORDER BY w.start
"""


@dataclass(slots=True, eq=False)
class DeviceSummary:
    """What the checks read of a Device and its timeline. Model instances would be too slow."""

    signals: dict[str, float]
    id: int
    patient_id: int
    name: str
    revoked_at: datetime | None
    detects_itself: bool
    last_seen: datetime
    last_live: datetime | None
    battery: float | None
    clock_offset: float
    clockless: bool | None
    could_see: bool | None
    first_at: float | None
    reported_at: float | None
    sampled_at: float | None
    window_seconds: float | None

    @property
    def last_data(self) -> datetime | None:
        """When it last sent what its patient's protection depends on."""
        if not self.detects_itself:
            return self.last_live
        if self.first_at is None:  # It has not been heard since the upgrade.
            return self.last_seen
        return to_datetime(self.reported_at) if self.reported_at else None


def summaries(drill: bool = False, only: int | None = None) -> list[DeviceSummary]:
    """The real devices, or those for drills, that have been heard from: all, or ``only`` one."""
    rows = sql.run(_SUMMARIES, {"drill": drill, "only": only})
    return [DeviceSummary(sql.from_json(signals), *row) for signals, *row in rows]


@dataclass
class Inspection:
    """What was found in one device's windows when they were last inspected."""

    at: datetime = _NEVER
    sensors: SensorHistory = field(default_factory=SensorHistory)
    problems: list[SensorProblem] = field(default_factory=list)
    wrong_rate: sample_rate.WrongRate | None = None

    @property
    def done(self) -> bool:
        return self.at > _NEVER


def inspect(sending: Sequence[DeviceSummary], found: dict[int, Inspection], now: datetime) -> None:
    """Bring ``found`` up to date for the devices that are due to be inspected."""
    due = [device for device in sending if now - found[device.id].at >= _EVERY]
    due = sorted(due, key=lambda device: found[device.id].at)[:_MOST_AT_ONCE]
    live = [d.last_live or d.last_seen for d in due]
    latest = defaultdict(list)
    for row in sql.run(_LATEST, {"ids": [d.id for d in due], "live": live}) if due else ():
        latest[row[0]].append(Window(**dict(zip(_COLUMNS, row, strict=True))))
    for device in due:
        found[device.id].at = now
        if latest[device.id]:
            with isolated(log, "The windows of device %s cannot be inspected", device.id):
                _inspect_one(device, latest[device.id], found[device.id])


def _inspect_one(device: DeviceSummary, latest: list[Window], inspection: Inspection) -> None:
    signals = [signal for window in latest for signal in window.signals()]
    last, sent = latest[-1], set(device.signals)
    if last.end.timestamp() - inspection.sensors.usable.get("hr", 0) < _PULSE_REMEMBERED:
        sent.add("hr")
    inspection.problems = inspection.sensors.examine(
        signals,
        sent,
        lambda start, end: windows.read(
            device.id, to_datetime(start), to_datetime(end), joined=False
        ),
    )
    before, inspection.wrong_rate = inspection.wrong_rate, None
    if before or sample_rate.looks_wrong(latest):
        # Windows that claim too much time are dated well before and after their arrival.
        around = windows.overlapping(device.id, last.start - _AROUND, last.end + _AROUND)
        since = last.received_at - timedelta(seconds=sample_rate.SECONDS)
        recent = list(around.filter(received_at__gte=since)) or latest
        inspection.wrong_rate = sample_rate.wrong_rate(recent)
        if before and before.grave and sample_rate.is_still_wrong(recent):
            inspection.wrong_rate = before
