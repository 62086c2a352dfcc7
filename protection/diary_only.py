"""Patients who keep only a diary. Having no device is no fault for them, until one connects."""

from datetime import datetime

from django.db.models import Exists, OuterRef

from alerts.escalation import all_clears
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
    )
    found = set()
    for pk, has_device, has_faults in marked.values_list("pk", "has_device", "has_faults"):
        if has_device:
            if Patient.objects.filter(pk=pk, diary_only=True).update(diary_only=False):
                audit.record(None, pk, "change", "a device connected", {"diary_only": True})
            continue
        found.add(pk)
        if has_faults:
            with patient_lock(pk, Part.ALERTS):
                faults.filter(patient=pk, closed_at=None, clear_since=None).update(clear_since=now)
                faults.filter(patient=pk, closed_at=None).update(closed_at=now)
                # An all-clear would say that the patient is watched again, which is not so.
                all_clears.mark_told(list(faults.filter(patient=pk)), now)
    return found
