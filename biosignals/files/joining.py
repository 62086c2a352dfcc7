"""Laying pieces of a signal, or whole recordings, on one timeline."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import isclose

import numpy as np

from biosignals.errors import BadInput
from biosignals.files import limits
from biosignals.recording import Recording, Signal


def splice(pieces: Sequence[Signal]) -> Signal:
    """Pieces of one signal, each at its own start, as one signal with NaN between them."""
    first = min(pieces, key=lambda piece: piece.start)
    if len(pieces) == 1:
        return first
    for piece in pieces:
        if not isclose(piece.hz, first.hz, rel_tol=1e-6):
            raise BadInput(f"{first.name} changes rate, from {first.hz:g} to {piece.hz:g} Hz")
        if (piece.channels, piece.values.shape[1:]) != (first.channels, first.values.shape[1:]):
            raise BadInput(f"{first.name} does not have the same channels throughout")
    limits.check_span(first.name, max(piece.end for piece in pieces) - first.start)
    offsets = [round((piece.start - first.start) * first.hz) for piece in pieces]
    length = max(at + len(piece.values) for at, piece in zip(offsets, pieces, strict=True))
    shape = (length, *first.values.shape[1:])
    limits.check_samples(float(np.prod(shape)), sum(piece.values.size for piece in pieces))
    values = np.full(shape, np.nan)
    for at, piece in zip(offsets, pieces, strict=True):
        values[at : at + len(piece.values)] = piece.values
    return replace(first, values=values)


def join(recordings: Sequence[Recording], pause: float = 0.0) -> Recording:
    """Recordings in the order given, ``pause`` seconds apart. What one lacks is a gap there."""
    if not recordings:
        raise BadInput("there are no recordings to join")
    whole = replace(recordings[0], seizures=[], segments=[], warnings=[])
    known: dict[str, list[Signal]] = defaultdict(list)
    others: dict[tuple[str, float], list[Signal]] = defaultdict(list)
    at = 0.0
    for recording in recordings:
        for name, signal in recording.signals.items():
            known[name].append(replace(signal, start=signal.start + at))
        for signal in recording.unrecognised:
            others[signal.name, signal.hz].append(replace(signal, start=signal.start + at))
        whole.seizures += [(onset + at, end + at) for onset, end in recording.seizures]
        whole.segments += [(start + at, end + at, what) for start, end, what in recording.segments]
        whole.warnings += recording.warnings
        at += float(recording.seconds + pause)
    whole.signals = {name: splice(pieces) for name, pieces in known.items()}
    whole.unrecognised = [splice(pieces) for pieces in others.values()]
    whole.warnings = list(dict.fromkeys(whole.warnings))
    return whole
