"""When a worker saves state that it keeps in memory for each of thousands of devices or wearers.

Only progress that can be worked out again from the stored windows is ever left unsaved.
"""

from django.conf import settings

#: A worker saves about this many states a second, so a small server saves at nearly every window.
_PER_SECOND = 250
_SHORTEST, LONGEST = 4.0, 30.0
#: Multiples of the golden ratio spread any run of ids evenly over an interval.
_SPREAD = 0.6180339887


def interval(count: int, at_least: float = _SHORTEST) -> float:
    """The seconds between two saves of one state, for a worker that keeps ``count`` of them."""
    # A saved state must never be so old that its device looks silent.
    longest = min(LONGEST, settings.ICTAL_SILENCE_SECONDS / 3)
    return min(max(count // _PER_SECOND, at_least), longest)


def next_time(key: int, now: float, interval: float) -> float:
    """When a state that was saved ``now`` is next due. Each key has its own place in the interval.

    Otherwise the wearers who came back together after an outage would all be saved together.
    """
    return now + interval - (now + key * _SPREAD * interval) % interval
