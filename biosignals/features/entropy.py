"""Approximate entropy (Pincus 1991, doi:10.1073/pnas.88.6.2297).

The samples that match each sample are held as the bits of 64-bit words. One operation then compares
a pattern with 64 others, and no table of the distances between all pairs of samples is needed.
"""

from functools import lru_cache
from math import log

import numpy as np

from biosignals.recording import Array

#: Frames are taken in batches of about this many words, which bounds the memory to a few MB.
_BATCH_WORDS = 2**14


def approximate_entropy(frames: Array, tolerance: float = 0.2) -> Array:
    """The entropy of each frame, (..., n) to (...), for patterns of m = 2 samples.

    Samples match when they differ by at most ``tolerance`` times the frame's standard deviation.
    A frame with a missing sample gives NaN. The cost of a frame grows with the square of n.
    """
    frames = np.asarray(frames, np.float64)
    n = frames.shape[-1]
    if n < 3:
        raise ValueError("approximate entropy needs frames of at least 3 samples")
    rows = np.ascontiguousarray(frames.reshape(-1, n))
    entropies = np.empty(len(rows))
    batch = max(1, _BATCH_WORDS // _bits(n).size)
    for first in range(0, len(rows), batch):
        entropies[first : first + batch] = _entropies(rows[first : first + batch], tolerance)
    return entropies.reshape(frames.shape[:-1])


def _entropies(rows: Array, tolerance: float) -> Array:
    n, radii = rows.shape[1], tolerance * rows.std(axis=1)
    ones = _matches(rows, radii)
    # Two patterns match if their first samples do, and so does the rest of them.
    twos = ones[:, :-1] & _one_earlier(ones[:, 1:])
    threes = twos[:, :-1] & _one_earlier(twos[:, 1:])
    pairs, triples = _sum_of_logs(twos, n), _sum_of_logs(threes, n)
    return np.where(
        radii >= 0, pairs / (n - 1) - triples / (n - 2) + log((n - 2) / (n - 1)), np.nan
    )


def _matches(rows: Array, radii: Array) -> Array:
    """(frames, n, words), in which bit j of [frame, i] says whether samples i and j match.

    Once a frame is sorted, the samples that match any one of them form an unbroken run.
    """
    (count, n), words = rows.shape, _bits(rows.shape[1]).shape[1]
    order, frame = rows.argsort(axis=1), np.arange(count)[:, None]
    places = order + frame * n
    ascending = rows.take(places)

    # A binary search finds where each run ends. The NaNs keep it from entering the next frame.
    padded = np.full((count, 2 * n), np.nan)
    padded[:, :n] = ascending
    lasts = frame * 2 * n + np.arange(n)
    for power in reversed(range((n - 1).bit_length())):
        further = padded.ravel()[2**power :].take(lasts)
        lasts += (further - ascending <= radii[:, None]) * 2**power
    # Matching is mutual, so a sample's run begins after all the samples whose runs end before it.
    ended = np.bincount(lasts.ravel() + 1, minlength=padded.size).reshape(count, -1)
    firsts = frame * 2 * n + ended[:, :n].cumsum(axis=1)

    # A run's bits are the difference between two running totals of the sorted samples' bits.
    totals = np.zeros((count, 2 * n, words), np.uint64)
    totals[:, 1 : n + 1] = _bits(n).take(order, axis=0).cumsum(axis=1)
    flat, matches = totals.reshape(-1, words), np.empty((count * n, words), np.uint64)
    matches[places] = flat.take(lasts + 1, axis=0) - flat.take(firsts, axis=0)
    return matches.reshape(count, n, words)


def _one_earlier(matches: Array) -> Array:
    """Move every bit j to j - 1."""
    moved = matches >> 1
    moved[..., :-1] |= matches[..., 1:] << 63
    return moved


def _sum_of_logs(matches: Array, n: int) -> Array:
    """For each frame, the sum over its patterns of the logarithm of how many others match.

    ``cumsum`` adds in order, so a frame's value does not depend on the batch that it came in.
    """
    counts = np.bitwise_count(matches).sum(axis=2, dtype=np.intp)
    return _logs(n).take(counts).cumsum(axis=1)[:, -1]


@lru_cache(maxsize=8)
def _bits(n: int) -> Array:
    """(n, words), with only bit j set in row j."""
    bits, samples = np.zeros((n, (n + 63) // 64), np.uint64), np.arange(n, dtype=np.uint64)
    bits[samples, samples // 64] = 1 << samples % 64
    return bits


@lru_cache(maxsize=8)
def _logs(n: int) -> Array:
    """The C library's logarithms, because the last bit of NumPy's depends on the processor."""
    return np.array([log(max(count, 1)) for count in range(n)])
