"""What a diary holds besides seizures, and the files that diaries were brought in from."""

from datetime import date, datetime, time, timedelta

from django.conf import settings
from django.core.exceptions import ValidationError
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
    #: Its ``entries``, ``days`` and ``medicines`` as the file gave them, so that they are known
    #: again after a correction, and the ids of its rescue ``doses``.
    added = models.JSONField(default=dict, db_default={}, editable=False)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return self.name


class DiaryDraft(models.Model):
    """A diary's file, kept while a person previews it so that they need not choose it again."""

    #: One that is neither imported nor replaced is deleted after this long.
    KEPT = timedelta(hours=24)

    patient = models.ForeignKey("patients.Patient", models.CASCADE, related_name="diary_drafts")
    user = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    name = models.CharField(max_length=255)
    content = models.BinaryField()
    created_at = models.DateTimeField(default=timezone.now)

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

    def clean(self) -> None:
        if not (self.day and self.kind):
            return
        patient = self.patient
        if not date(1900, 1, 1) <= self.day <= patient.local(timezone.now()).date():
            raise ValidationError({"day": "Choose today or an earlier day: check the year."})
        others = patient.day_notes.filter(day=self.day, kind=self.kind).exclude(pk=self.pk)
        if self.kind == self.Kind.SEIZURE_FREE:
            start = datetime.combine(self.day, time(), patient.zone)
            that_day = patient.episodes.filter(onset__gte=start, onset__lt=start + timedelta(1))
            if that_day.filter(status="confirmed", drill=False).exclude(timing="undated").exists():
                raise ValidationError("A seizure is recorded on that day, so it was not free.")
        else:
            others = others.filter(text=self.text)
        if others.exists():
            raise ValidationError("The diary already has this note, so nothing was added.")
