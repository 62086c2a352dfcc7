"""What becomes of someone's contacts when they leave a care team, or lose their login.

The pages ask whether to go on alerting them. Their links end either way, and on routes that cannot
ask too, since a link shows the rescue plan and the location.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.db.models.signals import pre_delete, pre_save
from django.dispatch import receiver
from django.utils import timezone

from alerts import people
from alerts.duty import staffing
from alerts.models import Contact, Staff
from patients.models import Membership, Patient

#: The name of the question in every form, and its answers. With no answer, the contact is kept.
FIELD, STOP, KEEP = "contacts", "stop", "keep"
CHOICES = [(STOP, "Stop alerting them"), (KEEP, "Keep them as a contact with no login")]


@dataclass(frozen=True)
class Question:
    """The contacts to ask about, and the patients who would have none without them."""

    contacts: list[Contact]
    left_alone: list[Patient]
    choices = CHOICES

    @property
    def facts(self) -> list[str]:
        return [f"{each} is also a contact, alerted for {each.patient}." for each in self.contacts]

    @property
    def warnings(self) -> list[str]:
        return [f"Without them, nobody is told of {each}'s seizures." for each in self.left_alone]

    def __str__(self) -> str:
        return " ".join([*self.facts, *self.warnings])


def contacts_of_member(member: Membership) -> QuerySet[Contact]:
    """A place on the staff does not depend on a care team, unless the group is the family's own."""
    own = Contact.objects.filter(patient=member.patient_id, user=member.user_id)
    return own.exclude(staff__group__is_household=False)


def contacts_of_users(users: Iterable[User]) -> QuerySet[Contact]:
    return Contact.objects.filter(user__in=users)


def question_about(contacts: QuerySet[Contact]) -> Question | None:
    """What to ask before these contacts lose their logins, or None if there are none."""
    if not (found := list(contacts.select_related("patient"))):
        return None
    return Question(found, people.left_alone(found))


def apply_answer(user: User, contacts: QuerySet[Contact], answer: str | None) -> list[Patient]:
    """Delete the contacts if `user` chose so, and return the patients who now have none."""
    if answer != STOP or not (question := question_about(contacts)):
        return []
    people.record_deletions(user, question.contacts)
    staffing.delete_contacts(user, question.contacts)
    return question.left_alone


def stays_through_group(member: Membership) -> str:
    """A warning if leaving the care team does not end their access, or else ""."""
    own = member.user.group_memberships.filter(group__patients=member.patient_id)
    if not (place := own.filter(group__is_household=False).first()):
        return ""
    return f"{member.user} can still see {member.patient}, as a {place.role} in {place.group}."


def _end_links(contacts: QuerySet[Contact]) -> None:
    contacts.update(user=None, links_valid_from=timezone.now())


def _end_access(member: Membership) -> None:
    _end_links(contacts_of_member(member))
    # A household would otherwise let them straight back in.
    own = Staff.objects.filter(user=member.user_id, group__is_household=True)
    for staff in own.filter(group__patients=member.patient_id):
        staffing.end_login(staff)


@receiver(pre_delete, sender=Membership)
def _member_removed(instance: Membership, origin: Any, **kwargs: Any) -> None:
    # Erasing one child must not shut the family out of the household of another.
    if not issubclass(getattr(origin, "model", type(origin)), Patient):
        _end_access(instance)


@receiver(pre_save, sender=Membership)
def _member_replaced(instance: Membership, raw: bool, **kwargs: Any) -> None:
    """The admin can give a member's row to another user, or to another patient."""
    if instance.pk and not raw:
        stored = Membership.objects.filter(pk=instance.pk)
        if before := stored.exclude(user=instance.user_id, patient=instance.patient_id).first():
            _end_access(before)


@receiver(pre_delete, sender=User)
def _login_deleted(instance: User, **kwargs: Any) -> None:
    _end_links(contacts_of_users([instance]))
    for staff in Staff.objects.filter(user=instance):
        staffing.end_login(staff)


@receiver(pre_save, sender=User)
def _login_switched_off(instance: User, raw: bool, **kwargs: Any) -> None:
    if instance.pk and not raw and not instance.is_active:
        _end_links(contacts_of_users([instance]))
