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
#: Above this share of steadiness, the level at which motion rests is taken to be gravity.
_STEADY = 0.4
#: The most that a limb keeps up for a block, without gravity, in each unit.
_STRONGEST = {"g": 3, "m/s2": 60}


def to_g(
    values: Array,
    hz: float,
    stated: str,
    chosen: str,
    warnings: list[str],
    pull: Array | None = None,
) -> Array:
    """``values`` (n, axes) in g, by the unit that a person chose, the file stated, or gravity.

    ``pull`` is gravity as the same device gives it apart, in the same unit.
    """
    name = "acc" if values.shape[1] == 3 else "acc_mag"
    if counts := re.fullmatch(r"([1-9]\d{0,8}(?:\.\d+)?)/g", chosen):
        return values / float(counts[1])
    if chosen:
        return values * conversion(name, plain_unit(chosen))[0]
    level, share = _steady_part(values, hz)
    # A still sensor's small offset is steady too, so its own gravity columns are better evidence.
    apart = _steady_part(pull, hz) if pull is not None else (0.0, 0.0)
    if by_pull := apart[1] > _STEADY and (share <= _STEADY or level < _WITHOUT_GRAVITY * apart[0]):
        level, share = apart
    low, high = _ABOUT_ONE_G
    implied = [u for u in _UNITS if share > _STEADY and low < level * conversion(name, u)[0] < high]
    advice = f"give --unit {name}=g, mg, m/s2, or counts per g as in 64/g"
    if stated:
        factor = conversion(name, stated)[0]
        doubt = f"motion is said to be in {stated} but rests at {_rounded(level)}"
        if implied and conversion(name, implied[0])[0] != factor:
            if share > 0.7:
                raise BadInput(f"{doubt}, which looks like {implied[0]}: {advice}")
            warnings.append(f"{doubt}: if that is wrong, {advice}")
        elif share > 0.7 and level * factor > high:
            warnings.append(f"{doubt}: if that is wrong, {advice}")
        return values * factor
    if implied:
        if implied[0] != "g":
            evidence = "its gravity is" if by_pull else "it rests at"
            warnings.append(
                f"motion has no unit: taken as {implied[0]}, since {evidence} {_rounded(level)}"
            )
        return values * conversion(name, implied[0])[0]
    if name == "acc_mag" or (share > _STEADY and level > _WITHOUT_GRAVITY):
        doubt = f"motion has no unit, and gravity ({_rounded(level)}) does not show it"
        raise BadInput(f"{doubt}: {advice}")
    unit = _unit_by_size(values, hz)
    warnings.append(
        f"motion has no unit, and no gravity to show it: {unit} is a guess from its size, "
        f"so {advice}"
    )
    return values * conversion(name, unit)[0]


def _unit_by_size(values: Array, hz: float) -> str:
    """The largest unit in which a body could move so. A smaller one could hide a seizure."""
    strongest = np.linalg.norm(blocks_of(values, hz), axis=2).mean(axis=1).max(initial=0)
    return next((unit for unit, most in _STRONGEST.items() if strongest <= most), "mg")


def lacks_gravity(values: Array, hz: float) -> bool:
    """Whether ``values``, in g, move about zero. A dead sensor's zeros do not."""
    return _steady_part(values, hz)[0] < _WITHOUT_GRAVITY and bool(np.any(np.abs(values) > 0))


def with_gravity(values: Array, warnings: list[str]) -> Array:
    """Add 1 g to the busiest axis: without it, the magnitude of shaking has twice its frequency."""
    axis = int(np.nansum(values**2, axis=0).argmax())
    warnings.append(f"motion was recorded without gravity: 1 g is added along {'xyz'[axis]}")
    return values + np.eye(3)[axis]


def blocks_of(values: Array, hz: float) -> Array:
    """The samples that are present, as (blocks of about 2 s, samples, axes)."""
    present = values[np.isfinite(values).all(axis=1)]
    size = max(1, min(len(present), round(_BLOCK_SECONDS * hz)))
    return present[: len(present) // size * size].reshape(-1, size, values.shape[1])


def _steady_part(values: Array, hz: float) -> tuple[float, float]:
    """The usual length of the slowly changing vector, and its share of the whole length."""
    blocks = blocks_of(values, hz)
    if not len(blocks):
        return 1.0, 0.0
    blocks = blocks[:: max(1, len(blocks) // 2000)]
    level = float(np.median(np.linalg.norm(blocks.mean(axis=1), axis=1)))
    whole = float(np.median(np.linalg.norm(blocks, axis=2).mean(axis=1)))
    return level, level / whole if whole else 0.0


def _rounded(level: float) -> str:
    """Three significant figures, as in 1060 and not 1.06e+03."""
    return f"{float(f'{level:.3g}'):g}"
