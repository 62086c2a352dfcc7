"""Enrolling thousands of simulated patients at once, each as ``ictal enroll`` would."""

from collections.abc import Iterable

from django.db import transaction

from alerts.escalation import schedule
from alerts.models import Contact, Person, Plan, Step
from benchmarks.capacity.load import Login
from biosignals.detector import Model
from biosignals.detectors import DEFAULT_DETECTOR
from core import sql
from detection.models import DetectorSetting, TrainedModel
from devices import broker
from devices.models import Device
from patients.models import Patient

_PASSWORD = "bench"


def enrol(count: int) -> list[Login]:
    """Patients with two contacts and the default plan. Returns once the broker admits them."""
    devices = _create(count)
    sql.run("ANALYZE", {})  # as autovacuum would have, had they been enrolled over time
    broker.reload()
    if not broker.wait_until_accepted(devices[-1].username, _PASSWORD, 120):
        raise RuntimeError("the broker did not admit the wearers")
    return [Login(device.username, _PASSWORD, device.topic) for device in devices]


@transaction.atomic
def _create(count: int) -> list[Device]:
    """Outside a transaction, the checks would find thousands of patients who have no contact."""
    patients = Patient.objects.bulk_create(
        Patient(name=f"Simulated {number}", simulated=True) for number in range(count)
    )
    add_contacts(
        Contact(patient=patient, name=f"Contact {n}", phone=phone_of(patient.pk, n), position=n)
        for patient in patients
        for n in (1, 2)
    )
    plans = Plan.objects.bulk_create(Plan(patient=patient, name="Default") for patient in patients)
    Step.objects.bulk_create(
        step for plan in plans for step in schedule.usual_steps(Step.Whom.IN_TURN, plan)
    )
    hashed = broker.hash_password(_PASSWORD)
    return Device.objects.bulk_create(
        Device(patient=patient, name="Watch", username=f"d{patient.pk}", password_hash=hashed)
        for patient in patients
    )


def add_contacts(unsaved: Iterable[Contact]) -> None:
    """Save many contacts at once, each with a person of their own."""
    contacts = list(unsaved)
    people = Person.objects.bulk_create(Person(**contact.details) for contact in contacts)
    for contact, person in zip(contacts, people, strict=True):
        contact.person = person
    Contact.objects.bulk_create(contacts)


def phone_of(patient_id: int, position: int = 1) -> str:
    """A number that only the stand-in will ever see: no real one has the area code 555."""
    return f"+1555{position}{patient_id:06}"


def give_everyone(model: Model) -> None:
    """A copy of a model for each patient, alerting in place of the default detector."""
    ids, name = list(Patient.objects.values_list("pk", flat=True)), model["detector"]
    TrainedModel.objects.bulk_create(
        TrainedModel(patient_id=pk, detector=name, data=model, state="live") for pk in ids
    )
    DetectorSetting.objects.bulk_create(
        DetectorSetting(patient_id=pk, detector=detector, mode=mode)
        for pk in ids
        for detector, mode in ((name, "alert"), (DEFAULT_DETECTOR, "off"))
    )
