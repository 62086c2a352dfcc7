"""Slow work that runs in the background, and the files that it reads."""

from django.conf import settings
from django.db import models
from django.utils import timezone


class Job(models.Model):
    """Training, a what-if replay, a search for an adjustment, or work on an upload."""

    class Kind(models.TextChoices):
        TRAIN = "train", "Training"
        WHAT_IF = "what_if", "What if"
        PROPOSE = "propose", "Proposal"
        UPLOAD = "upload", "Upload"
        MARK = "mark", "Marking"

    class State(models.TextChoices):
        WAITING = "waiting"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"

    patient = models.ForeignKey("patients.Patient", models.CASCADE, related_name="jobs")
    kind = models.CharField(max_length=10, choices=Kind)
    arguments = models.JSONField(default=dict, blank=True)
    state = models.CharField(max_length=10, choices=State, default=State.WAITING)
    progress = models.FloatField(default=0, help_text="From 0 to 1.")
    result = models.JSONField(default=dict, blank=True)
    error = models.TextField(blank=True)
    attempts = models.IntegerField(default=0)
    due_at = models.DateTimeField(
        null=True, default=timezone.now, help_text="When a worker may take it, or take it over."
    )
    created_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ["-id"]
        indexes = [
            models.Index(
                fields=["due_at"], condition=models.Q(due_at__isnull=False), name="due_jobs"
            )
        ]

    def __str__(self) -> str:
        return f"{self.get_kind_display()} {self.pk}"

    @property
    def finished(self) -> bool:
        """Whether it is done, or has failed."""
        return self.state in (self.State.DONE, self.State.FAILED)


class Upload(models.Model):
    """A recording from a file. It joins the patient's history and never alerts anyone."""

    patient = models.ForeignKey("patients.Patient", models.CASCADE, related_name="uploads")
    name = models.CharField(max_length=255)
    content = models.BinaryField()
    digest = models.CharField(max_length=64, editable=False)
    options = models.JSONField(default=dict, blank=True, help_text="How to read the file.")
    started_at = models.DateTimeField(null=True, blank=True)
    dated = models.BooleanField(
        default=True,
        db_default=True,
        help_text="If not, its times are made up, and its episodes are in no count.",
    )
    starts = models.JSONField(
        default=list, blank=True, help_text="When each recording in it began, in Unix seconds."
    )
    seconds = models.FloatField(null=True, blank=True, help_text="Empty until it has been read.")
    signals = models.JSONField(default=list, blank=True)
    warnings = models.JSONField(default=list, blank=True)
    created_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ["-id"]
        verbose_name = "uploaded recording"

    def __str__(self) -> str:
        return self.name
