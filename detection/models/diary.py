"""What a diary holds besides seizures, and the files that diaries were brought in from."""

from django.conf import settings
from django.db import models
from django.utils import timezone


class DiaryImport(models.Model):
    """One diary file that was brought in. What it added points here, so that it can be undone."""

    patient = models.ForeignKey("patients.Patient", models.CASCADE, related_name="diary_imports")
    name = models.CharField(max_length=255)
    created_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return self.name


class DayNote(models.Model):
    """What the diary says of a whole day: that it was free of seizures, or a dose was missed."""

    class Kind(models.TextChoices):
        SEIZURE_FREE = "seizure_free", "Free of seizures"
        MISSED_DOSE = "missed_dose", "Missed dose"

    patient = models.ForeignKey(
        "patients.Patient", models.CASCADE, related_name="day_notes", db_index=False
    )
    day = models.DateField(help_text="On the patient's own calendar.")
    kind = models.CharField(max_length=20, choices=Kind)
    text = models.CharField(
        max_length=200, blank=True, help_text="For a missed dose, which one it was."
    )
    recorded_by = models.ForeignKey(
        settings.AUTH_USER_MODEL,
        models.SET_NULL,
        null=True,
        blank=True,
        editable=False,
        related_name="+",
    )
    diary_import = models.ForeignKey(
        DiaryImport, models.CASCADE, null=True, blank=True, editable=False, related_name="day_notes"
    )

    class Meta:
        ordering = ["-day", "-id"]
        constraints = [
            models.UniqueConstraint(
                fields=["patient", "day", "kind", "text"], name="one_note_of_a_kind_a_day"
            )
        ]

    def __str__(self) -> str:
        return ": ".join(filter(None, [self.get_kind_display(), self.text]))
