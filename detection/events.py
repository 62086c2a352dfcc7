"""Moving, merging and matching events."""

from collections.abc import Iterable
from dataclasses import replace

from biosignals import Event
from detection.models.episodes import MERGE

#: An alarm counts for a seizure from this many seconds before it to that many after, as in SzCORE.
_BEFORE, _AFTER = 30, 60


def shifted(event: Event, seconds: float) -> Event:
    """The same event, ``seconds`` later."""
    onset, alarm, end = (time + seconds for time in (event.onset, event.alarm, event.end))
    return replace(event, onset=onset, alarm=alarm, end=end)


def merged(events: Iterable[Event]) -> list[Event]:
    """The episodes that these events, by any detectors, would make."""
    found: list[Event] = []
    for event in sorted(events, key=lambda event: event.alarm):
        if found and event.alarm - found[-1].end <= MERGE.total_seconds():
            found[-1] = found[-1].joined(event)
        else:
            found.append(event)
    return found


def catches(event: Event, onset: float, end: float) -> bool:
    """Whether ``event`` alarms during, or close to, what lasted from ``onset`` to ``end``."""
    return event.alarm <= end + _AFTER and event.end >= onset - _BEFORE
