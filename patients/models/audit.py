"""The audit trail."""

from django.conf import settings
from django.core.serializers.json import DjangoJSONEncoder
from django.db import models
from django.utils import timezone

from patients.models.patient import Patient


class AuditEntry(models.Model):
    """One look at, change to or export of a patient's record."""

    class Action(models.TextChoices):
        VIEW = "view"
        CHANGE = "change"
        EXPORT = "export"
        ERASE = "erase"

    at = models.DateTimeField(default=timezone.now)
    patient = models.ForeignKey(Patient, models.CASCADE, null=True, related_name="audit")
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.SET_NULL, null=True, related_name="+")
    #: Kept apart from ``user``, so that the trail outlives the account.
    username = models.CharField(max_length=150, blank=True)
    action = models.CharField(max_length=10, choices=Action)
    subject = models.CharField(max_length=500)
    old = models.JSONField(
        "old values",
        default=dict,
        db_default={},
        blank=True,
        encoder=DjangoJSONEncoder,
        help_text="What a change replaced or removed, by the name of each field.",
    )

    class Meta:
        ordering = ["-at", "-id"]
        verbose_name_plural = "audit trail"
        indexes = [models.Index(fields=["user", "at"])]

    def __str__(self) -> str:
        return f"{self.action} {self.subject}"
