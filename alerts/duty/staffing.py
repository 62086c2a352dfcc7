"""Keeping every member of a group's staff a contact of each of its patients."""

from collections.abc import Collection, Iterable
from datetime import datetime
from functools import partial
from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import F, Q

from alerts import people
from alerts.duty import rota, shifts
from alerts.escalation import plans
from alerts.models import Contact, Person, Staff
from patients import access, audit, monitoring
from patients.models import Group, Patient


def add(
    user: access.Visitor | None, group: Group, person: Person | None, /, **fields: Any
) -> Staff:
    """Put a person on the staff, unless they are on it. With no person, `fields` has a user."""
    with shifts.changing(group):
        if person and (known := Staff.objects.filter(group=group, person=person).first()):
            return known
        if group.is_household:
            fields["role"] = Staff.Role.CARER  # Its family manage it, through their care teams.
        staff = Staff.objects.create(group=group, person=person, **fields)
        update_contacts(user, staff)
        audit.record_for_group(user, group.pk, f"added {staff} to the staff, as {staff.role}")
    return staff


def update_contacts(user: access.Visitor | None, staff: Staff) -> None:
    """Follow a change of the person or the login. Call it while `shifts.changing`."""
    _serve(user, [staff], staff.group.patients.all())


def remove(user: access.Visitor | None, staff: Staff) -> list[Patient]:
    """Take someone off the staff and the rota. Returns the patients who now have no contact."""
    with shifts.changing(staff.group) as now:
        old = {"role": staff.role, "rota": [str(entry) for entry in staff.rota.all()]}
        audit.record_for_group(user, staff.group_id, f"removed {staff} from the staff", old)
        alone = _end(user, list(staff.contacts.all()))
        _keep_cover_for(staff, now)
        Staff.objects.filter(pk=staff.pk).delete()
    return alone


@transaction.atomic
def delete_contacts(user: access.Visitor | None, contacts: Collection[Contact]) -> None:
    """Delete contacts, and take off the staff anyone who then serves no patient of their group."""
    people.delete_contacts(contacts)
    for staff in Staff.objects.filter(
        pk__in={each.staff_id or 0 for each in contacts}, contacts=None
    ):
        remove(user, staff)


def end_login(staff: Staff) -> None:
    """Take away a member's access. They are still alerted, unless they were only a login."""
    on_team = Q(patient__team__user=staff.user_id or 0)
    Contact.objects.filter(staff=staff.pk, user=staff.user_id or 0).exclude(on_team).update(
        user=None
    )
    row = Staff.objects.filter(pk=staff.pk)
    row.filter(person=None).delete()
    row.update(user=None)


def admit(user: access.Visitor | None, group: Group, patient: Patient) -> None:
    """Put a patient in a group. They keep their own contacts, and any plan that they changed."""
    with shifts.changing(group):
        ungrouped = Patient.objects.filter(pk=patient.pk, group=None)
        if not ungrouped.update(group=group):
            if Patient.objects.filter(pk=patient.pk, group=group).exists():
                return
            raise ValidationError(f"{patient} is in another group, and must leave that first.")
        patient.group = group
        _serve(user, Staff.objects.filter(group=group), [patient])
        plans.drop_default(patient)
        if group.is_household:
            plans.take_turns(patient)
        audit.record(user, patient.pk, "change", f"joined the group {group}")
        transaction.on_commit(partial(shifts.brief_on, patient.pk), robust=True)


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
        staff.exclude(user__in=patient.team.values("user")).update(user=None)
        if not group.is_household:
            contacts = list(staff)
            own, alone = [each for each in contacts if each.is_own], _end(user, contacts)
            # Otherwise neither the family nor the manager could change their details.
            for contact in own:
                people.separate(contact)
            return alone
        staff.update(staff=None)
        plans.stop_taking_turns(patient)
    tidy_household(group, patient.name)
    return []


def tidy_household(group: Group, gone: str) -> None:
    """Leave nothing in a household of the patient of this name, who has left or was erased."""
    if (remaining := group.patients.first()) is None:
        group.audit.all().delete()
        Group.objects.filter(pk=group.pk).delete()
    elif group.name == household_name(gone):
        Group.objects.filter(pk=group.pk).update(name=household_name(remaining.name))


def household_name(patient: str) -> str:
    return f"{patient[:90]}'s family"


def _keep_cover_for(leaver: Staff, now: datetime) -> None:
    """Write out the shifts of those who cover for a leaver, whose own hours are about to go."""
    group, before = leaver.group, rota.of(leaver.group, now)
    covers = group.overrides.filter(replaces=leaver, only_their_hours=True)
    until = max([now, *covers.values_list("ends", flat=True)])
    covers.delete()
    remaining = rota.of(group, now).spans(now, until)
    for staff_id, spans in before.spans(now, until).items():
        for span in spans if staff_id != leaver.pk else ():
            for starts, ends in monitoring.gaps(remaining.get(staff_id, []), *span):
                group.overrides.create(staff_id=staff_id, starts=starts, ends=ends)


def _end(user: access.Visitor | None, contacts: list[Contact]) -> list[Patient]:
    """End what these contacts are as staff. A relative who works in the house stays a contact."""
    own = [each.pk for each in contacts if each.is_own]
    staying = Contact.objects.filter(pk__in=own)
    staying.exclude(patient__team__user=F("user")).update(user=None)
    staying.update(staff=None)
    return people.stop_alerting(user, [each for each in contacts if each.pk not in own])


def _serve(
    user: access.Visitor | None, staff: Iterable[Staff], patients: Iterable[Patient]
) -> None:
    role = Contact.Role.CARE_SERVICE
    people.serve(
        user,
        [
            Contact(
                patient=patient,
                person_id=each.person_id,
                staff=each,
                user_id=each.user_id,
                role=role,
            )
            for each in staff
            for patient in patients
            if each.person_id
        ],
    )
