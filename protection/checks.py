"""One pass over every patient: find the faults, and note who is being monitored."""

from collections import defaultdict
from datetime import datetime, timedelta

from django.utils import timezone

from core import work
from detection.models import DetectorSetting
from detection.pipeline import failures, proof
from detection.tuning import setups
from devices import wire
from devices.models import DeviceEvent, Refusal
from devices.storage import deferred, pending
from patients import faults, liveness, monitoring
from patients.models import Fault
from protection import diary_only
from protection.assessment import KINDS, judge
from protection.evidence import Evidence
from protection.inspection import Inspection, inspect, summaries

#: A fault that a device reported stands for this long, unless it is reported again.
_REPORT_STANDS = timedelta(minutes=2)
_BEHIND = _SHORT_BREAK = timedelta(seconds=30)


class Checks:
    """The protection checks. Their state is only a cache: a new instance finds the same faults."""

    def __init__(self) -> None:
        self._inspections: dict[int, Inspection] = defaultdict(Inspection)
        self._unproved_since: dict[int, datetime] = {}
        #: Since when ingest has worked with only short breaks, and when that was last seen.
        self._listening: tuple[datetime, datetime] | None = None

    def run(self) -> None:
        now = timezone.now()
        # This is read first, so that a device which is taken back meanwhile does not seem silent.
        before = now - _BEHIND
        deferred_since = {d.patient_id: d.since for d in deferred.devices() if d.since < before}
        devices = summaries()
        work.allow_for_kept(len(devices))
        if unwatched := diary_only.update(now):
            devices = [device for device in devices if device.patient_id not in unwatched]
        evidence = Evidence(
            now=now,
            inspections=self._inspections,
            reported=_reported_faults(now),
            waiting_since=pending.waiting_since(before),
            open_faults=_open_faults(),
            alerting=_alerting_detectors(),
            failing=failures.failing(now),
            unusable=failures.unusable(),
            proofs=proof.of_everyone(),
            unproved_since=self._unproved_since,
            refusals=_refusals(now),
            listening_since=self._listening_since(now),
            deferred_since=deferred_since,
        )
        current = (device for device in devices if device.patient_id not in deferred_since)
        inspect([d for d in current if evidence.is_sending(d)], self._inspections, now)
        by_patient = defaultdict(list)
        for device in devices:
            by_patient[device.patient_id].append(device)
        assessed = {pk: judge(pk, own, evidence) for pk, own in by_patient.items()}
        faults.reconcile(KINDS, (f for one in assessed.values() for f in one.findings), now)
        monitoring.mark_monitored([pk for pk, one in assessed.items() if one.proved], now)
        self._unproved_since = {
            pk: self._unproved_since.get(pk, now)
            for pk, one in assessed.items()
            if one.sending and not one.proved
        }

    def _listening_since(self, now: datetime) -> datetime | None:
        """Short breaks do not count, or an ingest that keeps restarting would excuse silence."""
        if (since := liveness.working_since("ingest")) is None:
            return None
        if self._listening and now - self._listening[1] <= _SHORT_BREAK:
            since = min(since, self._listening[0])
        self._listening = since, now
        return since


def _reported_faults(now: datetime) -> dict[int, str]:
    reports = DeviceEvent.objects.filter(kind=DeviceEvent.Kind.FAULT, at__gt=now - _REPORT_STANDS)
    return dict(reports.order_by("at").values_list("device_id", "reason"))


def _refusals(now: datetime) -> dict[int, Refusal]:
    """Each device's latest refusal, if it is recent."""
    recent = Refusal.objects.filter(at__gt=now - _REPORT_STANDS)
    recent = recent.exclude(reason__startswith=wire.IGNORED)
    latest = recent.order_by("device_id", "-at", "-id").distinct("device_id")
    return {refusal.device_id: refusal for refusal in latest}


def _open_faults() -> dict[int, list[Fault]]:
    found = defaultdict(list)
    for fault in Fault.objects.filter(kind__in=KINDS, closed_at=None, clear_since=None):
        found[fault.patient_id].append(fault)
    return found


def _alerting_detectors() -> dict[int | None, list[setups.Setup]]:
    """The alerting detectors of patients with their own settings, and under None the default."""
    own = set(DetectorSetting.objects.order_by().values_list("patient_id", flat=True))
    running = [(None, setups.Choices().running()), *setups.running_by_patient(own).items()]
    return {pk: [setup for setup in all_ if not setup.silent] for pk, all_ in running}
