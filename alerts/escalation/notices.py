"""Messages that are not about a seizure: faults, tests, and a location."""

from datetime import datetime, timedelta
from math import inf
from typing import Any

from django.core.exceptions import ValidationError
from django.db.models import Exists, OuterRef, Q
from django.utils import timezone
from django.utils.translation import gettext as _

from alerts.delivery import carriers, outbox, readiness
from alerts.duty import gaps
from alerts.escalation import all_clears, codes, engine, schedule
from alerts.escalation.machine import Event
from alerts.models import Alert, Contact, Delivery
from core.locks import Part, patient_lock
from devices.models import Device
from patients import faults, places, uptime
from patients.access import name_of
from patients.models import Fault, Patient

#: A contact gets at most one test in this time, and a patient's location is sent at most once.
_LEAST_INTERVAL = timedelta(minutes=1)


def faults_to_tell(now: datetime, at_least: float = inf) -> list[Fault]:
    """The faults that need a notice now, oldest first: all of them, or ``at_least`` so many."""
    own = {"patient": OuterRef("patient")}
    heard = Device.objects.filter(**own, drill=False, last_seen__isnull=False)
    # While a patient's first device is being set up, only what it sends is worth a notice.
    of_its_data = ~Q(kind__in=[Fault.Kind.NO_DATA, *Fault.SENDING_KINDS])
    of_the_rota = Q(kind=Fault.Kind.NO_DUTY)
    is_early = of_the_rota & Q(patient__group__in=gaps.being_set_up(now))
    worth_it = (Q(Exists(heard)) | of_its_data | of_the_rota) & ~is_early
    found: list[Fault] = []
    for some in faults.needing_notice(now, worth_it):
        found += uptime.without_side_effects(some, now) if some else []
        if len(found) >= at_least:
            break
    return found


def give_notice(fault: Fault, now: datetime) -> None:
    """Tell of a fault once, and once more if it later stops the watching. Needs the lock."""
    if not Fault.objects.filter(pk=fault.pk, noticed_at=None).update(noticed_at=now):
        return
    if fault.alerts.exclude(state=Alert.State.REPLACED).count() > 1:
        return
    for earlier in fault.alerts.all():
        engine.apply(earlier, Event.CLOSE, now)
    patient = fault.patient
    alert = _notice_of(fault, now)
    # Calling about a fault of sending would be of no use, since the call could not get through.
    lost = fault.severity == Fault.Severity.UNPROTECTED and fault.kind not in Fault.SENDING_KINDS
    if lost and patient.call_when_lost_at_night and patient.is_night(now):
        engine.apply(alert, Event.RING, now)
        return
    if fault.kind in (Fault.Kind.TWILIO, Fault.Kind.MODEM) and readiness.phone_problem():
        _tell_without_phones(alert, now)
    elif fault.kind == Fault.Kind.NO_DUTY:
        # Those who are off duty are the ones who can fill the gap, and who are rung if none does.
        for contact in patient.contacts.exclude(staff=None):
            outbox.tell(alert, contact, now)
    else:
        outbox.send_notice(alert, now)
    for webhook in patient.webhooks.all():
        outbox.tell(alert, webhook, now)


def give_last_notice(fault: Fault, now: datetime) -> Alert:
    """Tell of a fault after which the server can send nothing more. Needs the patient's lock.

    Nothing would repeat a call or take its answer, so those who would be rung are rung at once.
    """
    alert, patient = _notice_of(fault, now), fault.patient
    rings = patient.call_when_lost_at_night and patient.is_night(now)
    # Nor could anything tell the next shift.
    now_told = schedule.for_notices(patient)
    for contact in dict.fromkeys([*now_told, *schedule.soon_on_duty(patient)]):
        if rings and contact in now_told:
            for channel in contact.addresses:
                outbox.queue(alert, contact, channel, now)
        else:
            outbox.tell(alert, contact, now)
    for webhook in patient.webhooks.all():
        outbox.tell(alert, webhook, now)
    return alert


def send_test(contact: Contact, user: Any = None) -> Alert:
    """Send a test by every channel that a contact takes. Answering it confirms the contact."""
    with patient_lock(contact.patient_id, Part.ALERTS):
        now = timezone.now()
        tests = contact.deliveries.filter(alert__kind=Alert.Kind.TEST, attempt=1)
        lately = tests.filter(created_at__gt=now - _LEAST_INTERVAL)
        addresses = set(contact.addresses.values())
        # An address that has just been corrected can be tested at once.
        is_new = addresses - set(lately.values_list("address", flat=True))
        if not is_new and lately.exclude(status=Delivery.Status.FAILED).exists():
            raise ValidationError(_("%s was sent a test less than a minute ago.") % contact.name)
        alert = contact.patient.alerts.create(
            kind=Alert.Kind.TEST,
            state=Alert.State.NOTICE,
            sender=name_of(user) if user else "",
            code=codes.free_code(contact.patient_id, now),
        )
        for channel in contact.addresses:
            for carrier in carriers.for_a_test(channel, contact):
                outbox.queue(alert, contact, channel, now, carrier=carrier)
    return alert


def send_location(patient: Patient, user: Any) -> Alert:
    """Send the last known position, with its age if it is stale, to the family and carers."""
    with patient_lock(patient.pk, Part.ALERTS):
        now = timezone.now()
        if places.whereabouts(patient, now) is None:
            raise ValidationError(_("No location is known yet."))
        if not patient.contacts.exists():
            raise ValidationError(_("There is no contact to send it to."))
        if patient.alerts.filter(
            kind=Alert.Kind.LOCATION, created_at__gt=now - _LEAST_INTERVAL
        ).exists():
            raise ValidationError(_("The location was sent less than a minute ago."))
        alert = patient.alerts.create(
            kind=Alert.Kind.LOCATION, state=Alert.State.NOTICE, sender=name_of(user)
        )
        outbox.send_notice(alert, now)
    return alert


def _notice_of(fault: Fault, now: datetime) -> Alert:
    alert = Alert(
        patient=fault.patient,
        kind=Alert.Kind.FAULT,
        state=Alert.State.NOTICE,
        fault=fault,
        reason=fault.detail,
        happened_at=fault.since,
    )
    if fault.stops_monitoring:
        all_clears.overtake(alert, now)
    alert.save()
    return alert


def _tell_without_phones(alert: Alert, now: datetime) -> None:
    for contact in schedule.for_notices(alert.patient):
        for channel in contact.addresses.keys() - set(carriers.CHANNELS):
            outbox.queue(alert, contact, channel, now)
