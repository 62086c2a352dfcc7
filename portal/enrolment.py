"""Enrols a patient with contacts, a device and a default plan, in one transaction."""

from collections.abc import Sequence
from dataclasses import dataclass
from secrets import token_hex
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import NON_FIELD_ERRORS, ValidationError
from django.db import transaction
from django.db.models import Model
from tzlocal import get_localzone_name

from alerts.duty import staffing
from alerts.escalation import plans
from alerts.models import Contact
from devices import credentials
from devices.models import Device
from devices.sensor_logger import addresses
from patients import access, audit, tokens
from patients.models import Group, Patient, Role
from patients.models.patient import time_zones

MAY_NOT = (
    "Only a doctor or an administrator may add a patient, or the manager of a house or a ward. "
    "To add one to a group, you must manage that group."
)


@dataclass(frozen=True)
class Enrolment:
    """A new patient and device. Its password and address are not stored, so show them now."""

    patient: Patient
    device: Device
    password: str
    sensor_logger_url: str


@transaction.atomic
def enroll(
    name: str,
    contacts: Sequence[tuple[str, str]] = (),
    time_zone: str = "UTC",
    simulated: bool = False,
    device_name: str = "Wearable",
    detects_itself: bool = False,
    **details: Any,
) -> Enrolment:
    """Enrol a patient with a device. ``details`` are further fields of the patient."""
    patient = add_patient(name, contacts, time_zone=time_zone, simulated=simulated, **details)
    device, password = credentials.issue(patient, device_name, detects_itself=detects_itself)
    return Enrolment(patient, device, password, addresses.renew(device))


@transaction.atomic
def add_patient(name: str, contacts: Sequence[tuple[str, str]], **details: Any) -> Patient:
    """Add a patient. ``contacts`` are (name, phone), in the order in which they are called."""
    patient = Patient(name=name.strip(), **details)
    _save(patient, "Patient")
    for position, (contact_name, phone) in enumerate(contacts, 1):
        contact = Contact(patient=patient, name=contact_name, phone=phone, position=position)
        _save(contact, f"Contact {position}")
    plans.create_default(patient)
    return patient


@transaction.atomic
def add_patient_as(user: User, group: Group | None, name: str, **details: Any) -> Patient:
    """Add a patient for a user whom ``access.may_enrol`` allows, in ``group`` if one is given."""
    if group:
        details.setdefault("time_zone", group.time_zone)
    patient = add_patient(name, (), **details)
    join_if_doctor(user, patient)
    if group:
        staffing.admit(user, group, patient)
    return patient


def join_if_doctor(user: User, patient: Patient) -> None:
    """Put a doctor on the team of a patient whom they have enrolled, or they could not see them."""
    if user.is_staff and not access.is_administrator(user):
        patient.team.create(user=user, role=Role.DOCTOR)


def _save(row: Model, title: str) -> None:
    try:
        row.full_clean()
    except ValidationError as error:
        field, messages = next(iter(error.message_dict.items()))
        where = title if field == NON_FIELD_ERRORS else f"{title}, {field.replace('_', ' ')}"
        raise ValidationError(f"{where}: {' '.join(messages)}") from None
    row.save()


@transaction.atomic
def family_token(patient: Patient) -> str:
    """Add a family account with no password to the care team, and return an API token for it."""
    user = User.objects.create_user(f"family-{patient.pk}-{token_hex(3)}")
    patient.team.create(user=user, role=Role.FAMILY)
    audit.record(None, patient.pk, "change", f"enrolled, with a token for {user.username}")
    return tokens.issue(user, "Enrolment")


def parse_contact(text: str) -> tuple[str, str]:
    """Split ``NAME=PHONE``."""
    name, _, phone = text.rpartition("=")
    if not name.strip() or not phone.strip():
        raise ValidationError("Write each contact as NAME=PHONE, such as Efua=+12025550143.")
    return name.strip(), phone.strip()


def local_time_zone() -> str:
    """This machine's zone, which on a family's own server is the patient's too."""
    try:
        name = get_localzone_name()
    except LookupError:
        return "UTC"
    return name if name in time_zones() else "UTC"
