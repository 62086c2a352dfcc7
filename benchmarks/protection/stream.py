"""What a simulated device sends around one convulsion. Times are seconds from its onset."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from biosignals import Recording
from biosignals.recording import Array
from biosignals.simulation import simulate

#: The device goes on sending for this long: the convulsion's 75 s, and time for a call to be late.
AFTER = 130
#: Stands in a message for a bare NaN, which no JSON library writes.
BARE_NAN = "<NaN>"
_LATENCY = 0.05
_FLAT_STEP = 1 / 64
_CONVULSIONS = 20


@dataclass(frozen=True)
class Wearable:
    """How a device behaves while nothing is wrong with it."""

    hz: float
    window: float
    signal: str
    numbered: bool
    pulse: bool
    #: Whether its sensor is too coarse to show noise, so that at rest it lies exactly flat.
    flat: bool

    def __str__(self) -> str:
        extras = {"seq": self.numbered, "a pulse": self.pulse, "no noise at rest": self.flat}
        has = "".join(f", {name}" for name, on in extras.items() if on)
        return f"{self.signal} at {self.hz:g} Hz in windows of {self.window:g} s{has}"


@dataclass
class Message:
    """One window: when its first sample was taken, when it arrives, and its keys."""

    start: float
    arrives: float
    body: dict[str, Any]
    backlog: bool = False

    def payload(self) -> bytes:
        text = orjson.dumps(self.body, option=orjson.OPT_SERIALIZE_NUMPY)
        return text.replace(f'"{BARE_NAN}"'.encode(), b"NaN")


@dataclass
class Stream:
    """A device's samples, and then its messages, for each misbehaviour to change in turn."""

    wearable: Wearable
    #: When the device connects, when it begins to misbehave, and the Unix time of the onset.
    connects: float
    began: float
    onset: float
    times: Array
    motion: Array
    pulse: Array
    messages: list[Message] = field(default_factory=list)
    #: When the device was switched on, each time.
    boots: list[float] = field(default_factory=list)

    @classmethod
    def record(
        cls, wearable: Wearable, connects: float, began: float, onset: float, seed: int
    ) -> "Stream":
        before = 300 * int(1 - connects // 300)
        signals = _convulsion(before, wearable.hz, seed % _CONVULSIONS).signals
        times = np.arange(len(signals["acc"].values)) / wearable.hz - before
        times, motion = times[times >= connects], signals["acc"].values[times >= connects]
        if wearable.flat:
            motion[times < 0] = [0.25, -0.25, 0.94]
            # The wearer turns over soon after connecting, so the sensor has been seen to vary.
            turned = np.clip((times - connects - 2) / 6, 0, 1)
            motion[:, 0] += 0.3 * np.sin(np.pi * turned)
            motion = np.round(motion / _FLAT_STEP) * _FLAT_STEP
        pulse = signals["hr"].values[before + int(connects // 1) :].round()
        return cls(wearable, connects, began, onset, times, motion, pulse, boots=[connects - 20])

    @property
    def faulty_samples(self) -> Array:
        """The samples from when the misbehaviour began. Changing them changes the stream's."""
        return self.motion[np.searchsorted(self.times, self.began) :]

    @property
    def faulty_messages(self) -> list[Message]:
        return [message for message in self.messages if message.start >= self.began]

    def cut(self) -> None:
        """Turn the samples into messages."""
        wearable, values = self.wearable, self.motion
        if wearable.signal == "acc_mag":
            values = np.linalg.norm(values, axis=1)
        values, size = values.round(3), round(wearable.window * wearable.hz)
        for seq, first in enumerate(range(0, len(values) - size, size)):
            start = float(self.times[first])
            end = start + size / wearable.hz
            signals = {wearable.signal: {"hz": wearable.hz, "values": values[first : first + size]}}
            beats = self.pulse[int(start - self.connects) : int(end - self.connects)]
            if wearable.pulse and len(beats):
                signals["hr"] = {"hz": 1, "values": beats}
            body = {"time": round(self.onset + start, 3), "signals": signals}
            numbered = {"seq": seq} if wearable.numbered else {}
            self.messages.append(Message(start, end + _LATENCY, body | numbered))


@lru_cache(maxsize=200)
def _convulsion(before: int, hz: float, seed: int) -> Recording:
    recording = simulate("tonic-clonic", before + AFTER, onset=before, hz=hz, seed=seed)
    return Recording({name: recording.signals[name] for name in ("acc", "hr")})
