"""The rate at which a watch really sends motion, whatever is lost or held up on the way.

Both watches' sensors run at 25 Hz, so a lower rate is always taken to be loss. But many PineTimes
with firmware 0.7 pad every packet to three samples, and so send about 29 a second.
"""

from collections import deque
from itertools import pairwise
from statistics import fmean, median

HZ = 25
#: No PineTime sends more than three samples on each turn of its loop, which takes 100/1024 s.
_FASTEST_PADDED = 31.0
_SPAN_SECONDS = 4.0
#: A quarter of an hour.
_SPANS_REMEMBERED = 225
#: Smaller differences are left to the windows' times, since a new rate restarts a detector's frame.
_LEAST_CHANGE = 0.04


class SendingRate:
    """The highest rate that has lately been kept up for three spans in a row.

    Loss can only lower a span's rate, and a burst raises it for no more than two spans.
    """

    def __init__(self) -> None:
        self.hz = HZ
        self._arrivals: list[float] = []
        self._samples = 0
        self._spans: deque[float] = deque([0.0], maxlen=3)
        self._kept_up: deque[float] = deque(maxlen=_SPANS_REMEMBERED)

    def count(self, samples: int, now: float, may_pad: bool) -> None:
        self._samples += samples if self._arrivals else 0
        self._arrivals.append(now)
        if now - self._arrivals[0] < _SPAN_SECONDS:
            return
        self._spans.append(self._padded_rate() if may_pad else 0)
        self._kept_up.append(min(self._spans))
        self._arrivals, self._samples = [now], 0
        rate = max(HZ, *self._kept_up)
        if _differ(rate, self.hz):
            self.hz = round(rate)

    def _padded_rate(self) -> float:
        """The span's rate without the waits for lost packets, or 0 if they are not padded."""
        waits = [later - earlier for earlier, later in pairwise(self._arrivals)]
        usual, per_packet = median(waits), self._samples / len(waits)
        arriving = self._samples / sum(waits)
        # A slow radio also makes some waits long, but then the sensor's own count still comes.
        if per_packet <= 2.9 or not _differ(arriving, HZ):
            return 0
        for _ in range(2):
            usual = fmean([wait for wait in waits if abs(wait - usual) <= usual / 2] or [usual])
        rates = (arriving, per_packet / usual if usual else 0)
        return max((rate for rate in rates if rate <= _FASTEST_PADDED), default=0)


def _differ(rate: float, hz: float) -> bool:
    return abs(rate - hz) > _LEAST_CHANGE * hz
