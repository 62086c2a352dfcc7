"""Storing an attachment in parts, and reading any stretch of it back."""

import hashlib
import shutil
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from django.conf import settings
from django.core.files.uploadedfile import UploadedFile
from django.db import transaction
from django.utils.translation import gettext as _

from biosignals import BadInput
from core.locks import Part, lock_patient, patient_lock
from detection.attachments import media_types, previews
from detection.models import Attachment, AttachmentPreview, Episode

MOST_MB = 200
MOST_BYTES = MOST_MB * 2**20
MOST_FOR_AN_EPISODE = 10
#: This is part of the stored format: reading relies on no part being longer.
PART_BYTES = 2**20
#: This much fits in a connection's buffers, so sending it waits for no reader.
BUFFERED_BYTES = 2**16
#: A full disk stops the database, and with it every alert.
_SPARE_BYTES = 2**30


class TooLarge(BadInput):
    def __init__(self) -> None:
        words = _("A video or photo can be at most %(size)s MB. Trim it, or send it in parts.")
        super().__init__(words % {"size": MOST_MB})


def check_room(size: int) -> None:
    """Refuse a file of this size, if it is over the limit or the disk is short of room."""
    if size > MOST_BYTES:
        raise TooLarge
    with suppress(OSError):  # With a database elsewhere there may be no home.
        # It is written three times: as it arrives, to Postgres's log, and to its table.
        if shutil.disk_usage(settings.ICTAL_HOME).free < _SPARE_BYTES + 3 * size:
            raise BadInput(_("The server's disk is nearly full. Keep the file, and add it later."))


def add(episode: Episode, file: UploadedFile, user: Any, name: str) -> Attachment:
    """Keep a file that the person called ``name`` has sent. The same file is kept only once."""
    size, digest = file.size or 0, hashlib.sha256()
    check_room(size)
    media_type = media_types.of(file, size)
    for chunk in file.chunks():
        digest.update(chunk)
    preview = previews.make(file, media_type, BUFFERED_BYTES)
    with transaction.atomic():
        made = episode.attachments.create(
            media_type=media_type,
            size=size,
            digest=digest.hexdigest(),
            added_by=user,
            added_by_name=name[:150],
        )
        if preview:
            AttachmentPreview.objects.create(attachment=made, data=preview)
        file.seek(0)
        for offset in range(0, size, PART_BYTES):
            made.parts.create(offset=offset, data=file.read(PART_BYTES))
        lock_patient(episode.patient_id, Part.ATTACHMENTS)
        if not Episode._base_manager.filter(pk=episode.pk).exists():
            raise BadInput(_("This event was deleted while the file was being sent."))
        others = episode.attachments.exclude(pk=made.pk)
        if same := others.filter(digest=made.digest).first():
            transaction.set_rollback(True)
            return same
        if others.count() >= MOST_FOR_AN_EPISODE:
            words = _("An event can have at most %(count)s videos and photos.")
            raise BadInput(words % {"count": MOST_FOR_AN_EPISODE})
    # While the file was arriving, late data may have shown the episode to be part of another.
    with patient_lock(episode.patient_id, Part.EPISODES):
        episode.refresh_from_db()
        while episode.merged_into:
            episode = made.episode = episode.merged_into
            made.save(update_fields=["episode"])
    return made


def read(attachment: Attachment, start: int = 0, end: int | None = None) -> Iterator[bytes]:
    """The bytes from ``start`` up to ``end``. No transaction stays open while a client reads."""
    end = attachment.size if end is None else end
    needed = attachment.parts.filter(offset__gt=start - PART_BYTES, offset__lt=end)
    for offset in list(needed.order_by("offset").values_list("offset", flat=True)):
        for data in needed.filter(offset=offset).values_list("data", flat=True):
            yield bytes(data[max(0, start - offset) : end - offset])


def file_name(attachment: Attachment) -> str:
    """A name for the file, which holds nothing that the sender chose."""
    extension = media_types.EXTENSIONS.get(attachment.media_type, "bin")
    return f"episode-{attachment.episode_id}-{attachment.pk}.{extension}"
