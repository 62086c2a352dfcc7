"""The ways in which real devices misbehave. Each changes a stream, and says what it did.

A case has at most one kind from each family. The families are applied in the order of this file:
those that change samples, then those that change messages, then those of the link.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from random import Random
from typing import Any

import numpy as np

from benchmarks.protection.stream import BARE_NAN, Message, Stream

Change = Callable[[Stream, Random], str]


@dataclass(frozen=True)
class Kind:
    family: str
    name: str
    change: Change
    #: Such a device must be called for, and never reported as unprotected.
    harmless: bool = False
    #: It makes the motion constant, which a sensor that never shows noise also is at rest.
    freezes: bool = False

    def __str__(self) -> str:
        return f"{self.family}: {self.name}"


KINDS: list[Kind] = []
#: These change the samples, before they are cut into messages.
SAMPLE_FAMILIES = ("stuck", "scale", "nulls")


def kind(family: str, name: str, **traits: bool) -> Callable[[Change], Change]:
    def register(change: Change) -> Change:
        KINDS.append(Kind(family, name, change, **traits))
        return change

    return register


def _any_moment(stream: Stream, random: Random) -> float:
    """A time after the misbehaviour began, which as often as not is early in the convulsion."""
    return round(random.choice([random.uniform(stream.began, 0), random.uniform(0, 40)]), 1)


@kind("stuck", "zeros")
def _zeros(stream: Stream, random: Random) -> str:
    stream.faulty_samples[:] = 0
    return "every sample is (0, 0, 0)"


@kind("stuck", "a constant with gravity", freezes=True)
def _constant(stream: Stream, random: Random) -> str:
    stream.faulty_samples[:] = value = random.choice([(0, 0, 1), (0.6, 0, -0.8)])
    return f"every sample is {value}"


@kind("stuck", "frozen", freezes=True)
def _frozen(stream: Stream, random: Random) -> str:
    stream.faulty_samples[:] = stream.faulty_samples[0].copy()
    return "the last reading is repeated"


@kind("stuck", "a repeated buffer", freezes=True)
def _buffer(stream: Stream, random: Random) -> str:
    seconds, samples = random.choice([stream.wearable.window, 1, 1.28, 5]), stream.faulty_samples
    samples[:] = np.resize(samples[: round(seconds * stream.wearable.hz)], samples.shape)
    return f"the same {seconds:g} s of samples are sent again and again"


@kind("stuck", "one axis")
def _stuck_axis(stream: Stream, random: Random) -> str:
    axis, samples = random.randrange(3), stream.faulty_samples
    samples[:, axis] = value = random.choice([0, samples[0, axis], 2])
    return f"axis {'xyz'[axis]} stays at {value:.2f} g"


def _scaled(factors: tuple[float, ...], stream: Stream, random: Random) -> str:
    stream.faulty_samples[:] *= (factor := random.choice(factors))
    return f"values are multiplied by {factor:g}"


for _name, _factors in {
    "m/s2 sent as g": (9.80665,),
    "mg sent as g": (1000,),
    "counts sent as g": (64, 256, 4096, 16384),
    "g sent as mg": (0.001,),
    "too small": (1 / 3, 1 / 2, 0.7),
    "too large": (1.5, 2, 4),
}.items():
    kind("scale", _name)(partial(_scaled, _factors))


@kind("scale", "gravity removed")
def _no_gravity(stream: Stream, random: Random) -> str:
    stream.faulty_samples[:] -= stream.faulty_samples[0].copy()
    return "gravity is subtracted"


@kind("scale", "clipped")
def _clipped(stream: Stream, random: Random) -> str:
    limit = random.choice([0.5, 1, 1.25, 1.5])
    stream.faulty_samples[:] = stream.faulty_samples.clip(-limit, limit)
    return f"each axis is clipped at {limit:g} g"


@kind("nulls", "scattered")
def _scattered(stream: Stream, random: Random) -> str:
    share, samples = random.choice([0.01, 0.05, 0.2, 0.5, 0.9]), stream.faulty_samples
    samples[np.random.default_rng(random.getrandbits(32)).random(len(samples)) < share] = np.nan
    return f"{share:.0%} of the samples are null"


@kind("nulls", "runs")
def _runs(stream: Stream, random: Random) -> str:
    every = random.choice([2, 5, 10, 30])
    seconds, samples = every * random.choice([0.04, 0.12, 0.3, 0.6, 1]), stream.faulty_samples
    samples[np.arange(len(samples)) / stream.wearable.hz % every < seconds] = np.nan
    return f"{seconds:g} s in every {every} s are null"


@kind("nulls", "one axis")
def _null_axis(stream: Stream, random: Random) -> str:
    stream.faulty_samples[:, axis := random.randrange(3)] = np.nan
    return f"axis {'xyz'[axis]} is null"


@kind("rate", "wrongly stated")
def _wrong_rate(stream: Stream, random: Random) -> str:
    hz = stream.wearable.hz * random.choice([0.1, 0.25, 0.5, 0.8, 0.95, 1.05, 1.25, 2, 4])
    for message in stream.faulty_messages:
        message.body["signals"][stream.wearable.signal]["hz"] = hz
    return f"the rate is stated as {hz:g} Hz"


def _beside(signals: dict[str, Any], keys: dict[str, Any], stream: Stream, random: Random) -> str:
    for message in stream.faulty_messages:
        message.body["signals"] |= signals
        message.body |= keys
    return f"each message also has {signals | keys}".replace(repr(BARE_NAN), "NaN")


for _name, _signals, _keys in [
    ("an empty pulse", {"hr": {"hz": 1, "values": []}}, {}),
    ("a pulse of 0", {"hr": {"hz": 1, "values": [0]}}, {}),
    ("a stuck pulse", {"hr": {"hz": 1, "values": [72]}}, {}),
    ("a NaN temperature", {"temp": {"hz": 1, "values": [BARE_NAN]}}, {}),
    ("a NaN battery", {}, {"battery": BARE_NAN}),
    ("an unknown signal", {"gyro": {"hz": 1, "values": [[0, 0, 0]]}}, {}),
    ("an unknown key", {}, {"rssi": -60}),
    ("a ragged signal", {"eeg": {"hz": 2, "values": [[1, 2], [1]]}}, {}),
    ("an unknown unit", {"eda": {"hz": 1, "values": [2], "unit": "ohm"}}, {}),
    ("a word for a value", {"spo2": {"hz": 1, "values": ["error"]}}, {}),
    ("one fast, short signal", {"ppg": {"hz": 200, "values": [512]}}, {}),
]:
    kind("side signal", _name, harmless=True)(partial(_beside, _signals, _keys))


def _reboot(says_so: bool, stream: Stream, random: Random) -> str:
    at, away = _any_moment(stream, random), random.choice([1, 3, 8])
    stream.boots.append(at + away)
    before = [message for message in stream.messages if message.arrives < at]
    after = [message for message in stream.messages if message.start >= at + away]
    for seq, message in enumerate(after):
        if stream.wearable.numbered:
            message.body |= {"seq": seq, "boot": 1} if says_so else {"seq": seq}
    stream.messages = before + after
    return f"it reboots at {at:g} s, which takes {away} s"


kind("reboot", "with a new boot")(partial(_reboot, True))
kind("reboot", "without saying so")(partial(_reboot, False))


def _set_clock(stream: Stream, shows: Callable[[Message], Any]) -> None:
    for message in stream.faulty_messages:
        message.body["time"] = shows(message)


def _offset(sign: int, stream: Stream, random: Random) -> str:
    seconds = sign * random.choice([3, 8, 20, 45, 70, 300, 3600, 86_400, 400 * 86_400])
    _set_clock(stream, lambda message: message.body["time"] + seconds)
    return f"the clock is out by {seconds:+} s"


kind("clock", "fast", harmless=True)(partial(_offset, 1))
kind("clock", "slow", harmless=True)(partial(_offset, -1))


def _since_boot(origin: int, per_second: int, stream: Stream, random: Random) -> str:
    def shows(message: Message) -> float:
        boot = max(at for at in stream.boots if at <= message.start)
        return round(origin + (message.start - boot) * per_second, 3)

    _set_clock(stream, shows)
    return f"the clock starts from {origin} at each boot, and counts {per_second} a second"


kind("clock", "never set", harmless=True)(partial(_since_boot, 946_684_800, 1))
kind("clock", "uptime", harmless=True)(partial(_since_boot, 0, 1))
kind("clock", "uptime in milliseconds")(partial(_since_boot, 0, 1000))


@kind("clock", "milliseconds", harmless=True)
def _milliseconds(stream: Stream, random: Random) -> str:
    _set_clock(stream, lambda message: round(message.body["time"] * 1000))
    return "the time is in milliseconds"


@kind("clock", "drifting")
def _drifting(stream: Stream, random: Random) -> str:
    rate = random.choice([-1, 1]) * random.choice([0.001, 0.02, 0.1, 0.5])
    _set_clock(stream, lambda m: round(m.body["time"] + rate * (m.start - stream.began), 3))
    return f"the clock gains {rate:+.1%}"


def _step(sign: int, stream: Stream, random: Random) -> str:
    at, seconds = _any_moment(stream, random), sign * random.choice([2, 7, 20, 90, 3600, 86_400])
    _set_clock(stream, lambda message: message.body["time"] + seconds * (message.start >= at))
    return f"the clock steps by {seconds:+} s at {at:g} s"


kind("clock", "steps forwards")(partial(_step, 1))
kind("clock", "steps back")(partial(_step, -1))


def _coarse(rounded: Callable[[float], float], stream: Stream, random: Random) -> str:
    _set_clock(stream, lambda message: rounded(message.body["time"]))
    return "the time is rounded"


kind("coarse clock", "whole seconds")(partial(_coarse, int))
kind("coarse clock", "whole minutes")(partial(_coarse, lambda time: time // 60 * 60))
kind("coarse clock", "a 32-bit float")(partial(_coarse, lambda time: float(np.float32(time))))


@kind("coarse clock", "frozen")
def _frozen_clock(stream: Stream, random: Random) -> str:
    stopped = stream.faulty_messages[0].body["time"]
    _set_clock(stream, lambda message: stopped)
    return "the clock has stopped"


def _no_clock(shows: Any, stream: Stream, random: Random) -> str:
    _set_clock(stream, lambda message: shows)
    return "no usable time is sent"


kind("no clock", "no time")(partial(_no_clock, None))
kind("no clock", "a time that is not one")(partial(_no_clock, "--:--"))


def _lose(stream: Stream, is_lost: Callable[[Message], bool]) -> list[Message]:
    # The first message always arrives, or Ictal could not know that the device is in use.
    kept, lost = stream.messages[:1], []
    for message in stream.messages[1:]:
        (lost if message.start >= stream.began and is_lost(message) else kept).append(message)
    stream.messages = kept
    return lost


def _random_loss(shares: tuple[float, ...], stream: Stream, random: Random) -> str:
    share = random.choice(shares)
    _lose(stream, lambda message: random.random() < share)
    return f"each window is lost with a chance of {share:.0%}"


kind("loss", "a tenth", harmless=True)(partial(_random_loss, (0.1,)))
kind("loss", "random")(partial(_random_loss, (0.2, 0.3, 0.5, 0.8, 1)))


@kind("loss", "periodic")
def _periodic_loss(stream: Stream, random: Random) -> str:
    every = random.choice([2, 3, 4, 6])
    lost = {message.start for message in stream.faulty_messages[::every]}
    _lose(stream, lambda message: message.start in lost)
    return f"one window in every {every} is lost"


@kind("loss", "a duty cycle")
def _duty_cycle(stream: Stream, random: Random) -> str:
    on, period = random.choice([(5, 40), (5, 10), (10, 20), (10, 60), (20, 30), (30, 60), (50, 60)])
    phase = random.uniform(0, period)
    _lose(stream, lambda message: (message.start + phase) % period >= on)
    return f"it sends for {on} s in every {period} s"


def _bursts(resent: bool, stream: Stream, random: Random) -> str:
    seconds, outages, at = random.choice([3, 8, 20]), [], stream.began
    while at < stream.times[-1]:
        outages.append(at)
        at += seconds * random.uniform(2, 6)
    lost = _lose(stream, lambda message: any(0 <= message.start - at < seconds for at in outages))
    if resent:
        stream.messages += [replace(m, arrives=m.arrives + 30, backlog=True) for m in lost]
    return f"the link is down for {seconds} s at a time"


kind("loss", "bursts")(partial(_bursts, False))
kind("loss", "bursts, resent as backlog")(partial(_bursts, True))


@kind("jitter", "in order")
def _jitter(stream: Stream, random: Random) -> str:
    most, latest = random.choice([0.5, 2, 4, 8]), -np.inf
    for message in stream.faulty_messages:
        if not message.backlog:
            latest = message.arrives = max(latest + 1e-3, message.arrives + random.uniform(0, most))
    return f"windows are up to {most:g} s late"


@kind("reordering", "some are overtaken")
def _reordering(stream: Stream, random: Random) -> str:
    share, most = random.choice([0.1, 0.3, 0.6]), random.choice([1, 2, 4])
    for message in stream.faulty_messages:
        if random.random() < share:
            message.arrives += (random.randint(1, most) + 0.5) * stream.wearable.window
    return f"{share:.0%} of the windows are overtaken by up to {most} others"


def _repeats(delay: float, backlog: bool, stream: Stream, random: Random) -> str:
    share = random.choice([0.1, 0.5, 1])
    stream.messages += [
        replace(message, arrives=message.arrives + delay, backlog=backlog)
        for message in stream.faulty_messages
        if random.random() < share
    ]
    return f"{share:.0%} of the windows come again after {delay:g} s"


kind("repeats", "at once", harmless=True)(partial(_repeats, 0.01, False))
kind("repeats", "later", harmless=True)(partial(_repeats, 7, False))
kind("repeats", "as backlog", harmless=True)(partial(_repeats, 30, True))


def _batches(periods: tuple[int, ...], stream: Stream, random: Random) -> str:
    period = random.choice(periods)
    phase = random.uniform(0, period)
    for message in stream.faulty_messages:
        wait = (phase - message.arrives) % period
        # The last term keeps a batch in order, and spreads it over a moment.
        message.arrives += wait + (period - wait) / 300
    return f"a gateway sends every {period} s"


kind("batches", "30 s apart", harmless=True)(partial(_batches, (30,)))
kind("batches", "at another pace")(partial(_batches, (5, 12, 20, 45, 60)))
