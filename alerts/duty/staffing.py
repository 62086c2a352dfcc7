"""Keeping every member of a group's staff a contact of each of its patients."""

from typing import Any

from django.core.exceptions import ValidationError

from alerts import people
from alerts.duty import shifts
from alerts.escalation import plans
from alerts.models import Contact, Person, Staff
from patients import access, audit
from patients.models import Group, Patient


def add(
    user: access.Visitor | None, group: Group, person: Person | None, /, **fields: Any
) -> Staff:
    """Put a person on the staff, unless they are on it. With no person, `fields` has a user."""
    with shifts.changing(group):
        if person and (known := Staff.objects.filter(group=group, person=person).first()):
            return known
        staff = Staff.objects.create(group=group, person=person, **fields)
        update_contacts(staff)
        audit.record_for_group(user, group.pk, f"added {staff} to the staff, as {staff.role}")
    return staff


def update_contacts(staff: Staff) -> None:
    """Follow a change of the person or the login. Call it while `shifts.changing`."""
    for patient in staff.group.patients.all():
        _serve(staff, patient)


def remove(user: access.Visitor | None, staff: Staff) -> list[Patient]:
    """Take someone off the staff and the rota. Returns the patients who now have no contact."""
    with shifts.changing(staff.group):
        old = {"role": staff.role, "rota": [str(entry) for entry in staff.rota.all()]}
        audit.record_for_group(user, staff.group_id, f"removed {staff} from the staff", old)
        alone = people.stop_alerting(user, list(staff.contacts.all()))
        Staff.objects.filter(pk=staff.pk).delete()
    return alone


def end_login(staff: Staff) -> None:
    """Take away a member's access. They are still alerted, unless they were only a login."""
    row = Staff.objects.filter(pk=staff.pk)
    row.filter(person=None).delete()
    row.update(user=None)
    Contact.objects.filter(staff=staff.pk).update(user=None)


def admit(user: access.Visitor | None, group: Group, patient: Patient) -> None:
    """Put a patient in a group. They keep their own contacts, and any plan that they changed."""
    with shifts.changing(group):
        ungrouped = Patient.objects.filter(pk=patient.pk, group=None)
        if not ungrouped.update(group=group):
            if Patient.objects.filter(pk=patient.pk, group=group).exists():
                return
            raise ValidationError(f"{patient} is in another group, and must leave that first.")
        patient.group = group
        for staff in Staff.objects.filter(group=group):
            _serve(staff, patient)
        plans.drop_default(patient)
        audit.record(user, patient.pk, "change", f"joined the group {group}")


def release(user: access.Visitor | None, patient: Patient) -> list[Patient]:
    """Take a patient out of their group. Returns them in a list if they now have no contact.

    A household's people are the patient's own, so they stay as contacts.
    """
    if (group := patient.group) is None:
        return []
    with shifts.changing(group):
        Patient.objects.filter(pk=patient.pk).update(group=None)
        patient.group = None
        audit.record(user, patient.pk, "change", f"left the group {group}")
        if not patient.plans.exists():
            plans.create_default(patient)
        staff = patient.contacts.exclude(staff=None)
        if not group.is_household:
            return people.stop_alerting(user, list(staff))
        staff.exclude(user__in=patient.team.values("user")).update(user=None)
        staff.update(staff=None)
    return []


def _serve(staff: Staff, patient: Patient) -> None:
    if staff.person:
        role = {} if staff.group.is_household else {"role": Contact.Role.CARE_SERVICE}
        people.serve(staff.person, patient, staff=staff, user=staff.user, **role)
