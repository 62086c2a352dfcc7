"""Signals as compact bytes, for windows and clips.

Version 1 is the byte 1, an origin that is added to every start (a little-endian 64-bit float),
then a MessagePack list with one entry for each signal:
``[name, hz, start, channels, unit, columns, type, base, step, divisor, samples]``.
With an integer type, a value is ``(base + step * sample) / divisor``, and the type's lowest number
marks a missing sample. With a float type, the samples are the values. ``columns`` is 0 for a
signal with one dimension.
"""

import struct
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import msgpack
import numpy as np

from biosignals.detector import MOTION
from biosignals.recording import Array, Signal

VERSION = 1
#: Divisors that make most sensors' values whole: four decimal places, or a binary fraction.
DECIMAL, BINARY = 10_000, 2**14

_HEAD = struct.Struct("<Bd")
#: What follows this many bytes does not depend on the origin.
HEAD_BYTES = _HEAD.size
_INTEGERS = (("i1", 2**7 - 1), ("<i2", 2**15 - 1), ("<i4", 2**31 - 1))
_FEW = 8  # So few values are cheaper to store as floats than to examine.
_LARGEST = 1e11  # A greater value is stored as it is.
#: From this many signals of one length, it is quicker to encode them as one array.
_STACK = 4

#: Where an entry has these.
_COLUMNS, _TYPE = 5, 6

_Encoded = tuple[str, int, int, int, bytes]


def pack(signals: Iterable[Signal], round_motion: bool = False) -> bytes:
    """Pack signals, keeping every value to at least the precision of a 32-bit float.

    With ``round_motion``, acceleration that lies on no grid is rounded to 2**-14 g, which is below
    any wearable's noise and halves its size.
    """
    return pack_each([list(signals)], round_motion)[0]


def pack_each(windows: Sequence[Sequence[Signal]], round_motion: bool = False) -> list[bytes]:
    """What ``pack`` gives for each window, at a fraction of the cost."""
    stacks: dict[tuple[int, bool], list[tuple[list[object], Array]]] = defaultdict(list)
    packed = []
    for signals in windows:
        entries = []
        for signal in signals:
            name, values = signal.name, np.asarray(signal.values, np.float64)
            columns = values.shape[1] if values.ndim > 1 else 0
            entry = [name, float(signal.hz), float(signal.start), signal.channels, signal.unit]
            entry.append(columns)
            entries.append(entry)
            stacks[values.size, round_motion and name in MOTION].append((entry, values.ravel()))
        packed.append(entries)
    for (size, rounded), stack in stacks.items():
        rows = [values for _, values in stack]
        is_many = len(rows) >= _STACK and size > _FEW
        usual = _encode_usual(np.concatenate(rows).reshape(-1, size), rounded) if is_many else {}
        for number, (entry, values) in enumerate(stack):
            entry += usual.get(number) or _encode(values, rounded)
    head, packer = _HEAD.pack(VERSION, 0.0), msgpack.Packer(buf_size=1024)
    return [head + packer.pack(entries) for entries in packed]


def dated(data: bytes | memoryview, origin: float) -> bytes:
    """Packed signals whose starts count from ``origin``."""
    return _HEAD.pack(VERSION, origin) + bytes(data[_HEAD.size :])


def unpack(data: bytes | memoryview) -> list[Signal]:
    """The signals that were packed."""
    return unpack_each([data])[0]


def unpack_each(packed: Sequence[bytes | memoryview], dtype: str = "f8") -> list[list[Signal]]:
    """What ``unpack`` gives for each, at a fraction of the cost. Their arrays share memory."""
    stacks: dict[tuple[str, int, int], list[list[Any]]] = defaultdict(list)
    windows = []
    for data in packed:
        version, origin = _HEAD.unpack_from(data)
        if version != VERSION:
            raise ValueError(f"these samples were packed by a newer Ictal (version {version})")
        windows.append((origin, entries := msgpack.unpackb(data[_HEAD.size :])))
        for entry in entries:
            stacks[entry[_TYPE], len(entry[-1]), entry[_COLUMNS]].append(entry)
    for (kind, _, columns), stack in stacks.items():
        rows = _decode(kind, stack).astype(dtype, copy=False)
        shape = (len(stack), rows.shape[1] // columns, columns) if columns else rows.shape
        for entry, values in zip(stack, rows.reshape(shape), strict=True):
            entry[-1] = values
    return [
        [Signal(e[0], e[1], e[-1], origin + e[2], tuple(e[3]), e[4]) for e in entries]
        for origin, entries in windows
    ]


def _encode(values: Array, rounded: bool) -> _Encoded:
    if len(values) <= _FEW:
        return "<f8", 0, 1, 1, values.astype("<f8").tobytes()
    present, missing = values, None
    low, high = float(values.min()), float(values.max())
    if low != low:  # NaN
        missing = np.isnan(values)
        present = values[~missing]
        low, high = (float(present.min()), float(present.max())) if len(present) else (0, 0)
    if max(-low, high) > _LARGEST:
        return "<f8", 0, 1, 1, values.astype("<f8").tobytes()
    single = present.astype(np.float32).tobytes()
    for divisor in (DECIMAL, BINARY):
        whole = np.rint(present * divisor)
        exact = (whole / divisor).astype(np.float32).tobytes() == single
        if exact or (rounded and divisor == BINARY):
            return _integers(whole, round(low * divisor), round(high * divisor), divisor, missing)
    return "<f4", 0, 1, 1, values.astype("<f4").tobytes()


def _encode_usual(rows: Array, rounded: bool) -> dict[int, _Encoded]:
    """What ``_encode`` gives for those rows that lack no sample and fit 16 bits, by number."""
    found: dict[int, _Encoded] = {}
    lows, highs = rows.min(axis=1), rows.max(axis=1)
    numbers = np.flatnonzero(np.maximum(-lows, highs) <= _LARGEST)  # This is false for NaN.
    for divisor in (DECIMAL, BINARY):
        left = rows if len(numbers) == len(rows) else rows[numbers]
        whole = np.rint(left * divisor)
        exact = ((whole / divisor).astype(np.float32) == left.astype(np.float32)).all(axis=1)
        exact |= rounded and divisor == BINARY
        low = np.rint(lows[numbers] * divisor)
        steps = np.rint(highs[numbers] * divisor) - low
        bases, fewest = low + steps // 2, 0
        whole -= bases[:, None]
        for kind, largest in _INTEGERS[:2]:
            fits = exact & (fewest <= steps) & (steps <= 2 * largest)
            own = numbers[fits].tolist(), bases[fits].tolist(), whole[fits].astype(kind)
            for number, base, samples in zip(*own, strict=True):
                found[number] = kind, int(base), 1, divisor, samples.tobytes()
            fewest = 2 * largest + 1
        numbers = numbers[~exact]
    return found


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


def _decode(kind: str, entries: list[list[Any]]) -> Array:
    """The values of entries that have one type and length, a row for each."""
    samples = np.frombuffer(b"".join([entry[-1] for entry in entries]), kind)
    samples = samples.reshape(len(entries), len(samples) // len(entries))
    values = samples.astype(np.float64)
    if samples.dtype.kind == "f":
        return values
    values[samples == -(1 << 8 * samples.itemsize - 1)] = np.nan
    base, step, divisor = np.array([entry[-4:-1] for entry in entries], np.float64).T[..., None]
    values *= step
    values += base
    values /= divisor
    return values
