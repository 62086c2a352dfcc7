"""Bringing acceleration to g with gravity included, which is what the detectors expect."""

import re

import numpy as np

from biosignals.errors import BadInput
from biosignals.files.labels import plain_unit
from biosignals.recording import Array
from biosignals.units import conversion

_UNITS = ("g", "m/s2", "mg")
_ABOUT_ONE_G = (0.55, 2.1)  # wide, since some watches report |x| + |y| + |z|
_WITHOUT_GRAVITY = 0.3
_BLOCK_SECONDS = 2


def to_g(values: Array, hz: float, stated: str, chosen: str, warnings: list[str]) -> Array:
    """``values`` (n, axes) in g, by the unit that a person chose, the file stated, or gravity."""
    name = "acc" if values.shape[1] == 3 else "acc_mag"
    if counts := re.fullmatch(r"([1-9]\d{0,8}(?:\.\d+)?)/g", chosen):
        return values / float(counts[1])
    if chosen:
        return values * conversion(name, plain_unit(chosen))[0]
    level, share = _steady_part(values, hz)
    low, high = _ABOUT_ONE_G
    implied = [u for u in _UNITS if share > 0.4 and low < level * conversion(name, u)[0] < high]
    advice = f"give --unit {name}=g, mg, m/s2, or counts per g as in 64/g"
    if stated:
        factor = conversion(name, stated)[0]
        if implied and share > 0.7 and conversion(name, implied[0])[0] != factor:
            raise BadInput(
                f"motion is said to be in {stated} but rests at {level:.3g}, "
                f"which looks like {implied[0]}: {advice}"
            )
        return values * factor
    if not implied:
        raise BadInput(f"motion has no unit, and gravity ({level:.3g}) does not show it: {advice}")
    if implied[0] != "g":
        warnings.append(f"motion has no unit: taken as {implied[0]}, since it rests at {level:.3g}")
    return values * conversion(name, implied[0])[0]


def lacks_gravity(values: Array, hz: float) -> bool:
    """Whether ``values``, in g, move about zero. A dead sensor's zeros do not."""
    return _steady_part(values, hz)[0] < _WITHOUT_GRAVITY and bool(np.any(np.abs(values) > 0))


def with_gravity(values: Array, warnings: list[str]) -> Array:
    """Add 1 g to the busiest axis: without it, the magnitude of shaking has twice its frequency."""
    axis = int(np.nansum(values**2, axis=0).argmax())
    warnings.append(f"motion was recorded without gravity: 1 g is added along {'xyz'[axis]}")
    return values + np.eye(3)[axis]


def _steady_part(values: Array, hz: float) -> tuple[float, float]:
    """The usual length of the slowly changing vector, and its share of the whole length."""
    present = values[np.isfinite(values).all(axis=1)]
    if not len(present):
        return 1.0, 0.0
    size = min(len(present), max(1, round(_BLOCK_SECONDS * hz)))
    blocks = present[: len(present) // size * size].reshape(-1, size, values.shape[1])
    blocks = blocks[:: max(1, len(blocks) // 2000)]
    level = float(np.median(np.linalg.norm(blocks.mean(axis=1), axis=1)))
    whole = float(np.median(np.linalg.norm(blocks, axis=2).mean(axis=1)))
    return level, level / whole if whole else 0.0
