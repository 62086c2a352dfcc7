"""Who is on a patient's care team, and their keys to the API."""

from django.conf import settings
from django.db import models
from django.utils import timezone

from patients.models.patient import Patient


class Role(models.TextChoices):
    WEARER = "wearer"
    FAMILY = "family"
    DOCTOR = "doctor"
    CARER = "carer"


class Membership(models.Model):
    """A user's place on one patient's care team."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="team")
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="memberships")
    role = models.CharField(max_length=10, choices=Role, default=Role.FAMILY)

    class Meta:
        ordering = ["id"]
        verbose_name = "care team member"
        constraints = [models.UniqueConstraint(fields=["user", "patient"], name="one_role_each")]

    def __str__(self) -> str:
        return f"{self.user} ({self.role})"


class Invitation(models.Model):
    """A link that puts one person on a care team, once. Only its hash is kept."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="invitations")
    role = models.CharField(max_length=10, choices=Role, default=Role.FAMILY)
    note = models.CharField("who it is for", max_length=100, blank=True)
    digest = models.CharField(max_length=64, unique=True, editable=False)
    invited_by = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    expires_at = models.DateTimeField()

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"invitation {self.pk} ({self.role})"


class ApiToken(models.Model):
    """A bearer token. Only its hash is kept."""

    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="api_tokens")
    name = models.CharField(max_length=100, help_text="What the token is for.")
    digest = models.CharField(max_length=64, unique=True, editable=False)
    created_at = models.DateTimeField(default=timezone.now, editable=False)
    revoked_at = models.DateTimeField(null=True, editable=False)

    class Meta:
        ordering = ["-id"]
        verbose_name = "API token"

    def __str__(self) -> str:
        return self.name
