"""Detecting on the device itself, from the windows that it sends."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from biosignals import units
from biosignals.detector import Level, Verdict
from biosignals.detectors import make_detector
from biosignals.errors import BadInput
from biosignals.recording import Signal
from biosignals.runner import Run

#: Calm frames need not get a verdict, so one that nothing follows for this long is over.
_LAPSE_SECONDS = 15.0


class LocalDetector:
    """For ``ictal_client.Client(detector=LocalDetector())``.

    It runs the default detector until Ictal names the patient's own.
    """

    def __init__(self) -> None:
        self._runs: list[tuple[Mapping[str, Any], Run]] = []
        self._standing: dict[str, Verdict] = {}
        self.configure([{"name": make_detector().name}])

    def configure(self, detectors: Sequence[Mapping[str, Any]]) -> None:
        """Run these from now on. One that is unchanged carries on, even in mid-seizure.

        Those that this version cannot make are left out, and then reported as BadInput.
        """
        runs, problems = [], []
        for setup in detectors:
            try:
                run = next((run for known, run in self._runs if known == setup), None)
                settings = (setup.get(key) for key in ("parameters", "model", "resting"))
                runs.append((setup, run or Run(make_detector(setup["name"], *settings))))
            except BadInput as error:
                problems.append(str(error))
        if runs or not problems:  # the old detectors are better than none
            self._runs = runs
        if problems:
            raise BadInput("; ".join(problems))

    def feed(self, window: Mapping[str, Any]) -> tuple[str, str] | None:
        """Judge a dated wire-format message. Returns the state and its reason, if there is news."""
        signals = [
            _signal(name, entry, window["time"])
            for name, entry in window["signals"].items()
            if name in units.SIGNALS and entry.get("unit") != "counts"
        ]
        if not signals:
            raise BadInput("it needs known signals in real units: only Ictal can convert counts")
        since = max(signal.start for signal in signals) - _LAPSE_SECONDS
        standing = {name: v for name, v in self._standing.items() if v.time > since}
        news = len(standing) < len(self._standing)
        for _, run in self._runs:
            if verdicts := run.feed(signals):
                standing[run.detector.name] = max(reversed(verdicts), key=lambda v: v.level)
                news = True
        self._standing = standing
        if not news:
            return None
        loudest = max(standing.values(), key=lambda v: v.level, default=Verdict(0, Level.OK))
        return loudest.level.name.lower(), loudest.reason if loudest.level else ""


def _signal(name: str, entry: Mapping[str, Any], time: float) -> Signal:
    rows = entry["values"]
    columns = units.SIGNALS[name].columns
    width = next((len(row) for row in rows if isinstance(row, list)), columns or 1)
    values = np.array([row if isinstance(row, list) else [row] * width for row in rows], float)
    values = units.to_default_unit(
        name, values[:, 0] if columns == 1 else values, entry.get("unit", "")
    )
    start, channels = time + entry.get("offset", 0), tuple(entry.get("channels", ()))
    return Signal(name, entry["hz"], units.mark_missing(name, values), start, channels)
