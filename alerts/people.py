"""People who serve several patients: who may change them, adding them, and ending their alerts."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from django.db import transaction
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import timezone

from alerts.delivery import lines
from alerts.models import Contact, Person, Staff
from alerts.models.contact import Details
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


def is_kept_by_group(contact: Contact) -> bool:
    """Whether only a removal from the staff can end this contact, since it serves others too."""
    group = contact.staff.group if contact.staff else None
    return bool(group and (not group.is_household or group.patients.count() > 1))


def separate(contact: Contact) -> None:
    """Give a contact a person of their own, if the one that they have serves anyone else."""
    others = Contact.objects.filter(person=contact.person_id).exclude(pk=contact.pk)
    if others.exists() or Staff.objects.filter(person=contact.person_id).exists():
        Contact.objects.filter(pk=contact.pk).update(
            person=Person.objects.create(**contact.details)
        )


def may_change(user: access.Visitor, person_id: int | None) -> bool:
    """Whether `user` may change a person's details, and see their push topic, which is a secret."""
    return person_id is None or changeable_by(user).filter(pk=person_id).exists()


@transaction.atomic
def serve(user: access.Visitor | None, wanted: Sequence[Contact]) -> None:
    """Save these contacts, each of which names a person and a patient.

    If the patient has that person already, even under a separate entry, that contact is used. It
    keeps its role, its place in the order of calling, its steps and its links.
    """
    stored, people = defaultdict(list), Person.objects.order_by("pk").select_for_update(no_key=True)
    known = {each.pk: each for each in people.filter(pk__in={each.person_id for each in wanted})}
    for contact in Contact.objects.filter(patient__in={each.patient_id for each in wanted}):
        stored[contact.patient_id].append(contact)
    new = []
    for each in wanted:
        person, others = known[each.person_id], stored[each.patient_id]
        same = [contact for contact in others if contact.person_id == person.pk]
        same += [contact for contact in others if not contact.staff_id and _covers(person, contact)]
        if same:
            others.remove(same[0])
            _take_over(user, same[0], person, each)
        else:
            new.append(each)
    for each in new:
        vars(each).update(known[each.person_id].details)
    Contact.objects.bulk_create(new)


def is_namesake(person: Details, other: Details) -> bool:
    """Whether two entries share a name and an address. One number may be a whole household's."""
    has_same_name = person.name.casefold().split() == other.name.casefold().split()
    return has_same_name and not {*person.addresses.values()}.isdisjoint(other.addresses.values())


def _covers(person: Person, contact: Contact) -> bool:
    """Whether a contact could become this person's, and lose no channel and no language."""
    keeps_all = contact.addresses.items() <= person.addresses.items()
    return keeps_all and contact.language in ("", person.language) and is_namesake(person, contact)


def _take_over(
    user: access.Visitor | None, stored: Contact, person: Person, wanted: Contact
) -> None:
    if stored.person_id != person.pk:
        subject = f"contact {stored.pk}: joined with another entry for {person}"
        audit.record(user, stored.patient_id, "change", subject)
        if stored.confirmed_at and not person.confirmed_at and stored.addresses == person.addresses:
            person.confirmed_at = stored.confirmed_at
            person.save(update_fields=["confirmed_at"])
    links = {"staff": wanted.staff or stored.staff, "user": wanted.user or stored.user}
    Contact.objects.filter(pk=stored.pk).update(person=person, **person.details, **links)
    Person.objects.filter(pk=stored.person_id, contacts=None, staff=None).delete()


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
    record_deletions(user, contacts)
    delete_contacts(contacts)
    return alone


def record_deletions(user: access.Visitor | None, contacts: Collection[Contact]) -> None:
    for contact in contacts:
        subject = f"deleted contact {contact.pk}"
        audit.record(user, contact.patient_id, "change", subject, audit.values_of(contact))
