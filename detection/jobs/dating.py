"""Giving an uploaded recording its date, or another, which moves all that was found in it."""

from datetime import datetime, timedelta

from django.db import transaction
from django.db.models import F

from biosignals import BadInput
from detection.jobs import uploads
from detection.models import Attachment, Clip, ClipPart, Episode, RescueDose, Review, Upload
from devices.storage import packing, windows


@transaction.atomic
def set_start(upload: Upload, started_at: datetime) -> datetime | None:
    """Make the recording begin then. Returns when it began before, or None if it had no date."""
    upload.refresh_from_db(from_queryset=Upload.objects.defer("content").select_for_update())
    if upload.seconds is None or upload.started_at is None:
        raise BadInput("the file has yet to be read")
    uploads.check_start(started_at, upload.seconds)
    old, shift = upload.started_at if upload.dated else None, started_at - upload.started_at
    upload.starts = [start + shift.total_seconds() for start in upload.starts]
    upload.warnings = [text for text in upload.warnings if text != uploads.UNDATED]
    upload.started_at, upload.dated = started_at, True
    upload.save(update_fields=["starts", "warnings", "started_at", "dated"])
    _move_episodes(upload, shift)
    return old


def _move_episodes(upload: Upload, shift: timedelta) -> None:
    for episode in upload.episodes.select_for_update(no_key=True):
        for name in ("onset", "alarm_at", "end"):
            setattr(episode, name, getattr(episode, name) + shift)
            if name in episode.uncorrected:
                was = datetime.fromisoformat(episode.uncorrected[name])
                episode.uncorrected[name] = str(was + shift)
        episode.timing = Episode.Timing.TIME
        episode.save()
    for model, names in (
        (Review, ("onset", "end")),
        (Clip, ("start", "end")),
        (RescueDose, ("given_at",)),
        (Attachment, ("starts_at",)),
    ):
        moved = {name: F(name) + shift for name in names}
        model._default_manager.filter(episode__upload=upload).update(**moved)
    for part in ClipPart.objects.filter(clip__episode__upload=upload).iterator(20):
        part.data = packing.pack(windows.shifted(packing.unpack(part.data), shift.total_seconds()))
        part.start, part.end = part.start + shift, part.end + shift
        part.save()
