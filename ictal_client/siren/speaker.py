"""Playing samples through ALSA, the sound system of Linux.

ALSA's library is on every Raspberry Pi. It is called directly, because its Python bindings would
have to be compiled there, and others play into nothing when there is no speaker.
"""

import ctypes
import errno
import re
import sys
from collections.abc import Callable
from ctypes import c_char_p, c_int, c_long, c_uint, c_ulong, c_void_p
from functools import cache
from pathlib import Path

from ictal_client.siren.sounds import RATE

DEFAULT = "default"
_CARDS = Path("/proc/asound/cards")
# These are the values of enumerations in ALSA's pcm.h.
_PLAYBACK, _NONBLOCK, _INTERLEAVED = 0, 1, 3
_SIGNED_16 = 2 if sys.byteorder == "little" else 3
_BUFFER_MICROSECONDS = 200_000
_CHUNK_BYTES = 2 * (RATE // 10)
# ALSA would otherwise print a dozen lines at each attempt to open a speaker that is not there.
_SAY_NOTHING = ctypes.CFUNCTYPE(None, c_char_p, c_int, c_char_p, c_int, c_char_p)(lambda *_: None)
_CURES = {
    errno.ENOENT: "No speaker was found. Plug one in, and let Ictal's user into the group audio.",
    errno.ENODEV: "The speaker is gone. Plug it in again.",
    errno.EACCES: "The speaker may not be used. Let Ictal's user into the group audio.",
    errno.EBUSY: "Another program is using the speaker. Stop that program.",
}


class SpeakerError(OSError):
    """Nothing can be played. The message says why, and what to do."""


def cards() -> dict[str, str]:
    """This machine's sound cards: what each calls itself, by its name as a device."""
    listing = _CARDS.read_text(errors="replace") if _CARDS.exists() else ""
    found = re.findall(r"^ *\d+ \[(\w+) *\]: .*? - (.*)$", listing, re.MULTILINE | re.ASCII)
    return {f"sysdefault:CARD={name}": title for name, title in found}


def play(device: str, samples: bytes, goes_on: Callable[[], bool]) -> bool:
    """Play for as long as `goes_on()`. Returns whether the end was reached.

    The device is opened each time, so that a speaker that was plugged in again is found.
    """
    alsa, pcm = _library(), c_void_p()
    # Without this flag, opening a busy speaker would wait for ever.
    _check(alsa.snd_pcm_open(ctypes.byref(pcm), device.encode(), _PLAYBACK, _NONBLOCK))
    try:
        _check(alsa.snd_pcm_nonblock(pcm, 0))
        _check(
            alsa.snd_pcm_set_params(pcm, _SIGNED_16, _INTERLEAVED, 1, RATE, 1, _BUFFER_MICROSECONDS)
        )
        was_taken = False
        for start in range(0, len(samples), _CHUNK_BYTES):
            if not goes_on():
                return False
            chunk = samples[start : start + _CHUNK_BYTES]
            if (result := alsa.snd_pcm_writei(pcm, chunk, len(chunk) // 2)) < 0:
                # A busy machine may let the buffer run empty, which is only a click.
                _check(alsa.snd_pcm_recover(pcm, result, 1))
            was_taken |= result > 0
        _check(0 if was_taken else -errno.EIO)
        # A sound that is shorter than the buffer only begins to play here.
        if (result := alsa.snd_pcm_drain(pcm)) != -errno.EPIPE:
            _check(result)
        return True
    finally:
        alsa.snd_pcm_close(pcm)


def _check(result: int) -> None:
    if result < 0:
        cause = _library().snd_strerror(result).decode(errors="replace")
        raise SpeakerError(_CURES.get(-result, f"The speaker failed ({cause}). Check its cable."))


@cache
def _library() -> ctypes.CDLL:
    try:
        alsa = ctypes.CDLL("libasound.so.2")
    except OSError:
        raise SpeakerError("ALSA is not installed. Install the package libasound2.") from None
    alsa.snd_pcm_set_params.argtypes = [c_void_p, c_int, c_int, c_uint, c_uint, c_int, c_uint]
    alsa.snd_pcm_writei.argtypes = [c_void_p, c_char_p, c_ulong]
    alsa.snd_pcm_writei.restype = c_long
    alsa.snd_strerror.restype = c_char_p
    alsa.snd_lib_error_set_handler(_SAY_NOTHING)
    return alsa
