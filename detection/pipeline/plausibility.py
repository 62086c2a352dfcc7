"""Whether the signal that a detector is given can be real: it has gravity, and it is not frozen."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan
from typing import NamedTuple

import numpy as np

from biosignals import Signal
from biosignals.detector import MOTION
from biosignals.features.eeg_quality import eeg_fault
from biosignals.recording import Array
from biosignals.units import SIGNALS

#: A coarse sensor on a sleeper lies exactly flat: for up to 23 minutes in 264 hours of recordings.
#: It takes another minute for the proof to lapse, which makes 25.
LONGEST_FLAT = 24 * 60.0
#: Only these must vary, and only when sampled at this rate. A pulse may really be constant.
_WAVES, _WAVE_HZ = (*MOTION, "eda", "emg", "ppg"), 4.0
#: A wearer's motion averages more than the first, in g, and at some moment is less than the second.
_LEAST_GRAVITY, _MOST_GRAVITY = 0.6, 2.5
#: Motion that stays within this many g is at rest.
_AT_REST = 0.15
#: Noise is judged over this many seconds of rest, by the share of samples that differ from the one
#: before. A noisy sensor is above the first share, and a coarse one is below the second.
_NOISE_SECONDS, _NOISY, _COARSE = 10.0, 0.7, 0.3
_FLAT_SECONDS = 2.0
#: No real sensor repeats this many varying samples exactly. One that keeps doing so for the first
#: time, in seconds, with never the second between two repeats, is sending an old buffer.
_PATTERN_SAMPLES, _REPEATED_SECONDS, _LONGEST_REPEAT = 32, 20.0, 11.0
#: A coarse sensor seldom changes, so its pattern is a second with this many different values.
_COARSE_VALUES = 6
#: Lost samples break a pattern up, so it also counts as seen if this many different values of it
#: come back in their places.
_PATTERN_VALUES = 12
#: Short drop-outs are bridged, but shaking is lost if they take this share of the samples.
_MOST_MISSING, _MISSING_SECONDS = 0.3, 15.0
#: From this share on, missing samples may be why a detector gets no frames.
SOME_MISSING = 0.03
#: From this many sensors on, it is quicker to rule their patterns out together.
_STACK = 16


class Look(NamedTuple):
    """What some samples show, whatever came before them."""

    #: How many differ from the one before, and how far any lies from the first.
    changes: int
    reach: float
    #: The mean and the least of their magnitudes, and each one's sum.
    size: float
    least_size: float
    sums: Array
    #: A pattern that they certainly do not hold, if one was looked for.
    lacks: bytes


@dataclass(slots=True)
class Sensor:
    """What one device's signal has shown since it connected. Its fields are saved in order."""

    #: Where the windows and the frames that have been looked at end.
    heard_until: float = 0.0
    judged_until: float = 0.0
    #: What is wrong with its latest frames, to follow the device's name in a sentence.
    flaw: str = ""
    #: Whether that flaw means that the sensor measures nothing at all.
    dead: bool = False
    missing: float = 0.0
    #: Some values to look for again, how long ago they were taken, and how long ago last seen.
    pattern: bytes = b""
    pattern_age: float = 0.0
    pattern_unseen: float = 0.0
    last_sample: bytes = b""
    flat_for: float = 0.0
    has_varied: bool = False
    #: 2 once it has shown noise at rest. Each time that it rests like a coarse sensor takes 1 off.
    noisy: int = 0
    rested_for: float = 0.0
    changed_for: float = 0.0

    @property
    def has_always_been_flat(self) -> bool:
        return bool(self.flat_for) and not self.has_varied

    def hear(self, signal: Signal) -> None:
        """Look at a window, in which missing samples can still be seen."""
        if (end := signal.end) <= self.heard_until:
            return
        values, seconds = signal.values, end - signal.start
        self.heard_until, missing = end, 0.0
        if isnan(np.vdot(values, values)):
            missing = float(np.isnan(values).reshape(len(values), -1).any(axis=1).mean())
        elif not self.has_varied:
            # On a lossy link, the window in which a sleeper turned over may never fill a frame.
            self.has_varied = bool((values != values[0]).any())
        self.missing += (missing - self.missing) * min(1, seconds / _MISSING_SECONDS)

    def judge(
        self, signal: Signal, samples: Array, end: float, alarming: bool, look: Look | None = None
    ) -> None:
        """Set ``flaw`` from framed samples, of shape (n, channels), which end at ``end``."""
        if end <= self.judged_until:
            return
        new = max(1, round((end - self.judged_until) * signal.hz))
        self.judged_until, self.flaw, self.dead = end, "", False
        if signal.name == "eeg":
            if fault := eeg_fault(samples, signal.hz, signal.channels):
                self.flaw = f"has a bad signal: {fault}"
        elif must_vary(signal):
            if look is None or new < len(samples):
                samples = samples[-new:]
                [look] = look_at([(samples, b"")])
            self._note_changes(samples, look, len(samples) / signal.hz, signal.name in MOTION)
            self._note_repeats(look, signal.hz)
            self.flaw = self._flaw(signal.name, look, alarming)

    def _note_changes(self, samples: Array, look: Look, seconds: float, is_motion: bool) -> None:
        changes = look.changes + (self.last_sample not in (b"", samples[0].tobytes()))
        self.last_sample = samples[-1].tobytes()
        self.flat_for = 0 if changes else self.flat_for + seconds
        self.has_varied |= bool(changes)
        if is_motion and changes and look.reach > _AT_REST:
            self.rested_for = self.changed_for = 0
            return
        self.rested_for += seconds
        self.changed_for += float(seconds * changes / len(samples))
        if self.rested_for >= _NOISE_SECONDS:
            share = self.changed_for / self.rested_for
            self.noisy = 2 if share >= _NOISY else max(0, self.noisy - (0 < share < _COARSE))
            self.rested_for = self.changed_for = 0

    def _note_repeats(self, look: Look, hz: float) -> None:
        sums, seconds = look.sums, len(look.sums) / hz
        if self.pattern:
            seen = self.pattern != look.lacks and _holds(sums, self.pattern)
            self.pattern_unseen = 0 if seen else self.pattern_unseen + seconds
            self.pattern_age += seconds
            if self.pattern_unseen <= _LONGEST_REPEAT:
                return
        self.pattern = b"" if self.flat_for else _pattern_in(sums, hz)
        self.pattern_age = self.pattern_unseen = 0

    def _flaw(self, name: str, look: Look, alarming: bool) -> str:
        if self.flat_for:
            limit = _FLAT_SECONDS if self.noisy else LONGEST_FLAT
            if not self.has_varied or self.flat_for >= limit:
                self.dead = True
                return f"has a {_title(name)} sensor that is stuck at one value"
        elif self.pattern_age >= _REPEATED_SECONDS and not alarming:
            self.dead = True
            return f"sends the same {_title(name)} samples over and over"
        if self.missing > _MOST_MISSING:
            return self.gaps(name)
        if name not in MOTION:
            return ""
        size = look.size
        if size < _LEAST_GRAVITY or look.least_size > _MOST_GRAVITY:
            self.dead = not size
            about = f"{float(f'{size:.1g}'):,g}"
            return f"reads about {about} g, where gravity alone gives 1 g: its unit may be wrong"
        return ""

    def gaps(self, name: str) -> str:
        """What to say of its missing samples, if they may be why a detector gets no frames."""
        title = _title(name)
        if self.missing > 0.9:
            return f"gives no {title} reading"
        return f"has many {title} samples missing" if self.missing > SOME_MISSING else ""


def must_vary(signal: Signal) -> bool:
    return signal.name in _WAVES and signal.hz >= _WAVE_HZ


def look_at(asked: Sequence[tuple[Array, bytes]]) -> list[Look]:
    """Look at many sensors' samples, of shape (n, channels), and in each for a pattern."""
    stacks = defaultdict(list)
    for number, (samples, _) in enumerate(asked):
        stacks[samples.shape].append(number)
    found: dict[int, Look] = {}
    for shape, numbers in stacks.items():
        stack = np.concatenate([asked[number][0] for number in numbers]).reshape(-1, *shape)
        # With a row for each channel, every step below runs along memory.
        channels = np.ascontiguousarray(stack.transpose(2, 0, 1))
        changes = (channels[..., 1:] != channels[..., :-1]).any(axis=0).sum(axis=1)
        reach = np.abs(channels - channels[..., :1]).max(axis=0).max(axis=1)
        sizes = np.sqrt((channels * channels).sum(axis=0))
        sums = channels.sum(axis=0, dtype=np.float64)
        figures = changes, reach, sizes.mean(axis=1), sizes.min(axis=1)
        lacking = _lacking(sums, [asked[number][1] for number in numbers])
        looks = zip(*(each.tolist() for each in figures), sums, lacking, strict=True)
        found.update(zip(numbers, map(Look._make, looks), strict=True))
    return [found[number] for number in range(len(asked))]


def _lacking(rows: Array, patterns: list[bytes]) -> list[bytes]:
    """For each row, its pattern if too few values match at any shift for ``_holds``, else b""."""
    size, length = _PATTERN_SAMPLES, rows.shape[1]
    patterns = [pattern if len(pattern) == size * rows.itemsize else b"" for pattern in patterns]
    if len(rows) < _STACK:
        return [b""] * len(rows)
    wanted = np.frombuffer(b"".join([own.ljust(size * rows.itemsize) for own in patterns]))
    wanted, values = _digests(wanted).reshape(-1, size).T.copy(), _digests(rows).T.copy()
    matches = np.zeros((length + size, len(rows)), np.uint8)
    for place in range(size):
        matches[size - place : size - place + length] += (values == wanted[place]).view(np.uint8)
    is_absent = (matches.max(axis=0) < _PATTERN_VALUES).tolist()
    return [own if absent else b"" for own, absent in zip(patterns, is_absent, strict=True)]


def _digests(values: Array) -> Array:
    """A byte for each value, which equal values share. Bytes are far quicker to compare."""
    bits = (values + 0.0).view(np.uint64)  # The addition makes -0 and 0 alike.
    return ((bits ^ bits >> 29) * np.uint64(0x9E3779B97F4A7C15) >> 56).astype(np.uint8)


def _title(name: str) -> str:
    return SIGNALS[name].title.lower()


def _pattern_in(values: Array, hz: float) -> bytes:
    """A run of values that no real sensor would give twice, if there is one."""
    run = _most_varied(values, _PATTERN_SAMPLES)
    if np.count_nonzero(run[1:] != run[:-1]) >= 0.6 * _PATTERN_SAMPLES:
        return run.tobytes()
    run = _most_varied(values, round(hz))
    return run.tobytes() if len(set(run.tolist())) >= _COARSE_VALUES else b""


def _most_varied(values: Array, length: int) -> Array:
    """The run of this length in which the value changes most often."""
    if len(values) <= length:
        return values
    differs = values[1:] != values[:-1]
    # A noisy sensor has a run in which every value changes, and none can be more varied.
    if (first := differs.tobytes().find(b"\x01" * (length - 1))) >= 0:
        return values[first : first + length]
    changes = np.concatenate([[0], np.cumsum(differs)])
    first = (changes[length - 1 :] - changes[: 1 - length]).argmax()
    return values[first : first + length]


def _holds(values: Array, pattern: bytes) -> bool:
    """Whether the values hold a pattern, whole or in part."""
    if pattern in values.tobytes():
        return True
    wanted = np.frombuffer(pattern)
    in_pattern, in_values = np.nonzero(wanted[:, None] == values)
    if len(in_pattern) < _PATTERN_VALUES:
        return False
    shifts = in_values - in_pattern + len(wanted)
    in_place = wanted[in_pattern[shifts == np.bincount(shifts).argmax()]]
    return len(set(in_place.tolist())) >= _PATTERN_VALUES
