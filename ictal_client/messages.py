"""Building a message of the wire format from a caller's samples, and giving it a time."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf, isfinite
from numbers import Integral
from typing import Any

#: Ictal's limit of 1 MiB, less room for the keys that are added on sending.
MAX_BYTES = 2**20 - 100
#: By how many seconds a stream's times may differ from the clock before they are reset to it.
DRIFT = 2.0
#: A stream that is further ahead than this is not reset, since many samples would then overlap.
#: Ictal corrects such a lead itself.
_SMALL_LEAD = 5.0

Message = dict[str, Any]


@dataclass(frozen=True)
class Samples:
    """One signal's part of a window.

    Parameters
    ----------
    values : list or ndarray, shape (n,) or (n, channels)
        The samples, oldest first: ``acc`` has rows of [x, y, z]. None or NaN is a missing sample.
        Fractions are sent to 7 digits.
    hz : float
        Samples a second.
    unit : str
        The unit of ``values``, such as "mg". Empty means the signal's default unit.
    channels : sequence of str
        The names of the columns, for ``eeg``.
    """

    values: Any
    hz: float
    unit: str = ""
    channels: Sequence[str] = ()


def describe(name: str, samples: Samples) -> Message:
    """A signal as the wire format has it."""
    if not isinstance(samples, Samples):
        raise TypeError(f"give {name} as Samples(values, hz)")
    if not 0 < samples.hz < inf:
        raise ValueError(f"the rate of {name} must be a positive number of Hz")
    try:
        values = [
            [_plain(value) for value in row] if isinstance(row, Iterable) else _plain(row)
            for row in samples.values
        ]
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a list of numbers, or of rows of numbers") from None
    if not values:
        raise ValueError(f"{name} has no samples")
    optional = {"unit": samples.unit, "channels": list(samples.channels)}
    return {"hz": float(samples.hz), "values": values} | {k: v for k, v in optional.items() if v}


def _plain(value: Any) -> float | None:
    if isinstance(value, Integral):
        return int(value)
    # Seven digits are more than any sensor has, and less than half of what Python would write.
    return float(f"{value:.7g}") if value is not None and isfinite(value) else None


def fastest_signal(signals: Mapping[str, Message]) -> tuple[str, float]:
    """The fastest signal, and the seconds that it lasts: the window's length."""
    name = max(signals, key=lambda name: (signals[name]["hz"], name))
    return name, len(signals[name]["values"]) / signals[name]["hz"]


def encode(message: Message) -> bytes:
    payload = json.dumps(message, separators=(",", ":"), allow_nan=False).encode()
    if len(payload) > MAX_BYTES:
        raise ValueError("the window is over Ictal's limit of 1 MiB: send shorter ones")
    return payload


def with_keys(payload: bytes, **keys: Any) -> bytes:
    """An encoded message with more keys, which costs far less than encoding it again."""
    return payload[:-1] + b"," + encode(keys)[1:]


class WindowDater:
    """Starts each window where the last one ended, or a clock's jitter would look like gaps."""

    def __init__(self) -> None:
        #: By signal: when its last window ended, and when that was handed over.
        self._last: dict[str, tuple[float, float]] = {}
        #: How far ahead of the clock the last window ended. Events are dated to match.
        self.lead = 0.0

    def date(self, signal: str, seconds: float, now: float, start: float | None = None) -> float:
        """The start of a window that was handed over at ``now``, unless the caller knows it."""
        if start is None:
            end, handed_at = self._last.get(signal, (-inf, -inf))
            lead = end + seconds - now
            # A burst runs ahead of the clock, and resetting it would make its windows overlap.
            in_burst = 0 <= now - handed_at < seconds / 2
            runs_fast = DRIFT < lead <= _SMALL_LEAD and not in_burst
            start = now - seconds if lead < -DRIFT or runs_fast else end
        if seconds:
            self.lead = max(0.0, start + seconds - now)
        self._last[signal] = (start + seconds, now)
        return round(start, 6)
