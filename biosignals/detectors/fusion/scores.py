"""The two networks' scores of histories, of which many are far cheaper to work out together."""

from collections.abc import Iterable
from itertools import islice
from math import inf

import numpy as np

from biosignals.detectors.fusion.coefficients import Fit
from biosignals.detectors.fusion.history import HISTORY_FRAMES, RECORDED, TEXTBOOK

#: So many histories are scored together, and no more than the second figure are kept in memory.
_STACK, _MOST = 256, 8192


class Scores:
    """Scores the ``expected`` histories, which are packed, at once, and any other when asked."""

    def __init__(self, fit: Fit, expected: Iterable[bytes]) -> None:
        self.fit = fit
        self._known: dict[bytes, tuple[float, float]] = {}
        expected = islice(expected, _MOST)
        while stack := list(islice(expected, _STACK)):
            self._known.update(zip(stack, self._of_stack(stack), strict=True))

    def of(self, history: bytes) -> tuple[float, float]:
        """The textbook and the recorded network's log-odds. One that is not asked gives -inf."""
        return self._known.get(history) or self._of_stack([history])[0]

    def _of_stack(self, stack: list[bytes]) -> list[tuple[float, float]]:
        histories = np.frombuffer(b"".join(stack), "<f2").reshape(len(stack), HISTORY_FRAMES, -1)
        scores = np.full((2, len(stack)), -inf)
        networks = (TEXTBOOK, self.fit.textbook), (RECORDED, self.fit.recorded)
        for row, (given, network) in zip(scores, networks, strict=True):
            if (asked := given.applies(histories)).any():
                # One product for each keeps a score the same to the last bit in any company.
                row[asked] = network.score(given.build(histories[asked])[:, None])[:, 0]
        return list(zip(*scores.tolist(), strict=True))
