"""Signals as compact bytes, for windows and clips.

Version 1 is the byte 1, an origin that is added to every start (a little-endian 64-bit float),
then a MessagePack list with one entry for each signal:
``[name, hz, start, channels, unit, columns, type, base, step, divisor, samples]``.
With an integer type, a value is ``(base + step * sample) / divisor``, and the type's lowest number
marks a missing sample. With a float type, the samples are the values. ``columns`` is 0 for a
signal with one dimension.
"""

import struct
from collections.abc import Iterable

import msgpack
import numpy as np

from biosignals.recording import Array, Signal

VERSION = 1
#: Divisors that make most sensors' values whole: four decimal places, or a binary fraction.
DECIMAL, BINARY = 10_000, 2**14

_HEAD = struct.Struct("<Bd")
#: What follows this many bytes does not depend on the origin.
HEAD_BYTES = _HEAD.size
_INTEGERS = (("i1", 2**7 - 1), ("<i2", 2**15 - 1), ("<i4", 2**31 - 1))
_FEW = 8  # So few values are cheaper to store as floats than to examine.

_Encoded = tuple[str, int, int, int, bytes]


def pack(signals: Iterable[Signal], round_motion: bool = False) -> bytes:
    """Pack signals, keeping every value to at least the precision of a 32-bit float.

    With ``round_motion``, acceleration that lies on no grid is rounded to 2**-14 g, which is below
    any wearable's noise and halves its size.
    """
    entries = []
    for signal in signals:
        values = np.asarray(signal.values, np.float64)
        columns = values.shape[1] if values.ndim > 1 else 0
        header = (signal.name, float(signal.hz), float(signal.start), signal.channels, signal.unit)
        rounded = round_motion and signal.name in ("acc", "acc_mag")
        entries.append((*header, columns, *_encode(values.ravel(), rounded)))
    return _HEAD.pack(VERSION, 0.0) + msgpack.packb(entries, buf_size=1024)


def dated(data: bytes | memoryview, origin: float) -> bytes:
    """Packed signals whose starts count from ``origin``."""
    return _HEAD.pack(VERSION, origin) + bytes(data[_HEAD.size :])


def unpack(data: bytes | memoryview) -> list[Signal]:
    """The signals that were packed."""
    version, origin = _HEAD.unpack_from(data)
    if version != VERSION:
        raise ValueError(f"these samples were packed by a newer Ictal (version {version})")
    signals = []
    for name, hz, start, channels, unit, columns, *encoded in msgpack.unpackb(data[_HEAD.size :]):
        values = _decode(*encoded)
        if columns:
            values = values.reshape(-1, columns)
        signals.append(Signal(name, hz, values, origin + start, tuple(channels), unit))
    return signals


def _encode(values: Array, rounded: bool) -> _Encoded:
    if len(values) <= _FEW:
        return "<f8", 0, 1, 1, values.astype("<f8").tobytes()
    present, missing = values, None
    low, high = float(values.min()), float(values.max())
    if low != low:  # NaN
        missing = np.isnan(values)
        present = values[~missing]
        low, high = (float(present.min()), float(present.max())) if len(present) else (0, 0)
    if max(-low, high) > 1e11:
        return "<f8", 0, 1, 1, values.astype("<f8").tobytes()
    single = present.astype(np.float32).tobytes()
    for divisor in (DECIMAL, BINARY):
        whole = np.rint(present * divisor)
        exact = (whole / divisor).astype(np.float32).tobytes() == single
        if exact or (rounded and divisor == BINARY):
            return _integers(whole, round(low * divisor), round(high * divisor), divisor, missing)
    return "<f4", 0, 1, 1, values.astype("<f4").tobytes()


def _integers(whole: Array, low: int, high: int, divisor: int, missing: Array | None) -> _Encoded:
    """Whole numbers, counted from their middle in the smallest type that holds them."""
    step = 1
    if high - low > 2 * (2**15 - 1):
        step = int(np.gcd.reduce((whole - low).astype(np.int64)))
    steps = (high - low) // step
    base = low + steps // 2 * step
    kind, largest = next((t for t in _INTEGERS if steps <= 2 * t[1]), ("<i8", 2**63 - 1))
    samples = (whole - base if step == 1 else (whole - base) / step).astype(kind)
    if missing is not None:
        present, samples = samples, np.full(len(missing), -largest - 1, kind)
        samples[~missing] = present
    return kind, base, step, divisor, samples.tobytes()


def _decode(kind: str, base: int, step: int, divisor: int, data: bytes) -> Array:
    samples = np.frombuffer(data, kind)
    values = samples.astype(np.float64)
    if samples.dtype.kind == "f":
        return values
    values[samples == -(1 << 8 * samples.itemsize - 1)] = np.nan
    return (base + step * values) / divisor
