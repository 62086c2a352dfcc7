"""Losing windows of a recording at random, as a poor link does."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from biosignals.errors import BadInput
from biosignals.recording import Recording, Signal

SHORTEST_WINDOW, LONGEST_WINDOW = 0.1, 600.0


@dataclass(frozen=True)
class Loss:
    """Each window of ``window`` seconds is lost with the probability ``share``."""

    share: float
    window: float

    def __post_init__(self) -> None:
        if not 0 <= self.share < 1:
            raise BadInput(f"drop is a share from 0 to under 1, such as 0.2, not {self.share:g}")
        if not SHORTEST_WINDOW <= self.window <= LONGEST_WINDOW:
            raise BadInput(
                f"window must be from {SHORTEST_WINDOW:g} to {LONGEST_WINDOW:g} s, "
                f"not {self.window:g}"
            )

    def applied_to(self, recording: Recording, random: np.random.Generator) -> Recording:
        """A copy in which the lost windows are gaps, in all signals together."""
        signals = recording.signals.values()
        # The windows begin at a random time, so that they do not line up with a detector's frames.
        origin = min((own.start for own in signals), default=0.0) - random.uniform(0, self.window)
        lost = random.random(int((recording.seconds - origin) / self.window) + 1) < self.share

        def with_gaps(signal: Signal) -> Signal:
            times = signal.start - origin + np.arange(len(signal.values)) / signal.hz
            values = signal.values.astype(np.result_type(signal.values, np.float32))
            values[lost[(times / self.window).astype(int)]] = np.nan
            return replace(signal, values=values)

        return replace(recording, signals={k: with_gaps(s) for k, s in recording.signals.items()})


def seeded(*keys: str | int) -> np.random.Generator:
    """Random numbers that depend only on ``keys``, and so not on the order of the work."""
    return np.random.default_rng(int.from_bytes(hashlib.sha256(repr(keys).encode()).digest()))
