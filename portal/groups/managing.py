"""Making and ending a group, and moving patients in and out. Each says who may do it."""

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction

from alerts import people
from alerts.duty import staffing
from alerts.escalation import plans
from alerts.models import Contact, Staff
from patients import access, audit
from patients.models import Group, Patient, Role

MANAGER = Staff.Role.MANAGER


def may_create(user: User) -> bool:
    """A house or a ward can enrol patients, so it takes someone who could do that already."""
    institutions = access.visible_groups(user).filter(is_household=False)
    return access.may_enrol(user) or institutions.exists()


@transaction.atomic
def create(user: User, group: Group) -> Group:
    """Save a new house or ward, with the usual plan and ``user`` as its manager."""
    if not may_create(user):
        raise PermissionDenied("Only an administrator, a doctor or a manager can add a group.")
    _open(user, group)
    staffing.add(user, group, None, user=user, role=MANAGER)
    return group


@transaction.atomic
def create_household(user: User, patient: Patient, duty_hours: str) -> Group:
    """Let a patient's own people take turns. Their contacts, but for doctors, become the staff."""
    name = staffing.household_name(patient.name)
    group = Group(name=name, time_zone=patient.time_zone, duty_hours=duty_hours, is_household=True)
    _open(user, group)
    staffing.admit(user, group, patient)
    own = patient.contacts.filter(person__in=people.changeable_by(user))
    for contact in own.exclude(role=Contact.Role.DOCTOR):
        login = None if group.members.filter(user=contact.user_id or 0) else contact.user
        staffing.add(user, group, contact.person, user=login)
    return group


def _open(user: User, group: Group) -> None:
    group.full_clean()
    group.save()
    plans.create_for_group(group)
    audit.record_for_group(user, group.pk, "made the group")


@transaction.atomic
def admit(user: User, group: Group, patient: Patient) -> list[str]:
    """Put one of the user's own patients in a group, or move them to it. Returns any warnings."""
    if not (access.manages(user, group) and access.visible_patients(user).contains(patient)):
        raise PermissionDenied
    if group.is_household and not (user.is_superuser or patient.team.filter(user=user)):
        raise ValidationError(f"A household is only for your own family, and {patient} is not.")
    if patient.group and patient.group != group:
        staffing.release(user, patient)
    staffing.admit(user, group, patient)
    own = ", ".join(patient.plans.values_list("name", flat=True))
    words = f"{patient} keeps their own plans, which may ring staff who are off duty: {own}."
    warnings = [words] if own and not group.is_household else []
    return warnings + [people.no_contact_left(patient)] * (not patient.contacts.exists())


def release(user: User, patient: Patient) -> list[Patient]:
    """Take a patient out of their group. Returns them in a list if they now have no contact."""
    _check_stays_in_reach(user, patient)
    return staffing.release(user, patient)


def dissolve(user: User, group: Group) -> list[Patient]:
    """Delete a group with its rota, plans and shifts. Returns the patients left with no contact.

    Call it outside a transaction. An alert waits for one that deletes its contacts.
    """
    patients = list(group.patients.all())
    for patient in patients:
        _check_stays_in_reach(user, patient)
    audit.record_for_group(user, group.pk, f"deleted group {group.pk}", {"name": group.name})
    alone = [each for patient in patients for each in staffing.release(user, patient)]
    Group.objects.filter(pk=group.pk).delete()
    return alone


def _check_stays_in_reach(user: User, patient: Patient) -> None:
    if not (user.is_superuser or patient.team.exclude(role=Role.CARER)):
        raise ValidationError(
            f"Outside the group, nobody could open the record of {patient}. Move them to another "
            "group, invite someone to their care team, or erase them."
        )


@transaction.atomic
def ring_at_night(user: User, group: Group, rings: bool) -> None:
    """Answer for every patient whether losing their device at night should ring a phone."""
    differing = group.patients.exclude(call_when_lost_at_night=rings).values_list("pk", flat=True)
    old = {"call_when_lost_at_night": not rings}
    audit.record_many(user, differing, "change", "saved for the whole group", old)
    group.patients.update(call_when_lost_at_night=rings, night_call_chosen=True)


def check_keeps_a_manager(user: User, staff: Staff) -> None:
    """Refuse to remove or demote the last manager who can log in. An administrator always can."""
    managers = staff.group.members.filter(role=MANAGER, user__is_active=True)
    if list(managers.values_list("pk", flat=True)) == [staff.pk] and not user.is_superuser:
        raise ValidationError(f"{staff} is the only manager of {staff.group}. Add another first.")
