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
    """The clips that are known to be a seizure or not to be one. A drill is neither.

    Nor is an entry for several seizures, since the time of only the first is known.
    """
    return Clip.objects.filter(
        episode__patient_id=patient_id,
        episode__drill=False,
        episode__count=1,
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
    normal = [_taken_as_normal("reviewed clips", recordings)] if recordings else []
    for upload in Upload.objects.filter(patient_id=job.patient_id).defer("content"):
        if needed.intersection(upload.signals):
            own = [r for r in _labelled(upload) if needed.intersection(r.signals)]
            recordings += own
            episode_ids += upload.episodes.values_list("pk", flat=True)
            normal.append(_taken_as_normal(upload.name, own) | {"upload": upload.pk})
            if not any(recording.seizures for recording in own):
                warnings.append(
                    f"no seizure is marked in {upload.name}, so it was learned as ordinary life. "
                    "If it holds one, mark that and train again, or the model will miss its like"
                )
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
        return {"summary": summary, "model": stored.pk, "warnings": warnings, "normal": normal}

    return finish


def _taken_as_normal(name: str, recordings: list[Recording]) -> dict[str, Any]:
    """How many seizures some recordings are marked with, and how many seconds lie outside them."""
    lengths = [end - onset for recording in recordings for onset, end in recording.seizures]
    seconds = sum(recording.seconds for recording in recordings) - sum(lengths)
    return {"name": name, "seizures": len(lengths), "seconds": max(0, round(seconds))}


def _labelled(upload: Upload) -> Iterator[Recording]:
    """An upload's recordings, labelled as its episodes now stand."""
    episodes = list(upload.episodes.order_by("onset"))
    for number, (recording, start) in enumerate(uploads.dated_recordings(upload)):
        marked, recording.seizures = bool(recording.seizures), []
        recording.group = recording.group or f"upload {upload.pk}.{number}"
        for episode in uploads.within(episodes, recording, start):
            event = shifted(episode.event, -start)
            if episode.status == Status.CONFIRMED:
                recording.seizures.append((event.onset, event.end))
            elif episode.status == Status.UNSURE or (
                episode.status == Status.UNREVIEWED and not marked
            ):
                # It may be a seizure, so it must not be learned as ordinary life.
                for signal in recording.signals.values():
                    signal.between(event.onset, event.end).values[:] = np.nan
        yield recording
