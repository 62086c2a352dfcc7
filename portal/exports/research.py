"""Labelled stretches of signal for research into prediction, with no name and no date."""

import io
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from django.db.models import Max, Min, Q, QuerySet
from django.utils import timezone
from django.utils.crypto import salted_hmac

from biosignals import BadInput, Recording, Signal
from biosignals.files.npz import write_npz
from detection.models import Clip, Episode
from devices.models import Window
from devices.storage import windows
from patients.models import Patient
from portal import history
from portal.exports import recordings, streams
from portal.exports.scope import Scope

#: A seizure-free stretch is at least this far from every episode that was not rejected.
SEIZURE_FREE_MARGIN = timedelta(hours=4)
#: A seizure-free stretch is taken this often. The interval does not divide a day, so that every
#: hour of the day is sampled.
_EVERY = timedelta(hours=2, minutes=30)
_LEAST_SECONDS = 30
_COLUMNS = (
    *("file", "subject", "label", "type", "day", "hour", "seconds", "recorded_seconds"),
    *("hours_since_seizure", "simulated"),
)
_README = b"""Stretches of one patient's signals, exported from Ictal for research.

pre-onset     ends at the onset of a confirmed seizure, and overlaps no earlier episode
seizure-free  at least 4 hours from every episode that was not rejected

index.csv lists them. Its days count from the first stretch, and its hours are local.
Each file opens with numpy.load: an array for each signal, NaN in gaps, and JSON in "meta".
A seizure that nobody noticed may lie in a "seizure-free" stretch.
There are no names, dates or places here, but signals can still identify a person.
Ictal itself does not predict seizures.
"""


def subject_of(patient: Patient) -> str:
    """A pseudonym that is the same in every export from this server."""
    return salted_hmac("research", str(patient.pk), algorithm="sha256").hexdigest()[:12]


def archive(scope: Scope, length: timedelta) -> streams.Stream:
    return streams.archive(_files(scope, length))


def _files(scope: Scope, length: timedelta) -> Iterator[tuple[str, Iterable[bytes]]]:
    patient, subject = scope.patient, subject_of(scope.patient)
    others = Scope(patient).episodes().exclude(status=Episode.Status.REJECTED)
    spans, vague_ends = _spans(patient, others.exclude(timing=Episode.Timing.UNDATED))
    timed = scope.episodes().filter(timing=Episode.Timing.TIME)
    # An entry with no signal cannot give a stretch, and an imported diary has thousands.
    oldest = Window.objects.filter(device__patient=patient).aggregate(at=Min("start"))["at"]
    has_signal = Q(clip__isnull=False) | Q(onset__gt=oldest or timezone.now())
    seizures = timed.filter(has_signal, status=Episode.Status.CONFIRMED).select_related("clip")
    wanted: list[tuple[datetime, Episode | None]] = [
        (seizure.onset, seizure) for seizure in seizures
    ]
    wanted += [(end, None) for end in _seizure_free_ends(scope, spans, length)]
    ends = sorted(end for _, end in spans)
    index, first_day = [streams.csv_line(_COLUMNS)], None
    for end, seizure in sorted(wanted, key=lambda stretch: stretch[0]):
        start = end - length
        if any(onset < end and start < last for onset, last in spans):
            continue
        recording = _recording(patient, start, end, getattr(seizure, "clip", None))
        if (recorded := _recorded_seconds(recording)) < _LEAST_SECONDS:
            continue
        label, local = "pre-onset" if seizure else "seizure-free", patient.local(end)
        name, file = f"{label}/{len(index):05}.npz", io.BytesIO()
        write_npz(replace(recording, subject=subject, group=name, label=label), file)
        yield name, [file.getvalue()]
        first_day, earlier = first_day or local.date(), bisect_left(ends, end)
        known = earlier and ends[earlier - 1] not in vague_ends
        since = round((end - ends[earlier - 1]) / timedelta(hours=1), 1) if known else None
        when = (local.date() - first_day).days, local.hour
        seconds = round(length.total_seconds()), round(recorded)
        row = name, subject, label, seizure.type if seizure else "", *when, *seconds, since
        index.append(streams.csv_line([*row, patient.simulated]))
    yield "index.csv", index
    yield "README.txt", [_README]


def _spans(
    patient: Patient, episodes: QuerySet[Episode]
) -> tuple[list[tuple[datetime, datetime]], set[datetime]]:
    """The time in which each episode may have lain, and those of the ends that are not known."""
    spans, vague_ends = [], set()
    for onset, end, timing, count in episodes.values_list("onset", "end", "timing", "count"):
        day, timed = patient.local(onset).date(), timing == Episode.Timing.TIME
        if count > 1 or not timed:
            onset = onset if timed else history.midnight(patient, day)
            vague_ends.add(end := max(end, history.midnight(patient, day + history.DAY)))
        spans.append((onset, end))
    return spans, vague_ends


def _seizure_free_ends(
    scope: Scope, spans: list[tuple[datetime, datetime]], length: timedelta
) -> Iterator[datetime]:
    """When each seizure-free stretch ends. None is recent, as a seizure may be about to come."""
    devices = list(scope.patient.devices.filter(drill=False))
    stored = Window.objects.filter(scope.holds("start"), device__in=devices, stray=False)
    extent = stored.aggregate(first=Min("start"), last=Max("start"))
    if extent["first"]:
        end = extent["first"] + length
        while end <= min(extent["last"] + length, timezone.now() - SEIZURE_FREE_MARGIN):
            if not any(
                a - SEIZURE_FREE_MARGIN < end and end - length < b + SEIZURE_FREE_MARGIN
                for a, b in spans
            ):
                yield end
            end += _EVERY


def _recording(patient: Patient, start: datetime, end: datetime, clip: Clip | None) -> Recording:
    """Read a stretch from the stored windows or, once those have expired, from the clip."""
    first, last = start.timestamp(), end.timestamp()
    stored = [windows.read(device.pk, start, end) for device in patient.devices.filter(drill=False)]
    if clip and not any(stored):
        cut = ([signal.between(first, last) for signal in own] for own in recordings.of_clip(clip))
        stored = [[signal for signal in own if len(signal.values)] for own in cut]
    try:
        return recordings.combined(stored, first)
    except BadInput:  # The stretch is almost all gap.
        return Recording({})


def _recorded_seconds(recording: Recording) -> float:
    def seconds(signal: Signal) -> float:
        present = np.isfinite(signal.values).reshape(len(signal.values), -1).any(axis=1)
        return float(present.sum() / signal.hz)

    return max(map(seconds, recording.signals.values()), default=0)
