"""Sending a recording as its wearer's device would have."""

import heapq
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

from biosignals.detector import Progress
from biosignals.errors import BadInput
from biosignals.recording import Recording
from devices import wire
from devices.playback import streaming
from devices.playback.player import Player

_USUAL_WINDOW, _LONGEST_WINDOW = 5, 120
#: A long recording gets longer windows, so that a whole night is one burst within the rate limit.
_WINDOWS_WANTED = 400
#: At 9 bytes a value and 1 a row, this many keep a message under the size limit.
_MOST_VALUES = 90_000


@dataclass(frozen=True)
class Replayed:
    """What was sent. ``origin`` is the Unix time that second 0 of the recording was given."""

    origin: float
    seconds: float
    windows: int


def parse_event(text: str) -> tuple[float, str]:
    """``seizure@42`` as (42.0, "seizure")."""
    kind, _, seconds = text.lower().partition("@")
    try:
        if kind in wire.EVENTS:
            return float(seconds), kind
    except ValueError:
        pass
    raise BadInput(f"an event is KIND@SECONDS, with one of {', '.join(wire.EVENTS)}; not {text!r}")


def replay(
    player: Player,
    recording: Recording,
    events: Iterable[tuple[float, str]] = (),
    *,
    real_time: bool = False,
    window: float | None = None,
    progress: Progress = lambda share: None,
) -> Replayed:
    """Send a recording, dated to end when the sending does, and wait until all of it is stored."""
    seconds = max((signal.end for signal in recording.signals.values()), default=0.0)
    if not seconds > 0:
        raise BadInput("the recording holds no signal that Ictal knows: see `ictal inspect`")
    events = sorted(events)
    for at, kind in events:
        if not 0 <= at <= seconds:
            raise BadInput(f"{kind}@{at:g} is outside the recording, which lasts {seconds:g} s")
    if window is not None and not 0.1 <= window <= _LONGEST_WINDOW:
        raise BadInput(f"a window lasts from 0.1 to {_LONGEST_WINDOW} seconds")
    wanted = window or (_USUAL_WINDOW if real_time else _window_for(seconds))
    values_a_second = sum(s.hz * s.values[:1].size for s in recording.signals.values())
    window = min(wanted, _MOST_VALUES / values_a_second)
    sending = max(0, seconds / window - player.limit.burst) / player.limit.rate
    origin = round(time.time() + (0 if real_time else sending - seconds), 3)

    before = player.sent
    for due, message in _in_order(recording, events, window, origin):
        if real_time:
            time.sleep(max(0, origin + min(due, seconds) - time.time()))
        player.send(message)
        progress(min(1, due / seconds))
    player.confirm()
    return Replayed(origin, seconds, player.sent - before - len(events))


def _window_for(seconds: float) -> float:
    return min(_LONGEST_WINDOW, _USUAL_WINDOW * ceil(seconds / _WINDOWS_WANTED / _USUAL_WINDOW))


def _in_order(
    recording: Recording, events: list[tuple[float, str]], window: float, origin: float
) -> Iterator[tuple[float, dict[str, Any]]]:
    """Each message with the second at which a device would send it."""
    windows = (
        (((message["time"] - origin + 1e-4) // window + 1) * window, message)
        for message in streaming.cut(recording, window, origin)
    )
    # An event follows the window that it falls in, so that its clip finds the samples before it.
    reported = (
        (ceil(at / window) * window, {"time": origin + at, "event": kind}) for at, kind in events
    )
    return heapq.merge(windows, reported, key=lambda item: item[0])
