"""Recognising a file's labelled channels as the wire format's signals, in their default units."""

import copy
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from biosignals.errors import BadInput
from biosignals.files import gravity, worn
from biosignals.files.labels import meaning_of, plain_unit
from biosignals.files.options import Options
from biosignals.recording import Recording, Signal
from biosignals.units import SIGNALS, conversion, to_default_unit

_VECTORS = ("acc", "linear", "gravity")


def recognise(
    channels: Sequence[Signal], options: Options, sources: Sequence[str] = ()
) -> Recording:
    """A recording of ``channels``, each one column named by its label.

    ``sources`` names the file that each came from, if there were several.
    """
    found = _ChannelChoices(channels, options, sources)
    recording = Recording({}, warnings=found.warnings)
    signals = recording.signals
    if motion := _worn_motion(found):
        signals[motion.name] = motion
    for name in SIGNALS:
        if name in ("acc", "acc_mag") or not found.by_role[name]:
            continue
        signals[name] = _eeg(found) if name == "eeg" else found.converted(name, found.take(name))
    recording.unrecognised = found.unused
    return recording


class _ChannelChoices:
    """The channels that could fill each role, best first, and those that are still unused."""

    def __init__(
        self, channels: Sequence[Signal], options: Options, sources: Sequence[str]
    ) -> None:
        self.options = options
        self.warnings: list[str] = []
        self.unused: list[Signal] = []
        self.by_role: dict[str, list[Signal]] = defaultdict(list)
        self.ranks: dict[Signal, int] = {}
        self.devices: dict[Signal, str] = {}
        seen: Counter[str] = Counter()
        seen_on: Counter[tuple[str, str]] = Counter()
        for channel, source in zip(channels, sources or [""] * len(channels), strict=True):
            label = channel.name
            seen[label] += 1
            name = label if seen[label] == 1 else f"{label} #{seen[label]}"
            device = worn.device_named(label, source)
            seen_on[label, device] += 1
            if seen_on[label, device] > 1:
                self.warnings.append(f"duplicate label {label!r}: the later one is named {name!r}")
            meaning = meaning_of(name, options)
            if name != label and meaning.rank >= 0:
                meaning = meaning_of(label, options)
            channel = replace(channel, name=name, unit=channel.unit or meaning.unit)
            self.unused.append(channel)
            self.ranks[channel] = meaning.rank
            self.devices[channel] = device
            if self._fits(meaning.role, channel):
                self.by_role[meaning.role].append(channel)

    def of_device(self, device: str) -> Self:
        """A copy with one device's channels, in which taking one leaves the original as it is."""
        own = copy.copy(self)
        own.warnings, own.unused, own.by_role = [], list(self.unused), defaultdict(list)
        for role, channels in self.by_role.items():
            own.by_role[role] = [each for each in channels if self.devices[each] == device]
        return own

    def take(self, role: str) -> Signal:
        best, *rivals = sorted(self.by_role[role], key=self.ranks.__getitem__)
        if rivals and self.ranks[rivals[0]] == self.ranks[best]:
            self.warnings.append(
                f"{best.name!r} is used for {role}, not {rivals[0].name!r}: choose with --channel"
            )
        self.unused.remove(best)
        return best

    def converted(self, name: str, channel: Signal) -> Signal:
        unit = plain_unit(self.options.units.get(name) or channel.unit)
        present = channel.values[np.isfinite(channel.values)]
        if not unit and name == "temp" and len(present) and np.median(present) > 60:
            unit = "K" if np.median(present) > 200 else "degF"
            self.warnings.append(f"{channel.name!r} has no unit: taken as {unit}")
        values = to_default_unit(name, channel.values, unit)
        if name == "spo2" and len(present) and 0 < present.max() <= 1:
            values = values * 100
        return Signal(name, channel.hz, values, channel.start)

    def _fits(self, role: str, channel: Signal) -> bool:
        """Whether the channel's unit suits the role: a "pulse" in µV is not a pulse."""
        name = "acc" if role[:-2] in _VECTORS else role
        if name not in SIGNALS:
            return False
        try:
            if name not in self.options.units:
                conversion(name, plain_unit(channel.unit))
        except BadInput:
            self.warnings.append(
                f"{channel.name!r} is not used as {name}, since it is in {channel.unit!r}: "
                f"give --unit {name}=UNIT if it should be"
            )
            return False
        return True


def _worn_motion(found: _ChannelChoices) -> Signal | None:
    """The motion of the device that a person chose with ``--channel``, or else of the worn one."""
    firsts = [each for role in ("acc_x", "linear_x", "acc_mag") for each in found.by_role[role]]
    examples = {found.devices[channel]: channel for channel in reversed(firsts)}
    if len(examples) < 2:
        return _motion(found)
    choices = {device: found.of_device(device) for device in examples}
    named = [found.devices[channel] for channel in firsts if found.ranks[channel] < 0]
    motions = {}
    for device in named[:1] or choices:
        try:
            if motion := _motion(choices[device]):
                motions[device] = motion
        except BadInput as error:
            if named:
                raise
            found.warnings.append(f"the {device}'s motion is not used: {error}")
    if not motions:
        return _motion(found)
    used = worn.choose(motions)
    found.unused = choices[used].unused
    found.warnings += choices[used].warnings
    for other in sorted(motions.keys() - {used}):
        label = examples[other].name
        role = "acc_mag" if motions[other].name == "acc_mag" else "acc_x"
        found.warnings.append(
            f"motion is taken from the {used}: for that of the {other}, "
            f"give --channel '{label}={role}'"
        )
    return motions[used]


def _motion(found: _ChannelChoices) -> Signal | None:
    whole = [kind for kind in _VECTORS if all(found.by_role[f"{kind}_{axis}"] for axis in "xyz")]
    source = next((kind for kind in whole if kind != "gravity"), None)
    if source:
        motion = _stacked("acc", [found.take(f"{source}_{axis}") for axis in "xyz"])
    elif role := next((role for role in ("acc_mag", "acc") if found.by_role[role]), None):
        motion = _stacked("acc_mag", [found.take(role)])
    else:
        lacking = [axis for axis in "xyz" if not found.by_role[f"acc_{axis}"]]
        if len(lacking) < 3:
            found.warnings.append(f"motion is not used: it has no {' or '.join(lacking)} axis")
        return None
    units, warnings = found.options.units, found.warnings
    chosen = units.get(motion.name) or units.get("acc", "")
    pull = _gravity_under(motion, found) if source and "gravity" in whole else None
    same_unit = pull.values if pull and pull.unit == motion.unit else None
    stated = motion.unit or (pull.unit if pull else "")
    values = gravity.to_g(motion.values, motion.hz, stated, chosen, warnings, same_unit)
    if gravity.lacks_gravity(values, motion.hz):
        if not source:
            warnings.append("the magnitude lacks gravity, so detectors may miss shaking")
        elif pull:
            for axis in "xyz":
                found.take(f"gravity_{axis}")
            values = values + gravity.to_g(pull.values, pull.hz, pull.unit, chosen, [])
        else:
            values = gravity.with_gravity(values, warnings)
    return Signal(motion.name, motion.hz, values if source else values[:, 0], motion.start)


def _gravity_under(motion: Signal, found: _ChannelChoices) -> Signal | None:
    """The file's own gravity channels at the times of ``motion``, unless they hold only zeros."""
    measured = _stacked("acc", [found.by_role[f"gravity_{axis}"][0] for axis in "xyz"])
    if not np.any(np.abs(measured.values) > 0):
        return None
    times = motion.start + np.arange(len(motion.values)) / motion.hz
    last = len(measured.values) - 1
    nearest = np.clip(np.rint((times - measured.start) * measured.hz), 0, last).astype(int)
    return replace(motion, values=measured.values[nearest], unit=measured.unit)


def _eeg(found: _ChannelChoices) -> Signal:
    """Every EEG channel at the commonest rate."""
    channels = found.by_role["eeg"]
    hz = Counter(channel.hz for channel in channels).most_common(1)[0][0]
    used = [channel for channel in channels if channel.hz == hz]
    if others := [channel.name for channel in channels if channel.hz != hz]:
        found.warnings.append(f"not at the other EEG's {hz:g} Hz, so unused: {', '.join(others)}")
    found.unused = [channel for channel in found.unused if channel not in used]
    labels = tuple(
        re.sub(r"(?i)^(eeg|raw)[\s_:.-]+|\s*[(\[].*[)\]]", "", c.name) or c.name for c in used
    )
    return replace(_stacked("eeg", [found.converted("eeg", c) for c in used]), channels=labels)


def _stacked(name: str, columns: list[Signal]) -> Signal:
    """Channels side by side, over the time that they all cover."""
    first = columns[0]
    if len({(column.hz, plain_unit(column.unit).lower()) for column in columns}) > 1:
        labels = ", ".join(column.name for column in columns)
        raise BadInput(f"{labels} belong together but differ in rate or unit")
    start = max(column.start for column in columns)
    tails = [column.values[round((start - column.start) * first.hz) :] for column in columns]
    length = min(map(len, tails))
    values = np.column_stack([tail[:length] for tail in tails])
    return Signal(name, first.hz, values, start, unit=plain_unit(first.unit))
