"""One detector's score on one recording."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from biosignals.detector import Detector
from biosignals.errors import BadInput
from biosignals.events import Event, detect
from biosignals.recording import Recording, Signal
from biosignals.scoring import szcore

#: An alarm more than this many seconds before the first onset is early.
EARLY = 10.0
#: A recording no longer than this, with one seizure, is a clip of an episode.
CLIP_SECONDS = 600.0
UNLABELLED = "unlabelled"


@dataclass(frozen=True, slots=True)
class RecordingSource:
    """A recording's file, and the set in which it is reported."""

    path: Path
    set: str
    #: Its place in a file that holds several.
    part: int = 0


@dataclass(frozen=True, slots=True)
class Skipped:
    """A recording that a detector could not be scored on."""

    source: RecordingSource
    reason: str


@dataclass(frozen=True, slots=True)
class RecordingScore:
    """A detector's events on a recording, and how they fit its labels."""

    source: RecordingSource
    subject: str
    #: Shared by clips of one episode.
    episode: str
    tonic_clonic: bool
    seconds: float
    events: list[Event]
    match: szcore.Match
    #: Whether it alarmed early. None when there is no seizure, or too little before it.
    early: bool | None
    activity_seconds: dict[str, float]
    activity_alarms: Counter[str]


def score_recording(
    source: RecordingSource, recording: Recording, detector: Detector[Any]
) -> RecordingScore | Skipped:
    """Run ``detector`` just as ``ictal detect`` does, and score its events."""
    if reason := detector.unable(recording.signals):
        return Skipped(source, reason)
    try:
        events = detect(recording, detector)
    except BadInput as error:
        return Skipped(source, str(error))
    # From the alarm, not the estimated onset: a detector gets no credit for backdating.
    found = szcore.match(recording.seizures, [(event.alarm, event.end) for event in events])
    lead_in = min((onset for onset, _ in recording.seizures), default=0.0) - EARLY
    signal = _main_signal(recording, detector)
    activities = _activities(recording)
    seconds: dict[str, float] = {}
    for start, end, name in activities:
        seconds[name] = seconds.get(name, 0.0) + _seconds_present(signal.between(start, end))
    at = np.searchsorted([end for _, end, _ in activities[:-1]], found.false_alarms)
    return RecordingScore(
        source=source,
        subject=recording.subject,
        episode=_episode(source, recording),
        tonic_clonic="tonic-clonic" in recording.label.lower().replace(" ", "-"),
        seconds=_seconds_present(signal),
        events=events,
        match=found,
        early=any(event.alarm < lead_in for event in events) if lead_in > 0 else None,
        activity_seconds=seconds,
        activity_alarms=Counter(activities[index][2] for index in at),
    )


def _episode(source: RecordingSource, recording: Recording) -> str:
    """The key shared by clips of one seizure: their group, unless that is the whole person."""
    is_clip = recording.seconds <= CLIP_SECONDS and len(szcore.merged(recording.seizures)) == 1
    if is_clip and recording.group not in ("", recording.subject):
        return f"{source.set}/{recording.subject}/{recording.group}"
    return f"{source.path}/{source.part}"


def _main_signal(recording: Recording, detector: Detector[Any]) -> Signal:
    """The signal whose presence counts as time scored: the first that the detector reads."""
    names = (name for any_of in (*detector.needs, *detector.uses) for name in any_of)
    return next(recording.signals[name] for name in names if name in recording.signals)


def _seconds_present(signal: Signal) -> float:
    present = np.isfinite(signal.values)
    return float((present.all(axis=1) if present.ndim > 1 else present).sum() / signal.hz)


def _activities(recording: Recording) -> list[tuple[float, float, str]]:
    """The whole recording as named stretches. Where segments overlap, the later one wins."""
    if not recording.segments:
        return [(0.0, recording.seconds, recording.label or UNLABELLED)]
    times = [time for segment in recording.segments for time in segment[:2]]
    edges = np.unique([0.0, recording.seconds, *times])
    names = np.full(len(edges) - 1, UNLABELLED, object)
    for start, end, name in sorted(recording.segments):
        names[np.searchsorted(edges, start) : np.searchsorted(edges, end)] = name
    return [(a, b, name) for (a, b), name in zip(pairwise(edges.tolist()), names, strict=True)]
