"""Pulse, oxygen and battery, as both of OpenSeizureDetector's apps give them."""

from typing import Any

from ictal_client.messages import Samples

#: The apps work in windows of this length.
FRAME_SECONDS = 5.0


def vitals(pulse: Any, oxygen: Any, seconds: float = FRAME_SECONDS) -> dict[str, Samples]:
    """One reading of each. For 0, -1 or null the pulse is a missing sample, and oxygen unsent."""
    signals = {"hr": Samples([_within(pulse, 300)], 1 / seconds)}
    if saturation := percent(oxygen):
        signals["spo2"] = Samples([saturation], 1 / seconds)
    return signals


def percent(value: Any) -> float | None:
    return _within(value, 100)


def _within(value: Any, most: float) -> float | None:
    return value if type(value) in (int, float) and 0 < value <= most else None
