"""Everything that is stored about a patient, as one archive."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from django.apps import apps
from django.db.models import BinaryField, Model
from django.utils.text import slugify

from alerts.models import ChannelName, Contact
from detection.attachments import storage
from detection.episodes import clips
from detection.models import (
    Attachment,
    AttachmentPart,
    AttachmentPreview,
    Clip,
    ClipPart,
    Lease,
    SavedState,
    Upload,
)
from devices.models import DeferredMessage, PendingWindow, Window
from patients import access, audit
from patients.models import Patient
from portal.exports import episodes, readings, streams
from portal.exports.scope import Scope

#: These are left out of `tables/`: samples and videos get files of their own, and the rest is only
#: copies of photos and the pipeline's working state.
_NOT_AS_TABLES = (
    Window,
    ClipPart,
    AttachmentPart,
    AttachmentPreview,
    DeferredMessage,
    PendingWindow,
    SavedState,
    Lease,
)
_SECRET = re.compile("password|digest|secret|token")
_README = b"""One patient's whole record, exported from Ictal.

episodes.csv    the episodes, for a spreadsheet (without drills)
tables/         every row that is stored about the patient, without passwords and keys
clips/          the signals around each episode, in true Unix seconds
readings.json   the windows that are still stored, by each device's own clock
uploads/        the recordings that were uploaded, as they came
diaries/        any diary's file that is being previewed, as it came
attachments/    the videos and photos of episodes, as they came
"""


def archive(patient: Patient) -> streams.Stream:
    return streams.archive(_files(patient))


def _files(patient: Patient) -> Iterator[tuple[str, Iterable[bytes]]]:
    yield "README.txt", [_README]
    yield "episodes.csv", episodes.as_csv(Scope(patient))
    own_topics = _own_topics(patient)
    for model in apps.get_models():
        path = access.path_to_patient(model)
        if path and not model._meta.proxy and model not in _NOT_AS_TABLES:
            rows = (_without_topics(row, own_topics) for row in _rows(model, path, patient))
            yield f"tables/{model._meta.label_lower}.json", streams.json_list(rows)
    for clip in streams.in_batches(Clip.objects.filter(episode__patient=patient)):
        devices = clips.signals_by_device(clip).items()
        own = (
            readings.StoredSignal(pk, 0, signal) for pk, signals in devices for signal in signals
        )
        yield f"clips/episode-{clip.episode_id}.json", readings.as_json(own)
    for upload in streams.in_batches(Upload.objects.filter(patient=patient), 1):
        yield f"uploads/{upload.pk}-{_safe(upload.name)}", [upload.content]
    for draft in streams.in_batches(patient.diary_drafts.all(), 1):
        yield f"diaries/{draft.pk}-{_safe(draft.name)}", [draft.content]
    for attachment in streams.in_batches(Attachment.objects.filter(episode__patient=patient)):
        yield f"attachments/{storage.file_name(attachment)}", storage.read(attachment)
    yield "readings.json", readings.as_json(readings.of(Scope(patient), drills=True))


def _own_topics(patient: Patient) -> set[str]:
    """The push topics that serve no other patient. Any other would open that patient's alerts."""
    elsewhere = Contact.objects.exclude(patient=patient).values("person")
    own = patient.contacts.filter(staff=None).exclude(person__in=elsewhere)
    return {"", *own.values_list("ntfy_topic", flat=True)}


def _without_topics(row: dict[str, Any], own: set[str]) -> dict[str, Any]:
    name = "address" if row.get("channel") == ChannelName.NTFY else "ntfy_topic"
    return row if row.get(name, "") in own else row | {name: audit.HIDDEN}


def _safe(file_name: str) -> str:
    return ".".join(filter(None, map(slugify, file_name.split("."))))[-100:]


def _rows(model: type[Model], path: str, patient: Patient) -> Iterator[dict[str, Any]]:
    columns = []
    for field in model._meta.concrete_fields:
        if not (isinstance(field, BinaryField) or _SECRET.search(field.name)):
            columns.append(field.attname)
            if field.related_model is apps.get_model("auth.User"):
                columns.append(f"{field.name}__username")
    rows = model._base_manager.filter(**{path: patient.pk}).order_by("pk")
    return streams.in_batches(rows.values(*columns))
