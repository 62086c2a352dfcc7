"""A watch's packets over a simulated radio link, faster than real time."""

from dataclasses import dataclass
from math import ceil
from random import Random

from ictal_client.ble.motion import MotionTimeline

#: The seconds between a watch's packets, and the samples that it sends each second.
WATCHES = {
    "PineTime": (100 / 1024, 25.0),
    "PineTime 0.7, fast": (0.1035, 3 / 0.1035),
    "Bangle.js, axes": (0.12, 25.0),
    "Bangle.js, magnitudes": (0.72, 25.0),
}


@dataclass(frozen=True)
class Link:
    """Packets leave in order, and only at the connection's events, `interval` seconds apart."""

    loss: float = 0.0
    interval: float = 0.03
    #: The chance that a packet must wait for the next event, again and again.
    retries: float = 0.1
    #: From and until which second nothing gets through, and whether it all comes afterwards.
    outage: tuple[float, float, bool] = (0, 0, False)
    #: How much faster than it should the watch's clock runs.
    drift: float = 0.0

    def arrivals(self, watch, seconds, seed=0):
        """Each packet that arrives, with its time. A sample is the time at which it was taken."""
        (period, hz), rng = WATCHES[watch], Random(seed)
        period, hz = period / (1 + self.drift), hz * (1 + self.drift)
        (start, end, is_kept), taken, free = self.outage, 0, 0.0
        for number in range(1, int(seconds / period)):
            first, taken = taken, int((sent := number * period) * hz + 1e-6)
            if rng.random() < self.loss or (start <= sent < end and not is_kept):
                continue
            ready = max(end if start <= sent < end else sent, free)
            free = ceil(ready / self.interval - 1e-9) * self.interval
            while rng.random() < self.retries:
                free += self.interval
            yield free, [index / hz for index in range(first, taken)]


def windows_of(watch, arrivals):
    """What the bridge makes of packets, when it looks four times a second."""
    timeline, windows, tick = MotionTimeline(), [], 0.0
    for arrived, samples in arrivals:
        while (tick := tick + 0.25) < arrived:
            windows += timeline.take(tick)
        tick -= 0.25
        timeline.add("acc", samples, arrived, may_pad=watch.startswith("PineTime"))
    return windows + timeline.take(float("inf"))


def dating_errors(windows):
    """For each sample, the seconds by which the time that it was given is wrong."""
    return [
        window.start + index / window.hz - taken
        for window in windows
        for index, taken in enumerate(window.samples)
        if taken is not None
    ]


def missing_share(windows):
    """The share of the time, from the first window to the last, that has no sample."""
    covered = sum((len(w.samples) - w.samples.count(None)) / w.hz for w in windows)
    last = windows[-1]
    return 1 - covered / (last.start + len(last.samples) / last.hz - windows[0].start)
