"""Finding lost samples from the numbers on a board's packets."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Numbering(NamedTuple):
    """Numbers go up by ``step`` and start again at ``wrap``. ``samples`` share each number."""

    wrap: int
    step: int = 1
    samples: int = 1


class Losses:
    """Follows the packet numbers of one connection."""

    def __init__(self, numbering: Numbering) -> None:
        self._numbering, self._last = numbering, np.nan

    def before(self, numbers: Array) -> NDArray[np.int64]:
        """How many samples were lost just before each of these, as far as its number shows."""
        wrap, step, samples = self._numbering
        numbers = np.where(np.abs(numbers) < 2**32, numbers, np.nan)
        moves = np.nan_to_num(np.diff(numbers, prepend=self._last)).astype(np.int64) % wrap
        self._last = numbers[-1]
        return np.maximum(moves // step - 1, 0) * samples
