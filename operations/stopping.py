"""A deliberate stop: telling the contacts first, or staying quiet for a quick restart."""

import contextlib
import time
from collections.abc import Callable

from core.home import Home
from operations.launcher.processes import Process

#: `ictal quiet` covers one stop, and only within this many seconds.
QUIET_SECONDS = 600
#: How long the notices may take to go out, and how long the whole announcement may take.
SENDING_SECONDS, _MOST_SECONDS = 10, 20
_QUIET = "quiet-stop"


def keep_next_stop_quiet(home: Home) -> None:
    home.write(_QUIET, {"at": time.time()})


def announce(home: Home, command: Process, say: Callable[[str], None]) -> None:
    """Run `command`, which is `ictal announcestop`, unless this stop was made a quiet one.

    It has a process of its own, so that no database or channel that is away can hold up the stop.
    """
    asked_at = home.read(_QUIET).get("at", 0)
    with contextlib.suppress(OSError):
        (home.path / f"{_QUIET}.json").unlink()
    if abs(time.time() - asked_at) < QUIET_SECONDS:
        say("The contacts are not told of this stop, as `ictal quiet` asked.")
        return
    try:
        command.start()
    except OSError as error:
        say(f"WARNING: the contacts could not be told of the stop: {error}")
        return
    child = command.child
    command.finish(_MOST_SECONDS)
    if child and child.returncode:
        say("WARNING: not every contact could be told of the stop. Tell them yourself.")
