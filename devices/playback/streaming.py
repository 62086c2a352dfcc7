"""A recording as the messages that a wearable would have sent."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from biosignals.recording import Recording, Signal
from devices import wire


def cut(recording: Recording, seconds: float, origin: float) -> Iterator[dict[str, Any]]:
    """Messages of ``seconds`` each, with second 0 of the recording at the Unix time ``origin``.

    Missing samples are sent as nulls. A window with nothing but those is left out, unless it
    borders on samples: a detector bridges a short gap, and must see it as a file would show it.
    """
    signals = recording.signals.values()
    number = int(min((s.start for s in signals), default=0) // seconds)
    while upcoming := [s.start for s in signals if s.end > number * seconds + 1e-5]:
        number = max(number, int(min(upcoming) // seconds))
        start, end = number * seconds, (number + 1) * seconds
        pieces = [s.between(start, end) for s in signals if _has_samples(s, start - 1, end)]
        if pieces := [replace(p, start=origin + p.start) for p in pieces if len(p.values)]:
            yield wire.message_of(pieces)
        number += 1


def _has_samples(signal: Signal, start: float, end: float) -> bool:
    return bool(np.isfinite(signal.between(start, end).values).any())
