"""The siren's sounds, as 16-bit mono samples."""

import math
from array import array
from enum import StrEnum, auto
from functools import cache

RATE = 22_050
_FULL_SCALE = 32_767


class Sound(StrEnum):
    QUIET = auto()
    ALARM = auto()
    #: Nobody is watching.
    UNWATCHED = auto()
    TEST = auto()


#: Seconds from the start of a sound to its next start. Silence is played too, to prove the speaker.
REPEATS_AFTER = {Sound.QUIET: 10.0, Sound.ALARM: 0.0, Sound.UNWATCHED: 10.0, Sound.TEST: 10.0}


@cache
def samples(sound: Sound) -> bytes:
    if sound == Sound.ALARM:
        # Rules for bedroom smoke alarms ask for a 520 Hz square wave, as it wakes sleepers best.
        return (_square(520, 0.25) + _square(780, 0.25)) * 4
    if sound == Sound.UNWATCHED:
        return b"".join(_bell(hertz, 0.45) for hertz in (880, 659, 523))
    if sound == Sound.TEST:
        return samples(Sound.ALARM) + _silence(0.7) + samples(Sound.UNWATCHED)
    return _silence(0.05)


def _square(hertz: float, seconds: float) -> bytes:
    halves = (int(2 * hertz * index / RATE) for index in range(int(seconds * RATE)))
    return array("h", (-_FULL_SCALE if half % 2 else _FULL_SCALE for half in halves)).tobytes()


def _bell(hertz: float, seconds: float) -> bytes:
    count, step = int(seconds * RATE), 2 * math.pi * hertz / RATE
    fading = (math.sin(step * index) * (1 - index / count) for index in range(count))
    return array("h", (int(_FULL_SCALE * each) for each in fading)).tobytes()


def _silence(seconds: float) -> bytes:
    return bytes(2 * int(seconds * RATE))
