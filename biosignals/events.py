"""From a recording to its events: alarms that are close together count as one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from biosignals.detector import Detector, Level, Verdict
from biosignals.recording import Recording
from biosignals.runner import Run
from biosignals.seizure_types import urgency

#: Alarms this many seconds apart, or fewer, belong to one event.
MERGE_SECONDS = 90.0
_CHUNK_SECONDS = 600.0


@dataclass(frozen=True, slots=True)
class Event:
    """A suspected seizure: when it began, first alarmed and last alarmed, in seconds."""

    onset: float
    alarm: float
    end: float
    type: str
    reason: str

    def joined(self, later: "Event") -> "Event":
        """Both as one. The reason is the first that was given for the most urgent type."""
        worst = later if urgency(later.type) > urgency(self.type) else self
        onset, alarm = min(self.onset, later.onset), min(self.alarm, later.alarm)
        return Event(onset, alarm, max(self.end, later.end), worst.type, worst.reason)


def events_from(verdicts: Iterable[Verdict]) -> list[Event]:
    """Merge the alarms among ``verdicts``, which are in time order."""
    events: list[Event] = []
    for verdict in verdicts:
        if verdict.level < Level.ALARM:
            continue
        event = Event(verdict.onset, verdict.time, verdict.time, verdict.type, verdict.reason)
        if events and event.alarm - events[-1].end <= MERGE_SECONDS + 1e-4:
            events[-1] = events[-1].joined(event)
        else:
            events.append(event)
    return events


def verdicts_on(recording: Recording, run: Run) -> Iterator[Verdict]:
    """Every verdict on a recording, which is fed in pieces so that memory stays flat."""
    signals = recording.signals.values()
    start = min((signal.start for signal in signals), default=0.0)
    while upcoming := [max(s.start, start) for s in signals if s.end > start]:
        start, end = min(upcoming), min(upcoming) + _CHUNK_SECONDS
        yield from run.feed(signal.between(start, end) for signal in signals)
        start = end


def detect(recording: Recording, detector: Detector[Any]) -> list[Event]:
    """The events that ``detector`` finds. One that is still going ends with the recording."""
    run = Run(detector)
    events = events_from(verdicts_on(recording, run))
    if events and _still_going(events[-1], run, recording):
        events[-1] = replace(events[-1], end=max(events[-1].end, recording.seconds))
    return events


def _still_going(event: Event, run: Run, recording: Recording) -> bool:
    """Whether the recording stops before another frame could have been judged."""
    hops = [
        run.detector.framing(name, stream.hz)[1] / stream.hz
        for name, stream in run.streams.items()
        if any(name in any_of for any_of in run.detector.needs)
    ]
    return recording.seconds - event.end < max(hops, default=0.0) - 1e-4
