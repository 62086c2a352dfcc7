"""Training a patient's own model on their reviewed clips and uploaded recordings."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from django.db.models import QuerySet

from biosignals import BadInput, Recording, make_detector
from biosignals.detector import Progress
from biosignals.events import shifted
from biosignals.models import train_model
from detection.episodes import clips
from detection.jobs import runner, uploads
from detection.jobs.runner import Finish
from detection.models import Clip, Episode, Job, Upload
from detection.tuning import changes
from detection.tuning.setups import choices_of

Status = Episode.Status
#: A confirmed episode this brief, in seconds, is only a button press: nobody has said what in its
#: clip is the seizure.
_SHORTEST = 3


def start(patient_id: int, name: str, user: Any) -> Job:
    """Queue the training of a detector's model."""
    if not make_detector(name).trainable:
        raise BadInput(f"{name} is a fixed rule and cannot be trained")
    return runner.start(patient_id, Job.Kind.TRAIN, user, detector=name)


def reviewed_clips(patient_id: int) -> QuerySet[Clip]:
    """The clips that are known to be a seizure or not to be one. A drill is neither."""
    return Clip.objects.filter(
        episode__patient_id=patient_id,
        episode__drill=False,
        episode__status__in=(Status.CONFIRMED, Status.REJECTED),
    ).select_related("episode")


def run(job: Job, progress: Progress) -> Finish:
    """Gather the labelled recordings that have the detector's signals, and fit it to them."""
    name, choices = job.arguments["detector"], choices_of(job.patient_id)
    detector = make_detector(name, choices.parameters.get(name), resting=choices.resting)
    needed = {signal for group in detector.needs for signal in group}
    recordings, episode_ids, warnings = [], [], []
    for clip in reviewed_clips(job.patient_id).filter(episode__upload=None):
        recording = clips.recording_of(clip)
        if needed.isdisjoint(recording.signals):
            continue
        if recording.seizures and clip.episode.seconds < _SHORTEST:
            warnings.append(f"episode {clip.episode_id} was left out: give it an onset and an end")
            continue
        recordings.append(recording)
        episode_ids.append(clip.episode_id)
    progress(0.1)
    from_clips = len(recordings)
    for upload in Upload.objects.filter(patient_id=job.patient_id).defer("content"):
        if needed.intersection(upload.signals):
            recordings += [r for r in _labelled(upload) if needed.intersection(r.signals)]
            episode_ids += upload.episodes.values_list("pk", flat=True)
    if not any(recording.seizures for recording in recordings):
        raise BadInput(
            f"{name} needs at least one seizure with {' or '.join(sorted(needed))}: confirm an "
            "episode, or upload a recording in which one is marked"
        )
    # The model goes through JSON, so that what is stored and run is what a model file would hold.
    model = json.loads(
        json.dumps(train_model(detector, recordings, runner.part_of(progress, 0.2, 1)))
    )
    origin = f"reviewed clips: {from_clips}, uploaded recordings: {len(recordings) - from_clips}"

    def finish() -> dict[str, Any]:
        stored = changes.add_model(job.patient_id, model, job.created_by, origin, episode_ids)
        summary = f"Made {stored} ({origin}). It runs silently until it is made live."
        return {"summary": summary, "model": stored.pk, "warnings": warnings}

    return finish


def _labelled(upload: Upload) -> Iterator[Recording]:
    """An upload's recordings, labelled as its episodes now stand."""
    episodes = list(upload.episodes.all())
    for number, (recording, start) in enumerate(
        zip(uploads.read(upload), upload.starts, strict=True)
    ):
        marked, recording.seizures = bool(recording.seizures), []
        recording.group = recording.group or f"upload {upload.pk}.{number}"
        for episode in reversed(episodes):
            event = shifted(episode.event, -start)
            if event.end < 0 or event.onset > recording.seconds:
                continue
            if episode.status == Status.CONFIRMED:
                recording.seizures.append((event.onset, event.end))
            elif episode.status == Status.UNSURE or (
                episode.status == Status.UNREVIEWED and not marked
            ):
                # It may be a seizure, so it must not be learned as ordinary life.
                for signal in recording.signals.values():
                    signal.between(event.onset, event.end).values[:] = np.nan
        yield recording
