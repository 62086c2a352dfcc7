"""Clips: the signals around an episode, which are kept after the windows have expired."""

from django.db import models


class Clip(models.Model):
    """Every signal from 60 s before an episode's onset to 60 s after its end."""

    episode = models.OneToOneField("detection.Episode", models.CASCADE, related_name="clip")
    start = models.DateTimeField()
    end = models.DateTimeField()
    complete = models.BooleanField(
        default=False, help_text="No more data is expected. Any that comes is still added."
    )
    due_at = models.DateTimeField(
        null=True, blank=True, editable=False, help_text="When to look for more data."
    )

    class Meta:
        ordering = ["-start", "-id"]
        indexes = [
            models.Index(
                fields=["due_at"], condition=models.Q(due_at__isnull=False), name="due_clips"
            )
        ]

    def __str__(self) -> str:
        return f"Clip of episode {self.episode_id}"


class ClipPart(models.Model):
    """A copy of one window, so that a growing clip is added to and never rewritten."""

    clip = models.ForeignKey(Clip, models.CASCADE, related_name="parts", db_index=False)
    # Not a foreign key: a clip keeps its devices apart even after they are deleted.
    device_number = models.BigIntegerField(help_text="The device's id, or 0 for an upload.")
    label = models.CharField(max_length=255)
    start = models.DateTimeField()
    end = models.DateTimeField()
    kinds = models.IntegerField(help_text="The window's set of signals.")
    data = models.BinaryField()

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["clip", "device_number", "start", "kinds"], name="one_copy_of_a_window"
            )
        ]

    def __str__(self) -> str:
        return f"Part {self.pk} of clip {self.clip_id}"
