"""A simulated wearer, streaming in real time."""

import itertools
import threading
import time
from collections.abc import Callable, Iterator
from math import ceil, inf
from typing import Any

from biosignals.simulation import SCENARIOS, simulate
from devices.playback import streaming
from devices.playback.player import Player

WINDOW = 1.0
#: Signals are made in pieces of this many seconds, so that a stream can go on for ever.
_PIECE = 600


def stream(
    player: Player,
    scenario: str = "rest",
    *,
    onset: float = 0.0,
    seconds: float = inf,
    seed: int = 0,
    location: tuple[float, float] | None = None,
    stop: threading.Event | None = None,
    on_state: Callable[[str, str], None] = lambda state, reason: None,
) -> None:
    """Send rest, from ``onset`` the scenario, then rest again, until ``seconds`` or ``stop``."""
    stop = stop or threading.Event()
    extras: dict[str, Any] = {"battery": 90}
    if location:
        extras["location"] = {"lat": location[0], "lon": location[1]}
    origin, state = round(time.time(), 3), player.state
    for message in _messages(scenario, onset, seed, origin):
        end = message["time"] + WINDOW
        if end - origin > seconds + 1e-3 or stop.wait(max(0, end - time.time())):
            return
        player.send(message | extras, wait=False)
        if player.state != state:
            on_state(*(state := player.state))


def _messages(scenario: str, onset: float, seed: int, origin: float) -> Iterator[dict[str, Any]]:
    start, lasts = 0, SCENARIOS[scenario].lasts
    for number in itertools.count():
        # A scenario with an end lies within one piece, which is long enough for the recovery too.
        begins_now = start <= onset < start + _PIECE
        goes_on = onset < start and not lasts
        length = _PIECE + (ceil(onset - start + (lasts or 0)) if begins_now else 0)
        name = scenario if begins_now or goes_on else "rest"
        recording = simulate(name, length, onset=max(0, onset - start), seed=seed * 1000 + number)
        yield from streaming.cut(recording, WINDOW, origin + start)
        start += length
