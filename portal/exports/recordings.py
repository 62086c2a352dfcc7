"""Combines several devices' signals into one recording, and writes a clip as EDF+."""

import io
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from math import floor

from biosignals import Recording, Signal
from biosignals.files.edf_writer import write_edf
from biosignals.files.joining import splice
from biosignals.units import SIGNALS
from core.times import to_datetime
from detection.episodes import clips
from detection.models import Clip, Episode

_LONGEST_NOTE = 120


def combined(devices: Iterable[list[Signal]], origin: float) -> Recording:
    """One recording from the Unix time ``origin``. A second "acc", say, is named "acc 2"."""
    recording, seen = Recording({}), Counter[str]()
    for signals in devices:
        forms = defaultdict(list)
        for signal in signals:
            form = signal.name, signal.hz, signal.channels, signal.values.shape[1:]
            forms[form].append(replace(signal, start=signal.start - origin))
        for (name, *_), pieces in forms.items():
            whole = splice(pieces)
            seen[name] += 1
            if recording.signals.setdefault(name, whole) is not whole:
                channels = ("x", "y", "z") if name == "acc" else whole.channels
                other = replace(whole, name=f"{name} {seen[name]}", channels=channels)
                recording.unrecognised.append(replace(other, unit=SIGNALS[name].unit))
    return recording


def of_clip(clip: Clip) -> list[list[Signal]]:
    """Each device's signals, beginning with the one that raised the episode."""
    devices = clips.signals_by_device(clip)
    return [devices[pk] for pk in sorted(devices, key=lambda pk: pk != clip.episode.device_id)]


def as_edf(clip: Clip) -> bytes:
    """The clip as an EDF+ file with no name in it, dated on the patient's clock."""
    episode, origin = clip.episode, floor(clip.start.timestamp())
    recording = combined(of_clip(clip), origin)
    recording.started_at = episode.patient.local(to_datetime(origin)) if episode.timed else None
    event = episode.event
    onset, alarm, end = (at - origin for at in (event.onset, event.alarm, event.end))
    marks = [(onset, "Onset"), (end, "End")]
    if episode.source != Episode.Source.DIARY:
        marks.append((alarm, f"Alarm: {episode.reason}"))
    if episode.drill or episode.patient.simulated:
        marks.append((0, "Drill" if episode.drill else "Simulated"))
    for dose in episode.rescue_doses.filter(given_at__range=(clip.start, clip.end)):
        marks.append((dose.given_at.timestamp() - origin, f"Rescue dose: {dose}"))
    recording.segments = [(at, at, text[:_LONGEST_NOTE]) for at, text in marks if at >= 0]
    if episode.status == Episode.Status.CONFIRMED and not episode.drill:
        recording.seizures = [(onset, end)]
    else:
        recording.segments.append((onset, end, f"Event, {episode.status}"))
    file = io.BytesIO()
    write_edf(recording, file)
    return file.getvalue()
