"""From a recording to its events: alarms that are close together count as one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from biosignals.detector import Detector, Level, Verdict
from biosignals.recording import Recording
from biosignals.runner import Run
from biosignals.seizure_types import FALL, urgency

#: Alarms this many seconds apart, or fewer, belong to one event.
MERGE_SECONDS = 90.0
#: A detector's alarm goes on for up to this many seconds after the shaking has stopped.
ALARM_LAG_SECONDS = 10.0
#: Motion is judged in frames of this many seconds. So shaking may begin this long after its onset,
#: and an alarm may be followed by a warning this much later.
FRAME_SECONDS = 5.0
_CHUNK_SECONDS = 600.0


@dataclass(frozen=True, slots=True)
class Event:
    """A suspected seizure. Times are seconds from the start of the recording.

    Attributes
    ----------
    onset : float
        When the seizure is thought to have begun.
    alarm : float
        When the detector first alarmed. ``alarm - onset`` is its delay.
    end : float
        When the detector last alarmed.
    type : str
        The suspected seizure type, such as ``"tonic-clonic"``.
    reason : str
        Why the detector alarmed, in words for a person.
    """

    onset: float
    alarm: float
    end: float
    type: str
    reason: str

    def joined(self, later: "Event") -> "Event":
        """Combine this event with a later one.

        Parameters
        ----------
        later : Event
            An event that alarmed after this one.

        Returns
        -------
        Event
            One that covers both, with the more urgent type and the first reason given for it.
        """
        worst = later if urgency(later.type) > urgency(self.type) else self
        onset, alarm = min(self.onset, later.onset), min(self.alarm, later.alarm)
        return Event(onset, alarm, max(self.end, later.end), worst.type, worst.reason)


def merged(events: Iterable[Event], within: float = MERGE_SECONDS + 1e-4) -> list[Event]:
    """Join each event to the one before if it alarms ``within`` so many seconds of that one's end.

    The default allows a little for rounding.
    """
    found: list[Event] = []
    for event in sorted(events, key=lambda event: event.alarm):
        if found and event.alarm - found[-1].end <= within:
            found[-1] = found[-1].joined(event)
        else:
            found.append(event)
    return found


def shifted(event: Event, seconds: float) -> Event:
    """The same event, ``seconds`` later."""
    onset, alarm, end = (time + seconds for time in (event.onset, event.alarm, event.end))
    return replace(event, onset=onset, alarm=alarm, end=end)


def events_from(verdicts: Iterable[Verdict]) -> list[Event]:
    """The events that the alarms among ``verdicts`` make."""
    alarms = (verdict for verdict in verdicts if verdict.level >= Level.ALARM)
    return merged(Event(v.onset, v.time, v.time, v.type, v.reason) for v in alarms)


def is_cancelled(verdict: Verdict, pressed: float) -> bool:
    """Whether "I'm fine", ``pressed`` at that time, answers a warning or an alarm.

    It does if the shaking had begun by then, and may since have stopped. It answers a fall if the
    impact had come by then, however long the wearer stays down.
    """
    if verdict.type == FALL:
        return verdict.onset <= pressed
    lag = ALARM_LAG_SECONDS + (FRAME_SECONDS if verdict.level is Level.WARNING else 0)
    return verdict.onset + FRAME_SECONDS <= pressed and verdict.time <= pressed + lag


def loudness(verdict: Verdict) -> tuple[Level, bool]:
    """A rank by which a buzzer chooses its verdict: by level, and then a seizure before a fall."""
    return verdict.level, verdict.type != FALL


def verdicts_on(recording: Recording, run: Run) -> Iterator[Verdict]:
    """Every verdict on a recording, which is fed in pieces so that memory stays flat."""
    signals = recording.signals.values()
    start = min((signal.start for signal in signals), default=0.0)
    while upcoming := [max(s.start, start) for s in signals if s.end > start]:
        start, end = min(upcoming), min(upcoming) + _CHUNK_SECONDS
        yield from run.feed(signal.between(start, end) for signal in signals)
        start = end


def detect(recording: Recording, detector: Detector[Any]) -> list[Event]:
    """Find the suspected seizures in a recording.

    Parameters
    ----------
    recording : Recording
        Signals in their default units, as ``read`` returns them.
    detector : Detector
        From ``make_detector``.

    Returns
    -------
    list of Event
        In time order. Alarms up to 90 s apart are one event, and an event that is still going on
        ends with the recording. The list is also empty if the recording lacks a signal that the
        detector needs: ``detector.unable(recording.signals)`` then says why.
    """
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
