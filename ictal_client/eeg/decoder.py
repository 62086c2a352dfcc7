"""Turning BrainFlow's arrays into dated windows of EEG."""

from collections import Counter

import numpy as np

from ictal_client.eeg.boards import Board
from ictal_client.eeg.hum import without_hum
from ictal_client.eeg.packets import Array, Losses
from ictal_client.eeg.timeline import Timeline, Window

#: In µV. No amplifier gives 10 V.
_LARGEST = 1e7


class Decoder:
    """Decodes one connection, and counts samples as "good", "skipped" or "lost" in ``counts``."""

    def __init__(self, board: Board, mains: float | None, counts: Counter[str]) -> None:
        self._board, self._mains, self._counts = board, mains, counts
        self._losses = Losses(board.numbering) if board.numbering else None
        self._timeline = Timeline(board.hz, len(board.channels))

    def add(self, data: Array, arrived: float) -> list[Window]:
        """Take an array of (rows, n) that was read at this time. Return the finished windows."""
        if not data.shape[1]:
            return []
        values = data[list(self._board.channels.values())].T
        is_good = (np.abs(values) <= _LARGEST).all(axis=1)
        values[~is_good] = np.nan
        self._counts.update(good=int(is_good.sum()), skipped=int((~is_good).sum()))
        if self._losses:
            lost = self._losses.before(data[self._board.number_row])
            # A damaged number must not make up time. The clock finds any loss that is passed over.
            if (total := int(lost.sum())) and self._timeline.has_room(total, len(values), arrived):
                values = np.insert(values, np.repeat(np.arange(len(lost)), lost), np.nan, axis=0)
                self._counts["lost"] += total
        return self._ready(self._timeline.add(values, arrived))

    def finish(self) -> list[Window]:
        """The windows that are left when the connection ends."""
        return self._ready(self._timeline.finish())

    def _ready(self, windows: list[Window]) -> list[Window]:
        self._counts["lost"] += self._timeline.lost
        self._timeline.lost = 0
        # Ictal refuses a window that has no number in it.
        return [Window(at, self._clean(own)) for at, own in windows if np.isfinite(own).any()]

    def _clean(self, values: Array) -> Array:
        if self._mains:
            values = without_hum(values, self._board.hz, self._mains)
        # A tenth of a µV is below an amplifier's noise, and lets Ictal store whole numbers.
        return values.round(1)
