"""Noticing a device whose samples come faster or slower than the rate that it states.

Lost windows also make a stream look slow, and a burst makes it look fast. So the rate counts as
wrong only when every recent interval agrees.
"""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from devices import wire
from devices.models import Window

#: The windows that arrived in this many seconds are looked at.
SECONDS = 80.0
_TOLERANCE = 1.2
#: At a rate that is this many times out, a convulsion's rhythm no longer looks like one.
_GRAVE = 1.5
#: The pace must be kept for this many seconds. A slow one must also last for this many intervals,
#: which a link that loses a tenth of its windows does once in ten million.
_LEAST_SECONDS, _LEAST_SLOW_INTERVALS = 24.0, 7
# A stream that is this many times faster than real time may be a recording that is being replayed,
# and is given a minute to end.
_REPLAYED, _REPLAY_SECONDS = 5.0, 60.0
_SLOWEST_SIGNAL = 4.0  # Signals below this rate, in Hz, come one reading at a time and unevenly.
_BEHIND = 10.0
#: Arrivals are gathered into intervals of at least this many seconds, which evens out their jitter.
_INTERVAL = 4.0


class WrongRate(NamedTuple):
    """What to say of the rate, and whether a seizure could be missed because of it."""

    says: str
    grave: bool


class _Interval(NamedTuple):
    """The seconds that passed, and the seconds of signal that the device claimed for them."""

    elapsed: float
    claimed: float


def looks_wrong(latest: Sequence[Window]) -> bool:
    """Whether a few windows give cause to look at more."""
    # The first test needs no samples, and settles it for nearly every device.
    if _keep_pace(latest, [(window.end - window.start).total_seconds() for window in latest]):
        return False
    return not _keep_pace(alike := _alike(latest), _lengths(alike))


def _keep_pace(windows: Sequence[Window], lengths: Sequence[float]) -> bool:
    elapsed = (windows[-1].received_at - windows[0].received_at).total_seconds()
    return elapsed / _TOLERANCE <= sum(lengths[1:]) <= elapsed * _TOLERANCE


def wrong_rate(windows: Sequence[Window]) -> WrongRate | None:
    """What is wrong with the rate of these windows, or None if nothing surely is."""
    alike = _alike(windows)
    hz, lengths = wire.main_signal(alike[-1].signals()).hz, _lengths(alike)
    pace = _steady_pace(_by_clock(alike, lengths))
    if pace is None:
        pace = _steady_pace(_by_arrival(alike, lengths))
        catching_up = (alike[-1].received_at - alike[-1].end).total_seconds() > _BEHIND
        pace = None if pace and pace > 1 and catching_up else pace
    if pace is None or hz < _SLOWEST_SIGNAL or (pace < 1 and _some_follow_on(alike, lengths)):
        return None
    says = f"states a sample rate of {hz:g} Hz, but sends about {hz * pace:.0f} samples a second"
    return WrongRate(says, grave=not 1 / _GRAVE < pace < _GRAVE)


def is_still_wrong(windows: Sequence[Window]) -> bool:
    """Whether a rate that was gravely wrong is still so on average, however uneven the stream."""
    alike = _alike(windows)
    intervals = _by_arrival(alike, _lengths(alike))
    elapsed, claimed = sum(i.elapsed for i in intervals), sum(i.claimed for i in intervals)
    return not elapsed / _GRAVE <= claimed <= elapsed * _GRAVE


def _steady_pace(intervals: Sequence[_Interval]) -> float | None:
    """Seconds of signal for each second that passed, if the latest intervals all find it wrong."""
    paces, seconds = [], 0.0
    for elapsed, claimed in reversed(intervals):
        paces.append(claimed / elapsed)
        seconds += elapsed
        if not (min(paces) > _TOLERANCE or max(paces) < 1 / _TOLERANCE):
            return None
        pace = median(paces)
        enough = _REPLAY_SECONDS if pace > _REPLAYED else _LEAST_SECONDS
        if seconds >= enough and len(paces) >= (2 if pace > 1 else _LEAST_SLOW_INTERVALS):
            return pace if pace > 1 else max(paces)
    return None


def _some_follow_on(windows: Sequence[Window], lengths: Sequence[float]) -> bool:
    """Whether many windows come just as the last ends, so that a slow pace is only their loss."""
    arrivals = (window.received_at.timestamp() for window in windows)
    waits = zip((b - a for a, b in pairwise(arrivals)), lengths[1:], strict=True)
    return sum(abs(wait - length) < length / 10 for wait, length in waits) > len(windows) / 4


def _by_clock(windows: Sequence[Window], lengths: Sequence[float]) -> list[_Interval]:
    """The intervals by the device's own times, which no batch or delay disturbs."""
    times = sorted(zip((w.start_by_clock.timestamp() for w in windows), lengths, strict=True))
    gaps = [later - earlier for (earlier, _), (later, _) in pairwise(times)]
    if not gaps or min(gaps) < 0.01 or median(gaps) > 50 * max(lengths):
        return []  # The clock is too coarse, or does not count seconds.
    return _gathered([(b - a, length) for (a, length), (b, _) in pairwise(times)])


def _by_arrival(windows: Sequence[Window], lengths: Sequence[float]) -> list[_Interval]:
    arrivals = [window.received_at.timestamp() for window in windows]
    steps = [
        (b - a, length) for (a, b), length in zip(pairwise(arrivals), lengths[1:], strict=True)
    ]
    # A batch is one step: the wait for it, and all that it holds. The first may have been cut.
    batches: list[tuple[float, float]] = []
    longest = max((wait for wait, _ in steps), default=0)
    for wait, length in steps:
        if wait > longest / 20 or longest < _INTERVAL:
            batches.append((wait, length))
        elif batches:
            batches[-1] = batches[-1][0] + wait, batches[-1][1] + length
    return _gathered(batches)


def _gathered(steps: Sequence[tuple[float, float]]) -> list[_Interval]:
    intervals, elapsed, claimed = [], 0.0, 0.0
    for wait, length in steps:
        elapsed, claimed = elapsed + wait, claimed + length
        if elapsed >= _INTERVAL:
            intervals.append(_Interval(elapsed, claimed))
            elapsed = claimed = 0.0
    return intervals


def _alike(windows: Sequence[Window]) -> list[Window]:
    """The windows that hold the main signal of the largest one, in order of arrival."""
    largest = max(windows, key=lambda window: len(window.data))
    kind = wire.kinds_of([wire.main_signal(largest.signals()).name])
    return sorted((w for w in windows if w.kinds & kind), key=lambda w: w.received_at)


def _lengths(windows: Sequence[Window]) -> list[float]:
    """Each window's length by its main signal, since one slow reading can outlast a window."""
    lengths = []
    for window in windows:
        if window.kinds.bit_count() == 1:
            lengths.append((window.end - window.start).total_seconds())
        else:
            main = wire.main_signal(window.signals())
            lengths.append(main.end - main.start)
    return lengths
