"""Patients who keep only a diary. Having no device is no fault for them, until one connects."""

from datetime import datetime

from django.db.models import Exists, OuterRef, QuerySet

from alerts.delivery import outbox
from alerts.escalation import all_clears
from alerts.models import Alert
from core.locks import Part, patient_lock
from devices.models import Device
from patients import audit
from patients.models import Fault, Patient
from patients.models.patient import IN_USE
from protection.assessment import KINDS

_OF_WATCHING = (*KINDS, Fault.Kind.LINK, Fault.Kind.SERVER, Fault.Kind.NO_CONTACT)


def update(now: datetime) -> set[int]:
    """Unmark those whose device has connected, close the others' faults, and return the others."""
    own = {"patient": OuterRef("pk")}
    faults = Fault.objects.filter(kind__in=_OF_WATCHING, all_clear_at=None)
    marked = Patient.objects.filter(diary_only=True).annotate(
        has_device=Exists(Device.objects.filter(IN_USE, **own)),
        has_faults=Exists(faults.filter(**own)),
        untold=Exists(_given_up_untold().filter(**own)),
    )
    found = set()
    rows = marked.values_list("pk", "has_device", "has_faults", "untold")
    for pk, has_device, has_faults, untold in rows:
        if has_device:
            _unmark(pk)
            continue
        found.add(pk)
        if untold:
            _send_notice(pk, now)
        if has_faults:
            with patient_lock(pk, Part.ALERTS):
                faults.filter(patient=pk, closed_at=None, clear_since=None).update(clear_since=now)
                faults.filter(patient=pk, closed_at=None).update(closed_at=now)
                # An all-clear would say that the patient is watched again, which is not so.
                all_clears.mark_told(list(faults.filter(patient=pk)), now)
    return found


def _unmark(patient_id: int) -> None:
    for patient in Patient.objects.filter(pk=patient_id, diary_only=True):
        patient.diary_only = False
        patient.save(update_fields=["diary_only"])
        audit.record(None, patient_id, "change", "a device connected", {"diary_only": True})


def _given_up_untold() -> QuerySet[Device]:
    """The devices that were once relied on, and were revoked after the last such notice."""
    notices = Alert.objects.filter(kind=Alert.Kind.DIARY_ONLY, patient=OuterRef("patient"))
    told = Exists(notices.filter(created_at__gte=OuterRef("revoked_at")))
    return (
        Device.objects.filter(~told, drill=False).exclude(last_seen=None).exclude(revoked_at=None)
    )


def _send_notice(patient_id: int, now: datetime) -> None:
    """Say once that the watching is over, since the fault that would have said so is closed."""
    with patient_lock(patient_id, Part.ALERTS):
        untold = _given_up_untold().filter(patient=patient_id)
        if revoked := list(untold.values_list("revoked_at", flat=True)):
            # Another machine's clock may be ahead, and must not make the notice repeat.
            at = max(now, *filter(None, revoked))
            kind, state = Alert.Kind.DIARY_ONLY, Alert.State.NOTICE
            notice = Alert.objects.create(
                patient_id=patient_id, kind=kind, state=state, created_at=at
            )
            outbox.send_notice(notice, now)
