"""Solving a positive definite system whose entries lie near the diagonal, which NumPy cannot.

The method is block cyclic reduction. Cut into blocks, such a matrix ties each block of unknowns
only to its two neighbours. So every second block can be eliminated at once, which leaves a system
of the same form and half the size.
"""

from collections.abc import Sequence
from math import ceil

import numpy as np

from biosignals.recording import Array

#: The unknowns in a block. Smaller blocks need less arithmetic, but more calls to NumPy.
_BLOCK = 8


class Banded:
    """A symmetric matrix, given as its main diagonal and then those above it, ready for solving."""

    def __init__(self, diagonals: Sequence[Array]) -> None:
        self._size, self._width = len(diagonals[0]), max(len(diagonals) - 1, _BLOCK)
        # With one block less than a power of two, every block that is kept has both neighbours.
        self._blocks = 2 ** ceil(self._size / self._width).bit_length() - 1
        own, onward = self._cut(diagonals)
        self._levels = []
        while len(own) > 1:
            dropped, before, after = own[::2], onward[:-1:2], onward[1::2].mT
            lower = np.linalg.inv(np.linalg.cholesky(dropped))
            # These tie each kept block to the dropped block before it, and to the one after it.
            before, after = lower[:-1] @ before, lower[1:] @ after
            own = own[1::2] - before.mT @ before - after.mT @ after
            onward = np.concatenate([-after[:-1].mT @ before[1:], np.zeros_like(own[:1])])
            self._levels.append((lower, before, after))
        self._last = own

    def _cut(self, diagonals: Sequence[Array]) -> tuple[Array, Array]:
        """The blocks on the diagonal, and those to their right. Padding is the identity."""
        width = self._width
        strips = np.zeros((self._blocks * width, 2 * width))
        rows = np.arange(len(strips))
        strips[rows, rows % width] = 1
        for offset, diagonal in enumerate(diagonals):
            strips[rows[: len(diagonal)], rows[: len(diagonal)] % width + offset] = diagonal
        upper, onward = np.split(strips.reshape(-1, width, 2 * width), 2, axis=2)
        return upper + np.triu(upper, 1).mT, onward

    def solve(self, right: Array) -> Array:
        """The solution for a right-hand side of (n), or for each column of (n, k)."""
        padded = np.zeros((self._blocks * self._width, right.size // self._size))
        padded[: self._size] = right.reshape(self._size, -1)
        kept, dropped = padded.reshape(self._blocks, self._width, -1), []
        for lower, before, after in self._levels:
            dropped.append(own := lower @ kept[::2])
            kept = kept[1::2] - before.mT @ own[:-1] - after.mT @ own[1:]
        known = np.linalg.solve(self._last, kept)
        for (lower, before, after), own in zip(self._levels[::-1], dropped[::-1], strict=True):
            own[:-1] -= before @ known
            own[1:] -= after @ known
            both = np.empty((len(own) + len(known), *own.shape[1:]))
            both[::2], both[1::2] = lower.mT @ own, known
            known = both
        return known.reshape(len(padded), -1)[: self._size].reshape(right.shape)
