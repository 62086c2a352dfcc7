"""Changes to a person, the staff and the rota that the pages and the API share."""

from collections.abc import Collection, Iterable
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from alerts import people
from alerts.duty import shifts
from alerts.escalation import notices
from alerts.models import Alert, Contact, Person, RotaEntry, Staff
from patients import audit
from patients.models import Patient
from portal.groups import managing

#: Four shifts a day for 50 people. Every alert in a group reads its whole rota.
MOST_ROTA_ENTRIES = 1400


def record_change(user: User, person: Person, old: dict[str, Any]) -> None:
    """Audit a change of someone's details, wherever they serve."""
    if old:
        subject = f"changed the details of {person}"
        own = person.contacts.filter(staff=None).values_list("patient", flat=True)
        audit.record_many(user, own, "change", subject, old)
        for group_id in person.staff.values_list("group", flat=True):
            audit.record_for_group(user, group_id, subject, old)


@transaction.atomic
def set_patients(user: User, person: Person, patients: Collection[Patient]) -> list[Patient]:
    """Make a person the contact of just these patients, besides those of their groups.

    Returns the patients who are left with no contact.
    """
    served = set(person.contacts.values_list("patient", flat=True))
    if not (patients or person.staff.exists()):
        raise ValidationError("Choose at least one patient, or remove the person.")
    known = person.contacts.exclude(user=None).values("user")
    for patient in (each for each in patients if each.pk not in served):
        login = User.objects.filter(pk__in=known, memberships__patient=patient).first()
        people.serve(user, [Contact(patient=patient, person=person, user=login)])
        if twin := namesakes(person).get(patient):
            raise ValidationError(
                f"{patient} has a contact {twin} with other details. Make them the same first, or "
                "delete that one."
            )
        audit.record(user, patient.pk, "change", f"added the contact {person}")
    dropped = person.contacts.filter(staff=None).exclude(patient__in=patients)
    return people.stop_alerting(user, list(dropped))


def namesakes(person: Person) -> dict[Patient, Contact]:
    """The separate entries for what seems the same person, among the patients whom they serve."""
    others = Contact.objects.filter(patient__contacts__person=person).exclude(person=person)
    return {c.patient: c for c in others.select_related("patient") if people.is_namesake(person, c)}


@transaction.atomic
def make_only_staff(user: User, staff: Staff) -> None:
    """For a carer who was once entered as each resident's own contact, and is no relative."""
    for contact in staff.contacts.exclude(role=Contact.Role.CARE_SERVICE):
        subject, old = f"saved {audit.name_of(contact)}", {"role": contact.role}
        audit.record(user, contact.patient_id, "change", subject, old)
    staff.contacts.update(role=Contact.Role.CARE_SERVICE)


def send_test(user: User, person: Person) -> Alert:
    """Send one test, which confirms the person for all of their patients."""
    if (contact := person.contacts.order_by("pk").first()) is None:
        raise ValidationError("A test is about a patient, so add one to the group first.")
    test = notices.send_test(contact, user)
    audit.record(user, contact.patient_id, "change", f"test alert to contact {contact.pk}")
    return test


def set_role(user: User, staff: Staff, role: str) -> None:
    if role != staff.role and staff.group.is_household:
        raise ValidationError("A household is managed by the family on its patients' care teams.")
    if role != staff.role:
        with shifts.changing(staff.group):
            managing.check_keeps_a_manager(user, staff)
            audit.record_for_group(
                user, staff.group_id, f"made {staff} a {role}", {"role": staff.role}
            )
            staff.role = role
            staff.save(update_fields=["role"])


def add_to_rota(user: User, entries: Iterable[RotaEntry]) -> list[RotaEntry]:
    """Save entries of one group. One that is there already is returned in its place."""
    if not (entries := list(entries)):
        return []
    group, saved = entries[0].staff.group, []
    with shifts.changing(group):
        for entry in entries:
            entry.full_clean()
            same = {name: getattr(entry, name) for name in ("weekday", "starts", "ends")}
            row, is_new = entry.staff.rota.get_or_create(**same)
            saved.append(row)
            if is_new:
                audit.record_for_group(user, group.pk, f"added to the rota: {row}")
        if RotaEntry.objects.filter(staff__group=group).count() > MOST_ROTA_ENTRIES:
            raise ValidationError(f"A rota can have at most {MOST_ROTA_ENTRIES:,} entries.")
    return saved


def remove_from_rota(user: Any, entry: RotaEntry) -> None:
    with shifts.changing(entry.staff.group):
        audit.record_for_group(user, entry.staff.group_id, f"removed from the rota: {entry}")
        entry.delete()
