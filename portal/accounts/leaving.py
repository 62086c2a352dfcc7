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

from alerts.models import Contact
from patients import audit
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
    return Contact.objects.filter(patient=member.patient_id, user=member.user_id)


def contacts_of_users(users: Iterable[User]) -> QuerySet[Contact]:
    return Contact.objects.filter(user__in=users)


def question_about(contacts: QuerySet[Contact]) -> Question | None:
    """What to ask before these contacts lose their logins, or None if there are none."""
    if not (found := list(contacts.select_related("patient"))):
        return None
    patients = list(dict.fromkeys(contact.patient for contact in found))
    others = Contact.objects.filter(patient__in=patients).exclude(pk__in=[c.pk for c in found])
    covered = set(others.values_list("patient", flat=True))
    return Question(found, [patient for patient in patients if patient.pk not in covered])


def apply_answer(user: User, contacts: QuerySet[Contact], answer: str | None) -> list[Patient]:
    """Delete the contacts if `user` chose so, and return the patients who now have none."""
    if answer != STOP or not (question := question_about(contacts)):
        return []
    for contact in question.contacts:
        audit.record(
            user,
            contact.patient_id,
            "change",
            f"deleted contact {contact.pk}",
            audit.values_of(contact),
        )
        contact.delete()
    return question.left_alone


def no_contact_left(patient: Patient) -> str:
    return f"{patient} now has no contact, so nobody is told of a seizure. Add one on Set-up."


def _end_links(contacts: QuerySet[Contact]) -> None:
    contacts.update(user=None, links_valid_from=timezone.now())


@receiver(pre_delete, sender=Membership)
def _member_removed(instance: Membership, **kwargs: Any) -> None:
    _end_links(contacts_of_member(instance))


@receiver(pre_save, sender=Membership)
def _member_replaced(instance: Membership, raw: bool, **kwargs: Any) -> None:
    """The admin can give a member's row to another user, or to another patient."""
    if instance.pk and not raw:
        stored = Membership.objects.filter(pk=instance.pk)
        if before := stored.exclude(user=instance.user_id, patient=instance.patient_id).first():
            _end_links(contacts_of_member(before))


@receiver(pre_delete, sender=User)
def _login_deleted(instance: User, **kwargs: Any) -> None:
    _end_links(contacts_of_users([instance]))


@receiver(pre_save, sender=User)
def _login_switched_off(instance: User, raw: bool, **kwargs: Any) -> None:
    if instance.pk and not raw and not instance.is_active:
        _end_links(contacts_of_users([instance]))
