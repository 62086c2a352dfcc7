"""Making a phone one of a patient's devices, by a code that works once.

A code is signed, and names the username that its phone will get. Usernames are unique, so a code
can make only one device, and one that is never scanned leaves nothing behind.
"""

import secrets
from datetime import timedelta

from django.contrib.auth.models import User
from django.core import signing
from django.db import IntegrityError, transaction
from django.db.models import QuerySet

from biosignals.errors import BadInput
from devices import credentials
from devices.models import Device
from patients import access, audit
from patients.models import Patient

LIFETIME = timedelta(minutes=10)
PREFIX = "phone-"
_SALT = "backend.phone.pairing"


def phones() -> QuerySet[Device]:
    """The phones that are paired now."""
    return Device.objects.filter(username__startswith=PREFIX, revoked_at=None)


def offer(user: User, patient: Patient, drill: bool) -> str:
    """Make a pairing code, which anyone who holds it can use once."""
    audit.record(user, patient.pk, "change", "made a code for pairing a phone")
    return signing.dumps([user.pk, patient.pk, drill, secrets.token_hex(5)], salt=_SALT)


@transaction.atomic
def claim(code: str, former: Device | None = None) -> tuple[Device, str]:
    """Exchange a code for a new device and its password.

    ``former`` is the device that this phone was paired as until now, if any.
    """
    try:
        user_id, patient_id, drill, name = signing.loads(code, salt=_SALT, max_age=LIFETIME)
    except signing.SignatureExpired:
        raise BadInput("This code has expired. Make a new one.") from None
    except signing.BadSignature:
        raise BadInput("This link is incomplete. Scan the code again.") from None
    user = User.objects.filter(pk=user_id).first()
    patient = access.visible_patients(user).filter(pk=patient_id).first() if user else None
    if user is None or patient is None:
        raise BadInput("Whoever made this code is no longer on the care team.")
    title = "Practice phone" if drill else "Phone"
    try:
        device, password = credentials.issue(patient, title, username=PREFIX + name, drill=drill)
    except IntegrityError:
        raise BadInput("This code has been used. Make a new one.") from None
    audit.record(user, patient.pk, "change", f"device {device.pk}: paired")
    if former and former.username.startswith(PREFIX):
        unpair(None, former)  # Otherwise it would be reported as silent for ever.
    return device, password


def unpair(user: User | None, device: Device) -> None:
    """Revoke a phone's credentials. What it has already sent is kept."""
    credentials.revoke(device)
    audit.record(user, device.patient_id, "change", f"device {device.pk}: unpaired")
