"""Joining the readings of one wearer's devices into the windows that are sent."""

from math import inf
from typing import NamedTuple

from ictal_client.ble.motion import WAIT_SECONDS, WINDOW_SECONDS, MotionTimeline
from ictal_client.ble.profile import Profile, Readings
from ictal_client.messages import Samples

_MOTION, _VITALS = ("acc", "acc_mag"), ("hr", "spo2")


class Window(NamedTuple):
    #: On the clock that gave the packets' arrivals.
    start: float
    signals: dict[str, Samples]
    battery: float | None


class _Reading(NamedTuple):
    value: float | None
    expires: float
    from_watch: bool


class WearerWindows:
    """Pulse and oxygen go with the watch's motion, or by themselves while there is none."""

    def __init__(self) -> None:
        self._motion = MotionTimeline()
        #: By signal, and then by the address of a device that is connected.
        self._latest: dict[str, dict[str, _Reading]] = {name: {} for name in (*_VITALS, "battery")}
        #: The signals that have given a reading. A sensor that is switched off is not missing.
        self._working: set[str] = set()
        self._sent_until = -inf

    def add(
        self, address: str, readings: Readings, now: float, lasts: float, profile: Profile
    ) -> None:
        for name, value in readings.items():
            if name in _MOTION:
                self._motion.add(name, value, now, profile.may_pad)
                continue
            self._latest[name][address] = _Reading(value, now + lasts, profile.is_watch)
            if value is not None:
                self._working.add(name)

    def forget(self, address: str) -> None:
        """Drop the readings of a device that is no longer connected."""
        for readings in self._latest.values():
            readings.pop(address, None)

    def has_motion(self, now: float) -> bool:
        return now - self._motion.heard_at < WAIT_SECONDS + WINDOW_SECONDS

    def take(self, now: float, everything: bool = False) -> list[Window]:
        """The windows that are ready, or else all that has come."""
        vitals, windows = self._vitals(now), []
        battery = min(self._current("battery", now), default=None)
        for motion in self._motion.take(inf if everything else now):
            signals = {motion.signal: Samples(motion.samples, motion.hz)}
            # A reading stands for a whole window's time, and would outlast one that was cut short.
            if len(motion.samples) == WINDOW_SECONDS * motion.hz:
                signals |= vitals
            windows.append(Window(motion.start, signals, battery))
            self._sent_until = motion.start + len(motion.samples) / motion.hz
        if vitals and not self.has_motion(now) and now - self._sent_until >= WINDOW_SECONDS:
            follows_on = now - self._sent_until < 3 * WINDOW_SECONDS
            start = self._sent_until if follows_on else now - WINDOW_SECONDS
            windows.append(Window(start, vitals, battery))
            self._sent_until = start + WINDOW_SECONDS
        return windows

    def _vitals(self, now: float) -> dict[str, Samples]:
        return {
            name: Samples(self._current(name, now)[:1] or [None], 1 / WINDOW_SECONDS)
            for name in _VITALS
            if name in self._working and self._latest[name]
        }

    def _current(self, name: str, now: float) -> list[float]:
        """The devices' present values. A watch's comes last, since shaking upsets its pulse."""
        readings = sorted(self._latest[name].values(), key=lambda reading: reading.from_watch)
        return [each.value for each in readings if each.value is not None and each.expires > now]
