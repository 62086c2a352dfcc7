"""Detecting on the device itself, from the windows that it sends."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

import numpy as np

from biosignals import units
from biosignals.detector import Level, Verdict
from biosignals.detectors import make_detector
from biosignals.errors import BadInput
from biosignals.events import is_cancelled, loudness
from biosignals.recording import Signal
from biosignals.runner import Run
from biosignals.seizure_types import FALL

#: A detector may give no verdict on a calm frame, so its last verdict expires after this long.
_LAPSE_SECONDS = 15.0


class LocalDetector:
    """Runs a patient's detectors on the device, so that a buzzer works with no network.

    Give it as ``ictal_client.Client(..., detector=LocalDetector())``, which calls its methods.
    It runs the default detector until Ictal names the patient's own.
    """

    def __init__(self) -> None:
        self._runs: list[tuple[Mapping[str, Any], Run]] = []
        self._latest: dict[str, Verdict] = {}
        self._cancelled_at = -inf
        self.configure([{"name": make_detector().name}])

    @property
    def is_fall(self) -> bool:
        """Whether the present warning or alarm is for a fall, and not for a seizure."""
        return self._loudest().type == FALL

    def configure(self, detectors: Sequence[Mapping[str, Any]]) -> None:
        """Run these detectors from now on. One that is unchanged keeps its state.

        Parameters
        ----------
        detectors : sequence of mapping
            Each has a "name", and may have the "parameters", "model" and "resting" of
            ``make_detector``.

        Raises
        ------
        BadInput
            Naming each detector that cannot be made here, and why. The others run all the
            same. If none can be made, those that ran before keep running.
        """
        runs, problems = [], []
        for setup in detectors:
            try:
                run = next((run for known, run in self._runs if known == setup), None)
                settings = (setup.get(key) for key in ("parameters", "model", "resting"))
                runs.append((setup, run or Run(make_detector(setup["name"], *settings))))
            except BadInput as error:
                problems.append(str(error))
        if runs or not problems:  # if every one was refused, the old ones keep running
            self._runs = runs
        if problems:
            raise BadInput("; ".join(problems))

    def cancel(self, time: float) -> None:
        """Note that the wearer says that they are fine.

        Shaking that had begun by then gives "ok" for 10 s more, as it does on the server. A fall
        whose impact had come by then never alarms.

        Parameters
        ----------
        time : float
            When the button was pressed, on the clock that dates the windows.
        """
        self._cancelled_at, self._latest = time, {}

    def feed(self, window: Mapping[str, Any]) -> tuple[str, str] | None:
        """Run the detectors on the next window.

        Parameters
        ----------
        window : mapping
            A message of the wire format, with its "time" in Unix seconds and its "signals".

        Returns
        -------
        (str, str) or None
            The most urgent state ("ok", "warning" or "alarm") and its reason. None if no
            verdict was given and none expired.

        Raises
        ------
        BadInput
            If the window has no known signal in a real unit, or does not suit a detector.
        """
        signals = [
            _signal(name, entry, window["time"])
            for name, entry in window["signals"].items()
            if name in units.SIGNALS and entry.get("unit") != "counts"
        ]
        if not signals:
            raise BadInput("it needs known signals in real units: only Ictal can convert counts")
        since = max(signal.start for signal in signals) - _LAPSE_SECONDS
        latest = {name: v for name, v in self._latest.items() if v.time > since}
        changed = len(latest) < len(self._latest)
        for _, run in self._runs:
            if verdicts := run.feed(signals):
                heard = [v for v in verdicts if not is_cancelled(v, self._cancelled_at)]
                calm = Verdict(verdicts[-1].time, Level.OK)
                worst = max(reversed(heard), key=lambda v: v.level, default=calm)
                latest[run.detector.name] = worst
                changed = True
        self._latest = latest
        if not changed:
            return None
        worst = self._loudest()
        return worst.level.name.lower(), worst.reason if worst.level else ""

    def _loudest(self) -> Verdict:
        return max(self._latest.values(), key=loudness, default=Verdict(0, Level.OK))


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
