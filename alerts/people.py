"""People who serve several patients: who may change them, adding them, and ending their alerts."""

from collections.abc import Collection
from typing import Any

from django.db import transaction
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import timezone

from alerts.delivery import lines
from alerts.models import Contact, Person, Staff
from patients import access, audit
from patients.models import Patient

SHARED = (
    "This person also serves patients or a group that you do not manage, so their details are not "
    "yours to change."
)
ON_THE_STAFF = "This contact is on the staff of the patient's group. Its manager can remove them."


def changeable_by(user: access.Visitor) -> QuerySet[Person]:
    """The people whose every patient and group `user` manages. Only these can be shared."""
    if access.is_administrator(user):
        return Person.objects.all()
    patients, groups = access.visible_patients(user), access.visible_groups(user)
    contacts, staff = Contact.objects.filter(staff=None), Staff.objects.all()
    own = Q(pk__in=contacts.filter(patient__in=patients).values("person"))
    own |= Q(pk__in=staff.filter(group__in=groups).values("person"))
    return Person.objects.filter(
        own,
        ~Exists(contacts.filter(person=OuterRef("pk")).exclude(patient__in=patients)),
        ~Exists(staff.filter(person=OuterRef("pk")).exclude(group__in=groups)),
    )


def may_change(user: access.Visitor, person_id: int | None) -> bool:
    """Whether `user` may change a person's details, and see their push topic, which is a secret."""
    return person_id is None or changeable_by(user).filter(pk=person_id).exists()


@transaction.atomic
def serve(person: Person, patient: Patient, **fields: Any) -> Contact:
    """Make a person a contact of a patient, with these fields.

    If the patient has them already under a separate entry, that contact becomes this person's. It
    keeps its place in the order of calling, its steps and its links.
    """
    contacts = list(Contact.objects.filter(patient=patient))
    same = [each for each in contacts if each.person_id == person.pk]
    same += [each for each in contacts if not each.staff_id and _is_same(each, person)]
    if not same:
        return patient.contacts.create(person=person, **fields)
    row = Contact.objects.filter(pk=same[0].pk)
    row.update(person=person, **Person.objects.get(pk=person.pk).details, **fields)
    Person.objects.filter(pk=same[0].person_id, contacts=None, staff=None).delete()
    return row.get()


def _is_same(contact: Contact, person: Person) -> bool:
    # One number may be a whole household's, so the name must agree too.
    has_same_name = contact.name.casefold().split() == person.name.casefold().split()
    return has_same_name and not {*contact.addresses.values()}.isdisjoint(person.addresses.values())


def left_alone(leaving: Collection[Contact]) -> list[Patient]:
    """The patients who would have no contact without these."""
    others = Contact.objects.filter(patient=OuterRef("pk")).exclude(pk__in=[c.pk for c in leaving])
    return list(Patient.objects.filter(~Exists(others), pk__in={c.patient_id for c in leaving}))


def no_contact_left(patient: Patient) -> str:
    return f"{patient} now has no contact, so nobody is told of a seizure. Add one on Set-up."


@transaction.atomic
def delete_contacts(contacts: Collection[Contact]) -> None:
    """End these contacts' calls and links. The caller writes the audit trail."""
    lines.hang_up_calls_to(contacts, timezone.now())
    Contact.objects.filter(pk__in=[contact.pk for contact in contacts]).delete()


@transaction.atomic
def stop_alerting(user: access.Visitor | None, contacts: Collection[Contact]) -> list[Patient]:
    """Delete contacts, and audit that. Returns the patients who now have no contact."""
    alone = left_alone(contacts)
    for contact in contacts:
        subject = f"deleted contact {contact.pk}"
        audit.record(user, contact.patient_id, "change", subject, audit.values_of(contact))
    delete_contacts(contacts)
    return alone
