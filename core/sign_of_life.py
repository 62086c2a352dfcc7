"""How a process shows its supervisor that its main loop still turns.

The sign is a byte in a pipe, which unlike a file needs neither a clock nor room on the disk.
"""

import os
import time
from contextlib import suppress

#: The variable in which the supervisor names the pipe's file descriptor.
VARIABLE = "ICTAL_LIFE_FD"
EVERY_SECONDS = 2.0

_pipe, _given_at = "", 0.0


def find_pipe() -> None:
    """This runs on import, and again in a process that the launcher has forked."""
    global _pipe
    # The variable is removed, since the number would mean another file in any program started here.
    _pipe = os.environ.pop(VARIABLE, "")


def give() -> None:
    """Call this from the main loop, as often as is convenient. It never blocks or raises."""
    global _given_at
    if _pipe and time.monotonic() - _given_at >= EVERY_SECONDS / 2:
        _given_at = time.monotonic()
        with suppress(OSError):
            os.write(int(_pipe), b".")


find_pipe()
