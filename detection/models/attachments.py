"""Videos and photos of episodes. They are in the database, so that every backup holds them."""

from django.conf import settings
from django.db import models
from django.utils import timezone


class Attachment(models.Model):
    """A video or photo of an episode."""

    episode = models.ForeignKey("detection.Episode", models.CASCADE, related_name="attachments")
    media_type = models.CharField(max_length=50, help_text="As the file's own bytes show it.")
    size = models.BigIntegerField(help_text="In bytes.")
    digest = models.CharField(max_length=64, editable=False)
    starts_at = models.DateTimeField(
        null=True, blank=True, help_text="When its first frame was taken, if that is known."
    )
    added_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    #: Kept apart from ``added_by``, since a responder needs no login.
    added_by_name = models.CharField(max_length=150, blank=True)
    created_at = models.DateTimeField(default=timezone.now, editable=False)

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"{'Video' if self.is_video else 'Photo'} {self.pk}"

    @property
    def is_video(self) -> bool:
        return self.media_type.startswith("video/")

    @property
    def has_preview(self) -> bool:
        return AttachmentPreview.objects.filter(attachment=self).exists()


class AttachmentPart(models.Model):
    """A piece of an attachment, so that none is ever held in memory whole."""

    attachment = models.ForeignKey(Attachment, models.CASCADE, related_name="parts", db_index=False)
    offset = models.BigIntegerField(help_text="Where in the file it begins.")
    data = models.BinaryField()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["attachment", "offset"], name="one_part_at_an_offset")
        ]

    def __str__(self) -> str:
        return f"Part {self.pk} of attachment {self.attachment_id}"


class AttachmentPreview(models.Model):
    """A small JPEG of a photo, which pages show in its place."""

    attachment = models.OneToOneField(Attachment, models.CASCADE, related_name="preview")
    data = models.BinaryField()

    def __str__(self) -> str:
        return f"Preview of attachment {self.attachment_id}"
