"""Parsing the lines that a board prints on its serial port, and gathering them into windows."""

import re
from math import isfinite, nan
from statistics import fmean
from typing import Any

from ictal_client.messages import Samples

AXES = ("x", "y", "z")
#: The labels that sketches commonly print, for each column that can be asked for.
_LABELS = {
    **{a: f"{a} a{a} ac{a} acc{a} accel{a} acceleration{a} {a}a {a}g {a}out {a}axis" for a in AXES},
    "acc_mag": "accmag magnitude",
    "acc_sd": "accsd",
    "eda": "eda gsr",
    "eda_rise": "edarise",
    "hr": "hr bpm pulse heartrate",
    "ppg": "ppg ir",
    "spo2": "spo2",
    "temp": "temp tmp temperature",
    "emg": "emg",
    "emg_envelope": "emgenvelope envelope",
    "eeg": "eeg",
    "battery": "battery batt",
}
_COLUMN_OF = {label: column for column, labels in _LABELS.items() for label in labels.split()}
_UNIT = re.compile(r"m/s\^?[2²]|(?<=\d)(?:m?g|bpm|[mu]?v|us|c|f)\b")
_TOKEN = re.compile(
    r"(?P<number>(?<![\w.])[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?(?![\w.]))"
    r"|(?P<missing>-?\b(?:nan|inf|ovf|null|none)\b)"
    r"|(?P<word>\w+)"
)
_OTHER_SENSOR = re.compile(r"gyro|rotation|magnet|compass|angle|orientation")
_RUN_TOGETHER = re.compile(r"\.\d+\.\d")  # two numbers, when bytes are lost between them
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
#: A signal that is printed less often than the first keeps its value for this long.
_HOLD_SECONDS = 5.0
#: With no rate given, it is measured over this long.
_TIMING_SECONDS = 5.0


class Columns:
    """What a board prints, such as ``-,acc:mg,hr``: ``acc`` is three numbers, ``-`` one to skip."""

    def __init__(self, text: str) -> None:
        self.order: list[str] = []
        self.units: dict[str, str] = {}
        for part in text.split(","):
            name, _, unit = part.strip().partition(":")
            name = name.lower()
            if name in AXES or name not in (*_LABELS, "acc", "-", "skip") or name in self.units:
                known = ", ".join(["acc", *(name for name in _LABELS if name not in AXES), "skip"])
                raise ValueError(f"{name!r} is repeated, or is not a column: use {known}")
            self.order += AXES if name == "acc" else [name]
            if name not in ("-", "skip", "battery"):
                self.units[name] = unit
        if not self.units:
            raise ValueError("the columns name no signal")

    def read(self, line: str) -> dict[str, float]:
        """The line's readings by column: by label where it has known ones, else by position."""
        line = _UNIT.sub(" ", line.lower())
        if _RUN_TOGETHER.search(line):
            return {}
        if ";" in line:
            line = _DECIMAL_COMMA.sub(".", line)
        labelled: dict[str, float] = {}
        numbers, words, other_sensor = [], [], False
        for token in _TOKEN.finditer(line):
            if word := token["word"]:
                words.append(word.replace("_", ""))
                continue
            number = float(token["number"] or nan)
            numbers.append(number if isfinite(number) else nan)
            if _OTHER_SENSOR.search(label := "".join(words)):
                other_sensor = True
            elif "acc" in label:
                other_sensor = False
            column = _COLUMN_OF.get("".join(words[-2:])) or _COLUMN_OF.get("".join(words[-1:]))
            if column and not (other_sensor and column in AXES):
                labelled.setdefault(column, numbers[-1])
            words = []
        known = {column: value for column, value in labelled.items() if column in self.order}
        if "battery" in labelled:
            known["battery"] = labelled["battery"]
        if known and (len(labelled) == len(numbers) or len(numbers) != len(self.order)):
            return known
        # "Sampling at 25 Hz" holds a number too.
        is_prose = re.match(r"\W*[a-z][^:=]*$", line) and not re.match(r"\W*(nan|inf|ovf)\b", line)
        is_foreign = (other_sensor or labelled) and not known
        if len(numbers) != len(self.order) or is_prose or is_foreign:
            return known
        return dict(zip(self.order, numbers, strict=True))


class Windows:
    """Gathers readings into windows of a second, a row for each sample of the first signal."""

    def __init__(self, columns: Columns, hz: float | None) -> None:
        self.hz = hz
        #: The rate at which samples have really come, once that is known.
        self.measured_hz: float | None = None
        self.battery: float | None = None
        self._units = columns.units
        first = next(iter(self._units))
        self._pacing_columns = set(AXES) if first == "acc" else {first}
        self._latest: dict[str, tuple[float, float]] = {}
        self._fresh: set[str] = set()
        self._rows: list[dict[str, Any]] = []
        self._arrivals: list[float] = []

    def add(self, readings: dict[str, float], now: float) -> dict[str, Samples] | None:
        """Take a line's readings, and return a window if they complete one."""
        self.battery = readings.get("battery", self.battery)
        self._latest |= {column: (value, now) for column, value in readings.items()}
        self._fresh |= readings.keys()
        if not self._pacing_columns <= self._fresh:
            return None
        self._fresh.clear()
        held = {
            name: value for name, (value, at) in self._latest.items() if now - at < _HOLD_SECONDS
        }
        self._rows.append(held | {"acc": [held.get(axis) for axis in AXES]})
        self._measure_rate(now)
        return self.cut() if self.hz and len(self._rows) >= self.hz else None

    def cut(self) -> dict[str, Samples] | None:
        """Whatever has gathered, as a window. Nothing can go before the rate is known."""
        if not self.hz or not self._rows:
            return None
        rows, self._rows = self._rows, []
        return {
            name: Samples([row.get(name) for row in rows], self.hz, unit)
            for name, unit in self._units.items()
            if any(name in row for row in rows)
        }

    def interrupt(self) -> dict[str, Samples] | None:
        """The board has stopped: return what it left, and time it afresh when it returns."""
        window = self.cut()
        self._rows, self._arrivals = [], []
        self._fresh.clear()
        return window

    def _measure_rate(self, now: float) -> None:
        if self.measured_hz:
            return
        self._arrivals.append(now)
        if now - self._arrivals[0] < _TIMING_SECONDS:
            return
        # The first second may be a rush of lines that had waited in a buffer.
        steady = [at for at in self._arrivals if at >= self._arrivals[0] + 1]
        if (half := len(steady) // 2) and (apart := fmean(steady[-half:]) - fmean(steady[:half])):
            self.measured_hz = float(f"{(len(steady) - half) / apart:.3g}")
            self.hz = self.hz or self.measured_hz
