"""What people say about an episode."""

from datetime import timedelta
from typing import Any

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import models
from django.utils import timezone

from detection.models.episodes import Episode, type_choices

#: A time that a person gives may be this far ahead of the server's clock.
CLOCK_ERROR = timedelta(minutes=2)


class Review(models.Model):
    """One person's verdict on an episode, with any corrections. A new one replaces none."""

    class Role(models.TextChoices):
        """From the lowest rank to the highest."""

        RESPONDER = "responder"
        CARER = "carer"
        WEARER = "wearer"
        FAMILY = "family"
        DOCTOR = "doctor"

    class Verdict(models.TextChoices):
        CONFIRMED = "confirmed"
        REJECTED = "rejected"
        UNSURE = "unsure"

    episode = models.ForeignKey(Episode, models.CASCADE, related_name="reviews")
    user = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    role = models.CharField(max_length=10, choices=Role)
    verdict = models.CharField(max_length=10, choices=Verdict)
    cause = models.CharField(
        max_length=200, blank=True, help_text="What set off a false alarm, such as brushing teeth."
    )
    type = models.CharField(max_length=50, choices=type_choices, blank=True)
    onset = models.DateTimeField("corrected onset", null=True, blank=True)
    end = models.DateTimeField("corrected end", null=True, blank=True)
    notes = models.TextField(blank=True, max_length=5000)
    created_at = models.DateTimeField(default=timezone.now, editable=False)
    #: For how many seconds the episode had alarmed by then. Reviews by early releases do not say.
    seen_seconds = models.FloatField(null=True, blank=True, editable=False)
    #: More happened after this was given, so it no longer decides what the episode is.
    outdated = models.BooleanField(default=False, db_default=False, editable=False)
    diary_import = models.ForeignKey(
        "detection.DiaryImport",
        models.CASCADE,
        null=True,
        blank=True,
        editable=False,
        related_name="reviews",
    )

    #: On a review that was just recorded, what it changed of its episode, for the audit trail.
    replaced: dict[str, Any] | None = None

    class Meta:
        ordering = ["-created_at", "-id"]

    def __str__(self) -> str:
        return f"{self.get_verdict_display()} by {self.role}"


class RescueDose(models.Model):
    """Rescue medicine that was given during or after an episode."""

    episode = models.ForeignKey(Episode, models.CASCADE, related_name="rescue_doses")
    medicine = models.CharField(max_length=200)
    dose = models.CharField(max_length=100, blank=True, help_text="Such as 10 mg, buccal.")
    given_at = models.DateTimeField(default=timezone.now)
    recorded_by = models.ForeignKey(
        settings.AUTH_USER_MODEL,
        models.SET_NULL,
        null=True,
        blank=True,
        editable=False,
        related_name="+",
    )

    class Meta:
        ordering = ["-given_at", "-id"]

    def __str__(self) -> str:
        return f"{self.medicine} {self.dose}".strip()

    def clean(self) -> None:
        if self.given_at and self.given_at > timezone.now() + CLOCK_ERROR:
            message = "That time is in the future: check the date and the time zone."
            raise ValidationError({"given_at": message})
