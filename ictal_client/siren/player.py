"""Deciding what a siren plays, also when its server has gone, and playing it in a thread."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from ictal_client.siren import sounds, speaker
from ictal_client.siren.sounds import Sound

log = logging.getLogger(__name__)

#: A siren asks its server this often.
ASK_EVERY = 0.5
#: The chime waits this long for the server, so that a restart or a brief gap wakes nobody.
LOST_AFTER = 30.0
#: With the server gone, no answer can stop an alarm. It gives way to the chime after this long.
ALARM_ALONE = 600.0
#: Something is played every few seconds, so a speaker that finishes nothing for this long has hung.
_HUNG_AFTER = 25.0
_TICK, _RETRY_SECONDS = 0.05, 1.0


@dataclass(frozen=True)
class Order:
    """What the server tells a siren."""

    sound: Sound
    #: Whether a part of the server has stopped. A siren treats that as it does a lost server.
    server_stopped: bool = False


@dataclass(frozen=True)
class Report:
    """What a siren tells the server."""

    #: The last sound that was played to its end, or "" if none has been yet.
    played: str = ""
    #: Why it cannot play, and what to do.
    problem: str = ""


class Player:
    """One speaker. Whoever talks to the server calls `obey` and `report`, and may block freely."""

    def __init__(
        self, device: str = speaker.DEFAULT, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._device, self._clock = device, clock
        self._order, self._ordered_at, self._served_at = Sound.QUIET, clock(), clock()
        self._report, self._finished_at = Report(), clock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="siren", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(timeout=2)

    def obey(self, order: Order) -> None:
        self._order, self._ordered_at = order.sound, self._clock()
        if not order.server_stopped:
            self._served_at = self._ordered_at

    def wanted(self) -> Sound:
        now = self._clock()
        lasts = ALARM_ALONE if self._order == Sound.ALARM else LOST_AFTER
        if self._order != Sound.QUIET and now - self._ordered_at < lasts:
            return self._order
        return Sound.UNWATCHED if now - self._served_at >= LOST_AFTER else Sound.QUIET

    def report(self) -> Report:
        if self._clock() - self._finished_at > _HUNG_AFTER:
            return Report(problem="The speaker has hung. Unplug it, and plug it in again.")
        return self._report

    def _run(self) -> None:
        # Working out the samples takes a small board a moment, which an alarm must not wait for.
        sounds.samples(Sound.TEST)
        last = Sound.QUIET
        while not self._stopping.is_set():
            sound, began = self.wanted(), time.monotonic()
            if sound != last:
                log.info("The siren's sound is now: %s", last := sound)
            seconds = self._play(sound)
            while self._goes_on(sound) and time.monotonic() - began < seconds:
                time.sleep(_TICK)

    def _goes_on(self, sound: Sound) -> bool:
        return self.wanted() == sound and not self._stopping.is_set()

    def _play(self, sound: Sound) -> float:
        """Play a sound once. Returns the seconds from its start until it is due again."""
        samples = sounds.samples(sound)
        try:
            if speaker.play(self._device, samples, lambda: self._goes_on(sound)):
                self._report = Report(sound)
        except speaker.SpeakerError as error:
            if str(error) != self._report.problem:
                log.warning("The siren cannot play. %s", error)
            self._report = Report(problem=str(error))
            return _RETRY_SECONDS
        finally:
            self._finished_at = self._clock()
        return max(sounds.REPEATS_AFTER[sound], len(samples) / 2 / sounds.RATE)
