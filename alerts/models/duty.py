"""A group's staff, when they are meant to be on duty, and when they were."""

from datetime import timedelta
from typing import Any

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import models
from django.db.models.signals import post_delete
from django.dispatch import receiver

from alerts.models.contact import Contact, Person
from patients import access
from patients.models import Group, GroupMember

#: A change of duty always ends, and at most this long after it begins.
LONGEST_OVERRIDE = timedelta(days=14)
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Staff(GroupMember):
    """Someone who works in a group. A manager who is never alerted has a login and no person."""

    person = models.ForeignKey(Person, models.CASCADE, null=True, blank=True, related_name="staff")
    #: The link that gives them a login, while it waits. Only its hash is kept.
    invitation_digest = models.CharField(max_length=64, blank=True, editable=False)
    invited_until = models.DateTimeField(null=True, blank=True, editable=False)
    invited_by = models.ForeignKey(
        settings.AUTH_USER_MODEL,
        models.SET_NULL,
        null=True,
        blank=True,
        editable=False,
        related_name="+",
    )

    class Meta:
        ordering = ["id"]
        verbose_name, verbose_name_plural = "member of staff", "staff"

    def __str__(self) -> str:
        return self.name

    @property
    def name(self) -> str:
        if self.person:
            return self.person.name
        return access.name_of(self.user) if self.user else "A deleted login"

    def check_can_be_on_duty(self) -> None:
        if self.person_id is None:
            raise ValidationError(f"{self} has no phone or other address, so cannot be on duty.")


class RotaEntry(models.Model):
    """One person's hours on one day of every week, on the group's clock."""

    staff = models.ForeignKey(Staff, models.CASCADE, related_name="rota")
    weekday = models.PositiveSmallIntegerField(
        choices=list(enumerate(_WEEKDAYS)), help_text="On which it starts. Monday is 0."
    )
    starts = models.TimeField()
    ends = models.TimeField(help_text="If this is not after the start, it is on the next day.")

    class Meta:
        ordering = ["weekday", "starts", "id"]
        verbose_name_plural = "rota entries"

    def __str__(self) -> str:
        return f"{self.staff}, {_WEEKDAYS[self.weekday]} {self.starts:%H:%M} to {self.ends:%H:%M}"

    def clean(self) -> None:
        if hasattr(self, "staff"):
            self.staff.check_can_be_on_duty()


class Override(models.Model):
    """A change to the rota for a time: someone comes on duty, goes off it, or both."""

    group = models.ForeignKey(Group, models.CASCADE, related_name="overrides")
    # If one of the two is removed from the staff, what was agreed for the other still holds.
    staff = models.ForeignKey(
        Staff, models.SET_NULL, null=True, blank=True, related_name="+", help_text="Comes on duty."
    )
    replaces = models.ForeignKey(
        Staff, models.SET_NULL, null=True, blank=True, related_name="+", help_text="Goes off duty."
    )
    only_their_hours = models.BooleanField(
        default=True,
        help_text="Someone who replaces another is on duty only when that one would have been.",
    )
    starts = models.DateTimeField()
    ends = models.DateTimeField(db_index=True)

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        if self.staff and self.replaces:
            return f"{self.staff} in place of {self.replaces}"
        return f"{self.staff} on duty" if self.staff else f"{self.replaces or 'Nobody'} off duty"

    def clean(self) -> None:
        if self.staff == self.replaces:
            raise ValidationError("Name who comes on duty, who goes off, or two different people.")
        if any(each and each.group_id != self.group_id for each in (self.staff, self.replaces)):
            raise ValidationError("This person is on the staff of another group.")
        if self.staff:
            self.staff.check_can_be_on_duty()
        if (
            self.starts
            and self.ends
            and not timedelta() < self.ends - self.starts <= LONGEST_OVERRIDE
        ):
            days = LONGEST_OVERRIDE.days
            raise ValidationError(f"The end must come after the start, and within {days} days.")


class Shift(models.Model):
    """A time for which someone was on duty without a break. A later rota does not change it."""

    group = models.ForeignKey(Group, models.CASCADE, related_name="shifts")
    staff = models.ForeignKey(Staff, models.SET_NULL, null=True, related_name="shifts")
    #: Copied, so that the record stays true when they leave.
    name = models.CharField(max_length=100)
    starts = models.DateTimeField()
    #: While the shift runs, this is when it is due to end.
    ends = models.DateTimeField()
    #: Whether they have been told of the alerts that were open when they came on duty.
    briefed = models.BooleanField(default=False)

    class Meta:
        ordering = ["-starts", "-id"]
        indexes = [
            models.Index(fields=["group", "-ends"], name="shift_history"),
            models.Index(fields=["group"], condition=models.Q(briefed=False), name="shift_new"),
        ]

    def __str__(self) -> str:
        return f"{self.name}'s shift"


@receiver(post_delete, sender=Contact)
@receiver(post_delete, sender=Staff)
def _forget_unused_person(instance: Contact | Staff, **kwargs: Any) -> None:
    """Nobody could see or delete the details of a person who serves no patient and no group."""
    Person.objects.filter(pk=instance.person_id or 0, contacts=None, staff=None).delete()
