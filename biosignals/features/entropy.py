"""Approximate entropy (Pincus 1991, doi:10.1073/pnas.88.6.2297)."""

from collections.abc import Callable
from functools import cache
from math import log

import numpy as np

from biosignals.recording import Array


def approximate_entropy(frames: Array, tolerance: float = 0.2) -> Array:
    """The entropy of each frame, (..., n) to (...), for patterns of m = 2 samples.

    Samples match when they differ by at most ``tolerance`` times the frame's standard deviation.
    A frame with a missing sample gives NaN. The cost of a frame grows with the square of n.
    """
    frames = np.asarray(frames, np.float64)
    if frames.shape[-1] < 3:
        raise ValueError("approximate entropy needs frames of at least 3 samples")
    rows = np.ascontiguousarray(frames.reshape(-1, frames.shape[-1]))
    return _implementation()(rows, tolerance * rows.std(axis=1)).reshape(frames.shape[:-1])


@cache
def _implementation() -> Callable[[Array, Array], Array]:
    """The compiled loops if Numba is installed, and else the slower NumPy version.

    Numba is large and slow to import, so only a process that needs entropy loads it.
    """
    try:
        from numba import njit
    except ImportError:
        return _entropies_by_numpy
    try:
        return njit(cache=True, nogil=True)(_entropies_by_loops)
    except RuntimeError:  # no folder in which to keep the compiled code
        return njit(nogil=True)(_entropies_by_loops)


def _entropies_by_numpy(rows: Array, radii: Array) -> Array:
    """The values of ``_entropies_by_loops``, to the last bit.

    For that it uses the C library's logarithm, as Numba does, and ``cumsum``, which adds in order.
    """
    count, n = rows.shape
    logs = np.array([log(max(matches, 1)) for matches in range(n)])
    entropies = np.empty(count)
    batch = max(1, 2**20 // n**2)  # frames at a time, which bounds the memory
    for first in range(0, count, batch):
        part = slice(first, first + batch)
        close = np.abs(rows[part, :, None] - rows[part, None, :]) <= radii[part, None, None]
        two = close[:, :-1, :-1] & close[:, 1:, 1:]
        three = two[:, :-1, :-1] & close[:, 2:, 2:]
        pairs, triples = (logs[own.sum(axis=2)].cumsum(axis=1)[:, -1] for own in (two, three))
        entropies[part] = pairs / (n - 1) - triples / (n - 2) + log((n - 2) / (n - 1))
    return np.where(radii >= 0, entropies, np.nan)


def _entropies_by_loops(rows: Array, radii: Array) -> Array:
    """For Numba. Each pair of samples is compared once, in branch-free loops that vectorise."""
    count, n = rows.shape
    logs = np.log(np.maximum(np.arange(n), 1))
    entropies = np.full(count, np.nan)
    # close[i % 3, j]: whether samples i and j match. The zeros past n end patterns at the edge.
    close = np.zeros((3, n + 2), np.uint8)
    for row in range(count):
        x, radius = rows[row], radii[row]
        if not radius >= 0:
            continue
        pairs = triples = 0.0
        for i in range(n + 1):
            newest = i % 3
            if i < n:
                sample = x[i]
                for j in range(n):
                    close[newest, j] = abs(sample - x[j]) <= radius
            if i < 2:
                continue
            first, second = (i - 2) % 3, (i - 1) % 3
            two = three = np.int32(0)
            for j in range(n):
                both = close[first, j] & close[second, j + 1]
                two = np.int32(two + both)
                three = np.int32(three + (both & close[newest, j + 2]))
            pairs += logs[two]
            if i < n:
                triples += logs[three]
        entropies[row] = pairs / (n - 1) - triples / (n - 2) + np.log((n - 2) / (n - 1))
    return entropies
