"""What the lines above a table say of it: its rate, its units, and what its columns hold."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from biosignals.errors import BadInput
from biosignals.files import cells
from biosignals.files.clock import looks_like_time
from biosignals.files.labels import plain_unit
from biosignals.units import conversion

#: How a title that names the columns begins.
LISTING = re.compile(
    r"(?i)\W{0,4}(?:columns?|channels?|fields|signals|labels)(?:[ _](?:names|labels))?\s*[:=]\s*"
)
_NUMBER = r"(\d{1,6}(?:[.,]\d{1,9})?)"
_RATE = re.compile(
    rf"(?i)(?:sampl\w*[ _-]?(?:rate|freq\w*)|\bfs)(?:\W{{0,3}}hz)?\W{{1,6}}{_NUMBER}\s?(k?)"
)
_INTERVAL = re.compile(rf"(?i)sampl\w*[ _-]?(?:interval|period)\W{{1,6}}{_NUMBER}\s?([muµ]?s)")
#: Any other unit that the pattern above allows is microseconds.
_PER_SECOND = {"s": 1, "ms": 1e3}
#: A frequency that is not said to be the rate is taken for it, unless it is a filter's.
_FREQUENCIES = [
    re.compile(rf"(?i)(?<![\d.,]){_NUMBER}\W{{0,3}}(k?)(?:hz|sps|samples(?:/| per | a )s)"),
    re.compile(r"(?i)hz\W{1,4}(\d{1,6}(?:\.\d{1,9})?)()"),
]
_FILTER_WORD = r"(?:filter\w*|notch|(?:low|high|band)[ _-]?pass|cut-?off|mains|line freq\w*|[lh]pf)"
_FILTER = re.compile(
    rf"(?i){_FILTER_WORD}[^\d\n,;]{{0,20}}[\d.]{{1,9}}(?: ?(?:-|to) ?[\d.]{{1,9}})? ?(?:hz)?"
    rf"|[\d.]{{1,9}} ?hz {_FILTER_WORD}"
)
_CHANNELS = re.compile(r"(?i)channels\s*[:=,;]\s*(\d{1,4})\b|\b(\d{1,4})[ -](?:eeg )?channels?\b")
_UNIT = re.compile(r"(?i)(?:\bunits?\s*[:=,;\t]|\bin |[(\[])\s*([^\s,;()\[\]]{1,12})")
#: The words for each signal.
_WORDS = {
    "eeg": "EEG|exg",
    "acc": r"acc|accel\w*|motion",
    "emg": "EMG",
    "ppg": "PPG|bvp",
    "eda": "EDA|gsr",
    "hr": "HR|heart rate|pulse",
    "spo2": "SpO2",
    "temp": "temp|temperature",
}


@dataclass(frozen=True)
class Titles:
    """The lines above a table's header, or above its first row if it has none."""

    lines: Sequence[str] = ()

    @property
    def text(self) -> str:
        return "".join(self.lines)[:10_000]

    @property
    def hz(self) -> float | None:
        found = _RATE.search(self.text)
        if not found and (interval := _INTERVAL.search(self.text)):
            length = float(interval[1].replace(",", "."))
            return _PER_SECOND.get(interval[2].lower(), 1e6) / length if length else None
        unfiltered = _FILTER.sub("", self.text)
        found = found or next(filter(None, (hz.search(unfiltered) for hz in _FREQUENCIES)), None)
        return float(found[1].replace(",", ".")) * (1000 if found[2] else 1) if found else None

    def unit_of(self, signal: str) -> str:
        """The unit that they state for a signal, or "" if they state none or several."""
        fitting = set()
        for unit in map(plain_unit, _UNIT.findall(self.text)):
            with suppress(BadInput):
                # "(s)" is seconds far more often than siemens.
                if signal in ("acc", "eeg", "emg") or (signal == "temp" and len(unit) > 1):
                    conversion(signal, unit)
                    fitting.add(unit)
        return fitting.pop() if len(fitting) == 1 else ""

    def labels(self, sample: Sequence[Sequence[str]]) -> list[str]:
        """A label for each column ("" where unknown), or none if they do not account for them."""
        listed = self._listed()
        if len(listed) == len(sample):
            return listed
        labels = [_evident_label(column) for column in sample]
        for at, word in ((0, "first"), (-1, "last")):
            if re.search(rf"(?i){word} column\W{{1,5}}(is )?(the )?time", self.text):
                labels[at] = "time"
        free = [at for at, label in enumerate(labels) if not label]
        names = listed if len(listed) == len(free) else self._described(len(free))
        for at, name in zip(free, names, strict=False):
            labels[at] = name
        return labels if names else []

    def _listed(self) -> list[str]:
        for line in self.lines:
            if found := LISTING.match(line.replace('"', "")):
                rest = line.replace('"', "")[found.end() :].strip()
                names = re.split(r"\s*[,;|\t]\s*" if re.search("[,;|\t]", rest) else r"\s+", rest)
                if names := [name for name in names if name and not cells.is_number(name)]:
                    return names
        return []

    def _described(self, width: int) -> list[str]:
        """Labels from words such as "EEG, then motion". EEG takes the columns that are left."""
        signals = max((_signals_in(line) for line in reversed(self.lines)), key=len, default=[])
        if len(_signals_in(self.text)) > len(signals):
            signals = _signals_in(self.text)
        others = sum(3 if name == "acc" else 1 for name in signals if name != "eeg")
        stated = _CHANNELS.search(self.text)
        electrodes = width - others if "eeg" in signals else 0
        if stated and "eeg" in signals:
            electrodes = min(electrodes, int(stated[1] or stated[2]))
        elif others + electrodes != width:
            return []
        if "eeg" in signals and electrodes < 1:
            return []
        several = {
            "eeg": [f"EEG {number + 1}" for number in range(electrodes)],
            "acc": [f"acc_{axis}" for axis in "xyz"],
        }
        return [label for name in signals for label in several.get(name, [name])]


def _signals_in(text: str) -> list[str]:
    found = {name: re.search(rf"(?i)\b({words})\b", text) for name, words in _WORDS.items()}
    places = {name: match.start() for name, match in found.items() if match}
    return sorted(places, key=places.__getitem__)


def _evident_label(column: Sequence[str]) -> str:
    """The label of a column whose values show it to be times or row numbers, or else ""."""
    if all(map(looks_like_time, column[:5])):
        return "time"
    steps = np.diff(cells.numbers(column, cells.decimal_mark(column) or ".")[0])
    if len(steps) > 2 and np.mean(steps == 1) > 0.9:
        return "sample number"
    return "time" if len(steps) > 10 and np.all(steps >= 0) and np.mean(steps > 0) > 0.2 else ""
