"""Erasing a patient: every row, every window, and their devices' credentials."""

import logging
import time
from collections.abc import Collection

from django.contrib import admin
from django.contrib.admin.models import LogEntry
from django.contrib.admin.options import get_content_type_for_model
from django.contrib.auth.hashers import UNUSABLE_PASSWORD_PREFIX
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.db import IntegrityError, OperationalError, transaction
from django.db.models import Q
from paho.mqtt.client import MQTTMessage, MQTTMessageInfo

from alerts.duty import staffing
from biosignals import BadInput
from devices import broker, credentials, mqtt
from devices.models import DeferredMessage, Device, PendingWindow, Window
from patients import access, audit
from patients.models import AuditEntry, Membership, Patient
from portal.accounts import invitations

log = logging.getLogger(__name__)

_BATCH = 5000
_BROKER_SECONDS = 5
_ATTEMPTS = 3


def may_erase(user: access.Visitor, patient: Patient) -> bool:
    """Whether the user may remove everyone on the care team. Family may not, if it has a doctor."""
    roles = invitations.roles_managed_by(user, patient)
    return bool(roles) and not patient.team.exclude(role__in=roles).exists()


def erase(user: access.Visitor, patient: Patient, name: str) -> None:
    """Erase a patient. ``name`` must match theirs, as a guard against erasing the wrong one.

    If this is interrupted, it can be run again.
    """
    if not may_erase(user, patient):
        raise PermissionDenied("Only this patient's doctor or an administrator can erase them.")
    if name.casefold().split() != patient.name.casefold().split():
        raise BadInput("That is not this patient's name. Nothing was erased.")
    devices = list(patient.devices.all())
    for device in devices:
        credentials.revoke(device)
    ids = [device.pk for device in devices]
    _delete_windows(ids)
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            _delete_rows(user, patient.pk)
            break
        except (IntegrityError, OperationalError):  # A worker added a row, or caused a deadlock.
            if not attempts_left:
                raise
    # Windows have no foreign key constraint, so ingest may have stored a last batch meanwhile.
    _delete_windows(ids)
    _clear_retained(devices)


def _clear_retained(devices: Collection[Device]) -> None:
    """Make the broker forget the devices' retained messages: parameters and feeds' last values.

    MQTT clears a retained message when an empty one is published to its topic.
    """

    def clear(topic: str) -> None:
        sent.append(client.publish(topic, qos=1, retain=True))

    def on_message(_client: object, _data: object, message: MQTTMessage) -> None:
        if message.retain:
            clear(message.topic)

    sent: list[MQTTMessageInfo] = []
    try:
        client = mqtt.connect("eraser", persistent=False)
        client.on_message = on_message
        client.reconnect()
        for device in devices:
            client.subscribe([(f"{device.username}/#", 0), (f"{device.topic}/#", 0)])
            # The broker acknowledges this only after it has sent every retained message.
            clear(f"{device.topic}/down")
        deadline = time.monotonic() + _BROKER_SECONDS
        while not all(message.is_published() for message in sent):
            if client.loop(0.1) or time.monotonic() > deadline:
                raise ConnectionError
        client.disconnect()
    except (BadInput, OSError, RuntimeError):
        log.warning("The broker could not be told to forget an erased device's last messages")


def _delete_windows(device_ids: Collection[int]) -> None:
    """Delete in batches, each a short transaction, since there may be millions of windows."""
    for queue in (DeferredMessage, PendingWindow):
        queue.objects.filter(device_id__in=device_ids).delete()
    for device_id in device_ids:
        rest = Window.objects.filter(device_id=device_id)
        while edge := rest.order_by("start").values_list("start", flat=True)[_BATCH : _BATCH + 1]:
            rest.filter(start__lte=edge[0]).delete()
            rest = Window.objects.filter(device_id=device_id, start__gt=edge[0])
        rest.delete()


@transaction.atomic
def _delete_rows(user: access.Visitor, patient_id: int) -> None:
    _delete_admin_log(patient_id)
    # Accounts that have no password, and exist only to hold this patient's API token, go too.
    elsewhere = Membership.objects.exclude(patient=patient_id).values("user")
    holders = User.objects.filter(
        memberships__patient=patient_id,
        password__startswith=UNUSABLE_PASSWORD_PREFIX,
        is_staff=False,
        is_superuser=False,
    ).exclude(Q(pk__in=elsewhere) | Q(group_memberships__group__is_household=False))
    audit.record(user, None, AuditEntry.Action.ERASE, f"patient {patient_id}")
    holder_ids = list(holders.values_list("pk", flat=True))
    at_home = Patient.objects.filter(pk=patient_id, group__is_household=True)
    erased = at_home.select_related("group").first()
    Patient.objects.filter(pk=patient_id).delete()
    if erased and erased.group:
        staffing.tidy_household(erased.group, erased.name)
    User.objects.filter(pk__in=holder_ids).delete()
    broker.reload()


def _delete_admin_log(patient_id: int) -> None:
    """Delete the patient's entries in Django's admin log, which hold names.

    Entries about rows that were deleted earlier are found through the audit trail.
    """
    changes = AuditEntry.objects.filter(patient=patient_id, action=AuditEntry.Action.CHANGE)
    subjects = {subject.partition(":")[0] for subject in changes.values_list("subject", flat=True)}
    changed = [subject.rpartition(" ") for subject in subjects]
    for model in admin.site._registry:
        if path := access.path_to_patient(model._meta.concrete_model or model):
            own = model._base_manager.filter(**{path: patient_id}).values_list("pk", flat=True)
            ids = [
                *map(str, own),
                *(pk for kind, _, pk in changed if kind == model._meta.verbose_name),
            ]
            kind = get_content_type_for_model(model)
            LogEntry.objects.filter(content_type=kind, object_id__in=ids).delete()
