"""One detector's score on one recording."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from biosignals.detector import MOTION, Detector, Level
from biosignals.errors import BadDetector, BadInput
from biosignals.events import ALARM_LAG_SECONDS, FRAME_SECONDS, Event, detect, verdicts_on
from biosignals.recording import Recording, Signal
from biosignals.runner import Run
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
    #: The recording itself, if it has no file. ``path`` is then only its name.
    held: Recording | None = field(default=None, compare=False, repr=False)

    @property
    def key(self) -> str:
        """Seeds its random draws, which so stay the same when its folder is moved."""
        return f"{self.set}/{self.path.name}/{self.part}"


@dataclass(frozen=True, slots=True)
class Skipped:
    """A recording that a detector could not be scored on."""

    source: RecordingSource
    reason: str


@dataclass(frozen=True, slots=True)
class Trial:
    """One of several tries at a recording's seizures: a moment in a life, or a draw of the loss."""

    episode: str
    tonic_clonic: bool
    number: int
    #: Per seizure: seconds from its onset to the alarm, or None if it was missed.
    delays: list[float | None]
    #: The same with no window lost, if any were.
    lossless: list[float | None] | None = None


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
    #: Whether it is a clip of a seizure's motion, before which the detector saw no daily life.
    from_rest: bool
    #: Under loss, its seizures with each draw of the lost windows.
    trials: Sequence[Trial] = ()


def score_recording(
    source: RecordingSource,
    recording: Recording,
    detector: Detector[Any],
    received: Recording | None = None,
) -> RecordingScore | Skipped:
    """Run ``detector`` just as ``ictal detect`` does, and score its events.

    Given ``received``, which is what a poor link left of the recording, the detector sees only
    that. The hours are still the whole recording's, because the wearer lived through them all.
    """
    if reason := detector.unable(recording.signals):
        return Skipped(source, reason)
    try:
        events = detect(received or recording, detector)
    except BadDetector:
        raise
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
        episode=episode_of(source, recording),
        tonic_clonic=is_tonic_clonic(recording),
        seconds=_seconds_present(signal),
        events=events,
        match=found,
        early=any(event.alarm < lead_in for event in events) if lead_in > 0 else None,
        activity_seconds=seconds,
        activity_alarms=Counter(activities[index][2] for index in at),
        from_rest=is_clip(recording) and signal.name in MOTION,
    )


def delays_after(seam: float, planted: Recording, detector: Detector[Any]) -> list[float | None]:
    """Each seizure's delay, not counting an alarm that began in the past, before ``seam``.

    Nor does one count that comes before the seizure for something that began in the past: the seam
    cuts every chore short, which a detector may take for the end of a convulsion. Either alarm
    lasts until the detector has been quiet for ``ALARM_LAG_SECONDS``.
    """
    verdicts = verdicts_on(planted, Run(detector))
    alarms = sorted((v.time, v.onset) for v in verdicts if v.level >= Level.ALARM)
    labelled = min(onset for onset, _ in planted.seizures)
    ignored_until = seam
    own: list[tuple[float, float]] = []
    for time, onset in alarms:
        # An onset is only known to the frame, so one just before the seam may lie in the clip.
        is_of_the_past = not own and time < labelled and onset <= seam - FRAME_SECONDS
        if time <= ignored_until or is_of_the_past:
            ignored_until = max(ignored_until, time + ALARM_LAG_SECONDS)
        else:
            own.append((time, time))
    return szcore.match(planted.seizures, own).delays


def is_clip(recording: Recording) -> bool:
    """Whether it is a short recording of one seizure."""
    return recording.seconds <= CLIP_SECONDS and len(szcore.merged(recording.seizures)) == 1


def is_tonic_clonic(recording: Recording) -> bool:
    """Whether its label says so."""
    return "tonic-clonic" in recording.label.lower().replace(" ", "-")


def episode_of(source: RecordingSource, recording: Recording) -> str:
    """The key shared by clips of one seizure: their group, unless that is the whole person."""
    if is_clip(recording) and recording.group not in ("", recording.subject):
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
