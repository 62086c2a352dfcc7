"""SzCORE's rules for matching alarms to seizures (Dan et al. 2024, doi:10.1111/epi.18113)."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil, nextafter

from biosignals import events
from biosignals.events import Event
from biosignals.seizure_types import UNCLASSIFIED

Span = tuple[float, float]

#: An alarm counts from this long before a seizure's onset until this long after its end.
BEFORE, AFTER = 30.0, 60.0
#: Events closer than this are one.
MERGE = 90.0
#: A longer event is split into several.
LONGEST = 300.0


@dataclass(frozen=True, slots=True)
class Match:
    """How one recording's alarms fit its seizures."""

    #: Per seizure, unsplit: seconds from its onset to the alarm (0 if earlier), or None if missed.
    delays: list[float | None]
    #: When each false alarm began, after splitting.
    false_alarms: list[float]
    #: How many alarms, unsplit, were near no seizure: the times that a family would be called.
    false_alerts: int
    #: SzCORE's own counts of seizures and of those caught, after splitting.
    reference_events: int
    true_positives: int


def match(seizures: Iterable[Span], alarms: Iterable[Span]) -> Match:
    """Score ``alarms``, each from when it sounded to when it stopped, against ``seizures``."""
    seizures, alarms = merged(seizures), merged(alarms)
    windows, pieces = _widened(seizures), _widened(_split(seizures))
    delays: list[float | None] = []
    for (onset, _), window in zip(seizures, windows, strict=True):
        first = _first_overlap(alarms, window)
        delays.append(max(0.0, first[0] - onset) if first else None)
    return Match(
        delays=delays,
        false_alarms=[span[0] for span in _split(alarms) if not _first_overlap(windows, span)],
        false_alerts=sum(not _first_overlap(windows, span) for span in alarms),
        reference_events=len(pieces),
        true_positives=sum(bool(_first_overlap(alarms, piece)) for piece in pieces),
    )


def merged(spans: Iterable[Span]) -> list[Span]:
    """The spans in order, with those under ``MERGE`` seconds apart joined."""
    found = (Event(start, start, end, UNCLASSIFIED, "") for start, end in spans)
    return [(event.alarm, event.end) for event in events.merged(found, nextafter(MERGE, 0))]


def catches(event: Event, onset: float, end: float) -> bool:
    """Whether ``event`` alarms during, or within the margins of, what lasted from onset to end."""
    return event.alarm <= end + AFTER and event.end >= onset - BEFORE


def _split(spans: list[Span]) -> list[Span]:
    return [
        (start + i * LONGEST, min(end, start + (i + 1) * LONGEST))
        for start, end in spans
        for i in range(max(1, ceil((end - start) / LONGEST)))
    ]


def _widened(spans: list[Span]) -> list[Span]:
    return [(start - BEFORE, end + AFTER) for start, end in spans]


def _first_overlap(ordered: list[Span], span: Span) -> Span | None:
    first = bisect_right(ordered, span[0], key=lambda other: other[1])
    last = bisect_left(ordered, span[1], key=lambda other: other[0])
    return ordered[first] if first < last else None
