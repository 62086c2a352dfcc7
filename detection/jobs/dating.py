"""Giving an uploaded recording its date, or another, which moves all that was found in it."""

from datetime import datetime, timedelta
from typing import Any

from django.db import transaction
from django.db.models import F

from biosignals import BadInput
from core.locks import Part, lock_patient
from core.transactions import limit_idling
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
    _move_samples(upload, shift)
    # Detection and calls for help wait for this lock, so it comes after the slow work.
    limit_idling()
    lock_patient(upload.patient_id, Part.EPISODES)
    _move_episodes(upload, shift)
    return old


def _move_samples(upload: Upload, shift: timedelta) -> None:
    for part in ClipPart.objects.filter(clip__episode__upload=upload).iterator(20):
        part.data = packing.pack(windows.shifted(packing.unpack(part.data), shift.total_seconds()))
        part.start, part.end = part.start + shift, part.end + shift
        part.save()


def _move_episodes(upload: Upload, shift: timedelta) -> None:
    def moved(*names: str) -> dict[str, Any]:
        return {name: F(name) + shift for name in names}

    upload.episodes.update(timing=Episode.Timing.TIME, **moved("onset", "alarm_at", "end"))
    for episode in upload.episodes.filter(uncorrected__has_any_keys=["onset", "end"]):
        for name in episode.uncorrected.keys() & {"onset", "end"}:
            was = datetime.fromisoformat(episode.uncorrected[name])
            episode.uncorrected[name] = str(was + shift)
        episode.save(update_fields=["uncorrected"])
    own = {"episode__upload": upload}
    Review.objects.filter(**own).update(**moved("onset", "end"))
    Clip.objects.filter(**own).update(**moved("start", "end"))
    RescueDose.objects.filter(**own).update(**moved("given_at"))
    Attachment.objects.filter(**own).update(**moved("starts_at"))
