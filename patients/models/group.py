"""Groups of patients who share their staff, and the logins that a group lets in."""

from zoneinfo import ZoneInfo

from django.conf import settings
from django.db import models
from django.utils import timezone

from patients.models.patient import validate_time_zone


class Group(models.Model):
    """A house, a ward or a family, whose patients share staff, plans and a rota."""

    class DutyHours(models.TextChoices):
        ALWAYS = "always", "Day and night"
        NIGHT = "night", "At night"
        NEVER = "never", "Only now and then"

    name = models.CharField(max_length=100)
    time_zone = models.CharField(max_length=64, default="UTC", validators=[validate_time_zone])
    duty_hours = models.CharField(
        "when someone should be on duty",
        max_length=8,
        choices=DutyHours,
        default=DutyHours.ALWAYS,
        help_text="In these hours, having nobody on duty is a fault that the staff are told of.",
    )
    #: A family made it for themselves. Anyone may do that, so it gives no right to enrol patients.
    is_household = models.BooleanField(default=False, editable=False)
    created_at = models.DateTimeField(default=timezone.now, editable=False)
    #: Up to when its shifts have been recorded, and when that is next due.
    recorded_until = models.DateTimeField(default=timezone.now, editable=False)
    record_at = models.DateTimeField(default=timezone.now, editable=False)

    class Meta:
        ordering = ["name", "id"]

    def __str__(self) -> str:
        return self.name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone)


class GroupMember(models.Model):
    """A role for all of a group's patients, and the login that has it, once there is one."""

    class Role(models.TextChoices):
        CARER = "carer"
        MANAGER = "manager"

    group = models.ForeignKey(Group, models.CASCADE, related_name="members")
    user = models.ForeignKey(
        settings.AUTH_USER_MODEL,
        models.SET_NULL,
        null=True,
        blank=True,
        editable=False,
        related_name="group_memberships",
    )
    role = models.CharField(max_length=10, choices=Role, default=Role.CARER)

    class Meta:
        ordering = ["id"]
        constraints = [models.UniqueConstraint(fields=["user", "group"], name="one_group_role")]

    def __str__(self) -> str:
        return f"{self.user} ({self.role})"
