"""Noticing a device whose samples come faster or slower than the rate that it states."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from devices.models import Window

#: The stream must keep the same wrong pace for this long, which a burst never does.
SECONDS = 24.0
_TOLERANCE = 1.25
# A stream that is this many times faster than real time is a recording being replayed.
_FASTEST = 5.0
_SLOWEST_SIGNAL = 5.0  # Signals below this rate, in Hz, come one reading at a time and unevenly.
_BEHIND = 10.0
#: At a rate that is this many times out, a convulsion's rhythm no longer looks like one.
_GRAVE = 1.5


class WrongRate(NamedTuple):
    """What to say of the rate, and whether a seizure could be missed because of it."""

    says: str
    grave: bool


def pace(windows: Sequence[Window]) -> float:
    """Seconds of signal for each second that passed, over the windows like the latest one."""
    alike = _alike(windows)
    elapsed = (alike[-1].received_at - alike[0].received_at).total_seconds()
    return _seconds(alike[1:]) / elapsed if elapsed > 0 else 1.0


def looks_wrong(windows: Sequence[Window]) -> bool:
    return not 1 / _TOLERANCE < pace(windows) < _TOLERANCE


def wrong_rate(windows: Sequence[Window]) -> WrongRate | None:
    """What is wrong with the rate of these windows, oldest first, or None if nothing surely is."""
    alike = _alike(windows)
    last, ratio = alike[-1], pace(alike)
    fastest = max(last.signals(), key=lambda signal: signal.hz)
    waits = [
        (later.received_at - earlier.received_at).total_seconds()
        for earlier, later in pairwise(alike)
    ]
    if len(waits) < 3 or sum(waits) < SECONDS or fastest.hz < _SLOWEST_SIGNAL:
        return None
    usual = median(waits)
    steady = sum(wait for wait in waits if abs(wait - usual) <= usual / 2) >= 0.9 * sum(waits)
    behind = (last.received_at - last.end).total_seconds()
    catching_up = ratio > 1 and behind > _BEHIND
    if not steady or catching_up or not looks_wrong(alike) or not 1 / _FASTEST < ratio < _FASTEST:
        return None
    real = fastest.hz * ratio
    says = f"states a sample rate of {fastest.hz:g} Hz, but sends about {real:.0f} samples a second"
    return WrongRate(says, grave=not 1 / _GRAVE < ratio < _GRAVE)


def _alike(windows: Sequence[Window]) -> list[Window]:
    """The windows that hold the same signals as the largest one, in order of arrival."""
    kinds = max(windows, key=lambda window: len(window.data)).kinds
    return sorted((w for w in windows if w.kinds == kinds), key=lambda w: w.received_at)


def _seconds(windows: Sequence[Window]) -> float:
    """The windows' length by their fastest signal, since one slow reading can outlast a window."""
    fastest = (max(window.signals(), key=lambda signal: signal.hz) for window in windows)
    return sum(signal.end - signal.start for signal in fastest)
