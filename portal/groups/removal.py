"""Removing someone from one group or from everywhere: their calls, their links and their access."""

from dataclasses import dataclass
from functools import cached_property

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import Q

from alerts import people
from alerts.duty import staffing
from alerts.models import Contact, Person, Staff
from patients.models import Membership, Patient, Role
from portal.accounts import invitations
from portal.groups import managing


@dataclass(frozen=True)
class Removal:
    """What ``user`` is about to remove. A page shows it first."""

    user: User
    staff: list[Staff]
    contacts: list[Contact]
    #: The contacts that they are apart from the staff, which stay.
    staying: list[Contact]
    #: The places that their logins have of their own on these patients' care teams.
    memberships: list[Membership]

    @cached_property
    def left_alone(self) -> list[Patient]:
        return people.left_alone(self.contacts)

    @cached_property
    def ended(self) -> list[Membership]:
        """A wearer keeps their own record, and nobody is shut out by their own tidying up."""
        return [
            each
            for each in self.memberships
            if each.role != Role.WEARER
            and each.user_id != self.user.pk
            and each.role in invitations.roles_managed_by(self.user, each.patient)
        ]

    @property
    def kept(self) -> list[Membership]:
        return [each for each in self.memberships if each not in self.ended]

    @transaction.atomic
    def carry_out(self) -> list[str]:
        """Do it, and return the warnings."""
        warnings = [people.no_contact_left(patient) for patient in self.left_alone]
        warnings += [f"{each.user} is still on {each.patient}'s care team." for each in self.kept]
        warnings += [f"{each} is still {each.patient}'s own contact." for each in self.staying]
        ended = self.ended
        for staff in self.staff:
            managing.check_keeps_a_manager(self.user, staff)
            staffing.remove(self.user, staff)
        rest = Contact.objects.filter(pk__in=[each.pk for each in self.contacts])
        people.stop_alerting(self.user, list(rest))
        for member in ended:
            invitations.remove(self.user, member)
        return warnings


def of_staff(user: User, staff: Staff) -> Removal:
    """From one group. A relative stays their patient's own contact, and on that care team."""
    contacts = list(staff.contacts.select_related("patient__group"))
    staying = [each for each in contacts if each.is_own]
    logins = {staff.user_id, *(each.user_id for each in contacts)} - {None}
    own = Membership.objects.filter(user__in=logins, patient__group=staff.group_id)
    own = own.exclude(patient__in=[each.patient_id for each in staying])
    own = own.filter(role=Role.CARER) if staff.group.is_household else own
    return Removal(user, [staff], [c for c in contacts if c not in staying], staying, list(own))


def of_person(user: User, person: Person) -> Removal:
    staff, contacts = list(person.staff.all()), list(person.contacts.all())
    logins = {each.user_id for each in staff} | {each.user_id for each in contacts}
    served = Q(patient__contacts__person=person) | Q(patient__group__in=[s.group for s in staff])
    own = Membership.objects.filter(served, user__in=logins - {None}).distinct()
    return Removal(user, staff, contacts, [], list(own))
