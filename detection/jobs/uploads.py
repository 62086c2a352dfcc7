"""Recordings from files: they join the history as episodes with clips, and never alert."""

import hashlib
import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.files.uploadedfile import UploadedFile
from django.db import transaction
from django.utils import timezone

from biosignals import BadInput, Event, Recording, detect, files
from biosignals.detector import Progress
from biosignals.events import MERGE_SECONDS, merged, shifted
from biosignals.files.options import Options
from biosignals.scoring.szcore import catches
from biosignals.seizure_types import FALL, UNCLASSIFIED
from core.times import to_datetime
from detection.episodes import clips
from detection.jobs import runner
from detection.jobs.runner import Finish
from detection.models import ClipPart, Episode, Job, Upload
from detection.tuning.setups import Setup, choices_of
from devices.storage import packing, windows

MOST_EPISODES = 2000
#: Public data sets hide real dates behind ones like 1900 and 2076.
_EARLIEST_YEAR = 1950
UNDATED = "it has no usable date, so its events are in no count until it is given a start"


def add(
    patient_id: int, user: Any, file: UploadedFile, started_at: datetime | None = None, **given: Any
) -> Job:
    """Keep a file and queue its reading. ``given`` holds options of ``biosignals.read``."""
    if (file.size or 0) > settings.ICTAL_UPLOAD_MB * 2**20:
        raise BadInput(f"a recording may be at most {settings.ICTAL_UPLOAD_MB} MB: split it")
    options = {key: value for key, value in given.items() if value not in (None, "")}
    options |= {key: _pairs(key, options[key]) for key in ("units", "channels") if key in options}
    Options(**options)
    if started_at:
        check_start(started_at)
    content = file.read()
    digest = hashlib.sha256(content + str(options.get("part", "")).encode()).hexdigest()
    if same := Upload.objects.filter(patient_id=patient_id, digest=digest).values("name").first():
        raise BadInput(f"this file has been uploaded already, as {same['name']}")
    with transaction.atomic():
        upload = Upload.objects.create(
            patient_id=patient_id,
            name=re.sub(r"[\x00-\x1f/\\]", "_", file.name or "recording"),
            content=content,
            digest=digest,
            options=options,
            started_at=started_at,
            created_by=user,
        )
        return runner.start(patient_id, Job.Kind.UPLOAD, user, upload=upload.pk, name=upload.name)


def check_start(started_at: datetime, seconds: float = 0) -> None:
    """Refuse a start that no recording of this length can have had."""
    if started_at.year < _EARLIEST_YEAR or started_at > timezone.now():
        raise BadInput(f"the start must lie between {_EARLIEST_YEAR} and now")
    if started_at + timedelta(seconds=seconds) > timezone.now():
        raise BadInput("with that start, the recording would end in the future")


def check_not_moved(upload: Upload) -> None:
    """Make sure, until the transaction ends, that an upload lies where it did when it was read."""
    same = Upload.objects.filter(pk=upload.pk, started_at=upload.started_at)
    if not same.select_for_update().values_list("pk"):
        raise BadInput("the recording was dated or deleted meanwhile: try again")


def _pairs(what: str, text: str) -> dict[str, str]:
    pairs = [pair.rpartition("=") for pair in text.split(";") if pair.strip()]
    if not all(name.strip() for name, _, _ in pairs):
        raise BadInput(f"give {what} as NAME=VALUE, with a semicolon between one and the next")
    return {name.strip(): value.strip() for name, _, value in pairs}


def read(upload: Upload) -> list[Recording]:
    """The recordings in an uploaded file."""
    with tempfile.TemporaryDirectory() as folder:
        # The name is kept because readers use its extension, and cut to what a file system allows.
        path = Path(folder) / (
            upload.name.encode()[-200:].decode(errors="ignore").strip(".") or "_"
        )
        path.write_bytes(upload.content)
        try:
            return files.read_all(path, **upload.options)
        except BadInput as error:
            raise BadInput(str(error).replace(f"{folder}/", "")) from None


def dated_recordings(upload: Upload) -> list[tuple[Recording, float]]:
    """The recordings in a file that has been read before, each with its start in Unix seconds."""
    try:
        recordings = read(upload)
    except BadInput as error:
        raise BadInput(f"an upload can no longer be read, so delete it: {error}") from None
    if len(recordings) != len(upload.starts):
        raise BadInput(f"{upload.name} is now read differently: delete it and upload it again")
    return list(zip(recordings, upload.starts, strict=True))


def within(episodes: Iterable[Episode], recording: Recording, start: float) -> list[Episode]:
    """Those of an upload's episodes that lie in one of its recordings."""
    end = start + recording.seconds
    return [e for e in episodes if e.end.timestamp() >= start and e.onset.timestamp() <= end]


def run(job: Job, progress: Progress) -> Finish:
    """Read the file, and find its episodes: those it marks, and those that detectors alarm on."""
    upload = Upload.objects.filter(pk=job.arguments["upload"]).first()
    if upload is None:
        raise BadInput("the file was deleted before it was read")
    try:
        recordings = read(upload)
        found = _examine(upload, recordings, progress)
    except BadInput:
        # The upload is deleted so that it can be sent again with the missing options.
        upload.delete()
        raise

    def finish() -> dict[str, Any]:
        upload.save(
            update_fields=["started_at", "dated", "starts", "seconds", "signals", "warnings"]
        )
        for episode, recording, start in found:
            episode.save()
            fill_clip(episode, cut(upload, recording, start, episode.onset, episode.end))
        minutes = (upload.seconds or 0) / 60
        marked = sum(episode.status == Episode.Status.CONFIRMED for episode, _, _ in found)
        return {
            "summary": f"{upload.name} holds {minutes:.1f} minutes. Seizures marked "
            f"in the file: {marked}. Other alarms, left for review: {len(found) - marked}.",
            "episodes": [episode.pk for episode, _, _ in found],
            "warnings": upload.warnings,
        }

    return finish


def _examine(
    upload: Upload, recordings: list[Recording], progress: Progress
) -> list[tuple[Episode, Recording, float]]:
    upload.signals = sorted({name for recording in recordings for name in recording.signals})
    if not upload.signals:
        raise BadInput(f"{upload.name} holds no signal that Ictal knows: say what its channels are")
    upload.warnings = [text for recording in recordings for text in recording.warnings][:50]
    upload.seconds = sum(recording.seconds for recording in recordings)
    upload.starts = _starts(upload, recordings)
    upload.started_at = to_datetime(min(upload.starts))
    setups = [setup for setup in choices_of(upload.patient_id).running() if not setup.silent]
    if all(setup.detector.unable(upload.signals) for setup in setups):
        upload.warnings.append("none of the patient's alerting detectors can run on it")
    upload.warnings = [text.replace("\0", "") for text in dict.fromkeys(upload.warnings)]
    found = []
    for number, (recording, start) in enumerate(zip(recordings, upload.starts, strict=True)):
        progress(0.2 + 0.8 * number / len(recordings))
        found += [(e, recording, start) for e in _episodes(upload, recording, start, setups)]
    if len(found) > MOST_EPISODES:
        raise BadInput(f"{upload.name} would add over {MOST_EPISODES} episodes: split it")
    return found


def _starts(upload: Upload, recordings: list[Recording]) -> list[float]:
    """When each recording began, in Unix seconds.

    The uploader's date comes first, then the file's. With neither it is undated, and is
    stored as if it ended at the upload.
    """
    now = upload.created_at.timestamp()
    dates = [recording.started_at for recording in recordings]
    zone = upload.patient.zone
    known = [
        (at if at.tzinfo else at.replace(tzinfo=zone)).timestamp()
        for at in dates
        if at and at.year >= _EARLIEST_YEAR
    ]
    dated = len(known) == len(recordings) and max(known) <= now
    if not dated:
        known, end = [], now
        for recording in reversed(recordings):
            known.insert(0, end - recording.seconds)
            end = known[0] - 2 * clips.MARGIN.total_seconds()
    if upload.started_at:
        return [start - min(known) + upload.started_at.timestamp() for start in known]
    if not dated:
        upload.dated = False
        upload.warnings.append(UNDATED)
    return known


def _episodes(
    upload: Upload, recording: Recording, start: float, setups: list[Setup]
) -> Iterator[Episode]:
    def episode(event: Event, setup: Setup | None, status: str) -> Episode:
        row = new_episode(upload, shifted(event, start), status)
        for name, value in (setup.provenance if setup else {}).items():
            setattr(row, name, value)
        return row

    alarms = [
        (event, setup)
        for setup in setups
        if not setup.detector.unable(recording.signals)
        for event in detect(recording, setup.detector)
    ]
    # As on live data, a fall ends at its alarm, and does not make a seizure longer.
    ends = [event.end for event, _ in alarms if event.type != FALL]
    alarms = [
        (replace(event, end=event.alarm) if event.type == FALL else event, setup)
        for event, setup in alarms
        if event.type != FALL or not any(abs(event.alarm - end) <= MERGE_SECONDS for end in ends)
    ]
    alarms.sort(key=lambda pair: pair[0].alarm)
    unmarked = merged(event for event, _ in alarms)
    for onset, end in recording.seizures:
        marked = Event(onset, onset, end, UNCLASSIFIED, "marked as a seizure in the file")
        unmarked = [event for event in unmarked if not catches(event, onset, end)]
        first, setup = next(((e, s) for e, s in alarms if catches(e, onset, end)), (marked, None))
        yield episode(replace(marked, alarm=first.alarm), setup, Episode.Status.CONFIRMED)
    for event in unmarked:
        setup = next(setup for first, setup in alarms if first.alarm == event.alarm)
        yield episode(event, setup, Episode.Status.UNREVIEWED)


def new_episode(upload: Upload, event: Event, status: str) -> Episode:
    """An unsaved episode of an upload."""
    row = Episode(patient_id=upload.patient_id, upload=upload, status=status)
    row.source, row.raised_by_id = Episode.Source.UPLOAD, upload.created_by_id
    row.timing = Episode.Timing.TIME if upload.dated else Episode.Timing.UNDATED
    row.update_from(event)
    return row


def cut(
    upload: Upload, recording: Recording, start: float, first: datetime, last: datetime
) -> ClipPart:
    """The samples, not yet saved, for a clip around these times. ``start`` is the recording's."""
    first, last = first - clips.MARGIN, last + clips.MARGIN
    whole = windows.shifted(list(recording.signals.values()), start)
    signals = (signal.between(first.timestamp(), last.timestamp()) for signal in whole)
    data = packing.pack(signal for signal in signals if len(signal.values))
    return ClipPart(device_number=0, label=upload.name, start=first, end=last, kinds=0, data=data)


def fill_clip(episode: Episode, samples: ClipPart) -> None:
    """Make these samples all that an episode's clip holds."""
    samples.clip = clips.keep(episode)
    samples.clip.parts.all().delete()
    samples.save()
