"""The audit trail."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Any

from django.conf import settings
from django.core.serializers.json import DjangoJSONEncoder
from django.db import models
from django.utils import timezone

from patients.models.group import Group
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
    #: Set instead of ``patient`` for a change to a group's staff, rota or plans.
    group = models.ForeignKey(Group, models.SET_NULL, null=True, blank=True, related_name="audit")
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

    def old_in_words(self) -> list[str]:
        """A line for each old value, with times on the patient's or the group's clock."""
        return [self._in_words({name: value}) for name, value in self.old.items()]

    def _in_words(self, value: Any) -> str:
        if isinstance(value, dict) and value:
            parts = ((name.replace("_", " "), self._nested(was)) for name, was in value.items())
            return ", ".join(f"{name}: {words}" for name, words in parts)
        if isinstance(value, list) and value:
            return ", ".join(map(self._nested, value))
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d[T ].*(Z|[-+]\d\d:\d\d)$", value):
            with suppress(ValueError, OverflowError):
                zone = (self.patient or self.group or Patient()).zone
                at = datetime.fromisoformat(value).astimezone(zone)
                return f"{at:%d %b %Y, %H:%M:%S %Z}"
        return str(value) if value or value == 0 else "(empty)"

    def _nested(self, value: Any) -> str:
        words = self._in_words(value)
        return f"({words})" if isinstance(value, dict) and value else words
