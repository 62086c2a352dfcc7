"""A stand-in for a loudspeaker, behind ALSA's real library.

ALSA's own `file` plugin writes whatever is played into a pipe. The stand-in tells the sounds apart
as an ear would, by their pitch.
"""

import os
import select
import threading
import time
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from core.home import write_private
from ictal_client.siren.sounds import RATE

_BLOCK_BYTES = 2 * (RATE // 20)
#: The pitches in hertz of each sound, as docs/guides/siren.md gives them.
_PITCHES = {"alarm": (520, 780), "chime": (880, 659)}
_PITCH_TOLERANCE = 20
#: The longest silence within each sound, in seconds.
_PAUSES = {"alarm": 3, "chime": 11}
#: The chime's last note has the alarm's pitch, but is not nearly as loud.
_ALARM_LOUDNESS = 0.9


class Heard(NamedTuple):
    #: In Unix seconds.
    at: float
    sound: str


class Speaker:
    """A process with `settings` in its environment has this as its default ALSA device."""

    def __init__(self, folder: Path) -> None:
        self._pipe, self._config = folder / "speaker.pipe", folder / "speaker.conf"
        self.settings = {"ALSA_CONFIG_PATH": str(self._config)}
        #: When each sound was first heard, and the latest sound of all.
        self.first: dict[str, float] = {}
        self.last: Heard | None = None
        self._changes = 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)

    def __enter__(self) -> Self:
        self._pipe.unlink(missing_ok=True)
        os.mkfifo(self._pipe, 0o600)
        # Open for writing too, the pipe does not end each time that a player closes it.
        self._descriptor = os.open(self._pipe, os.O_RDWR)
        self.plug_in()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._thread.join()
        os.close(self._descriptor)

    def plug_in(self) -> None:
        self.is_plugged_in = True
        path = str(self._pipe).replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
        self._configure(f'pcm.default {{ type file file "{path}" slave.pcm {{ type null }} }}')

    def unplug(self) -> None:
        self.is_plugged_in = False
        self._configure("pcm.other { type null }")

    @property
    def sounding(self) -> str:
        """The sound that is going on, pauses included, or ""."""
        last = self.last
        return last.sound if last and time.time() - last.at <= _PAUSES[last.sound] else ""

    def _configure(self, text: str) -> None:
        write_private(self._config, text)
        # ALSA reads its configuration again only if the file's time differs by whole seconds.
        self._changes += 1
        os.utime(self._config, (self._changes, self._changes))

    def _listen(self) -> None:
        while not self._stopping.is_set():
            if select.select([self._descriptor], [], [], 0.1)[0]:
                block = os.read(self._descriptor, _BLOCK_BYTES)
                if len(block) == _BLOCK_BYTES and (sound := _recognise(block)):
                    self.last = Heard(time.time(), sound)
                    self.first.setdefault(sound, self.last.at)


def _recognise(block: bytes) -> str:
    samples = np.frombuffer(block, np.int16) / 2**15
    loudness = float(np.sqrt(np.mean(samples**2)))
    pitch = np.fft.rfftfreq(len(samples), 1 / RATE)[np.argmax(np.abs(np.fft.rfft(samples)))]
    sound = "alarm" if loudness > _ALARM_LOUDNESS else "chime"
    return sound if any(abs(pitch - each) <= _PITCH_TOLERANCE for each in _PITCHES[sound]) else ""
