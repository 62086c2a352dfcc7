"""A fall: a sudden impact, after which the wearer lies still in another posture."""

from collections.abc import Mapping
from math import cos, hypot, radians, sqrt
from typing import NamedTuple

import numpy as np

from biosignals import reasons
from biosignals.detector import (
    MOTION,
    Detector,
    Frames,
    Level,
    Parameters,
    State,
    Verdict,
    in_time_order,
    lasted,
    parameter,
)
from biosignals.features.motion import magnitude
from biosignals.recording import Array
from biosignals.seizure_types import FALL

#: An impact peaks at this many g or more. A sensor that clips at 2 g can still show that.
_PEAK = 2.0
#: Under this many g for this many seconds is free fall. A peak of the third figure after it is an
#: impact, however brief.
_WEIGHTLESS, _FREE_FALL, _PEAK_AFTER_FREE_FALL = 0.5, 0.15, 2.5
#: An impact is this many times as forceful as the movement before it, unlike a clap among claps.
_SUDDEN = 2.5
#: So many frames are kept. After a gap, those that are older than the second figure do not count.
_REMEMBERED, _STALE_SECONDS = 7, 12.0
#: The body may take this many seconds to come to rest.
_SETTLING = 2.0
#: A wearer who is down has turned the sensor by at least this angle.
_TURNED = cos(radians(45))
#: A wearer who stays down may stir for this many seconds. A harder impact is more surely a fall,
#: so each g above ``force`` allows the second figure more, up to the third in all.
_STIRRING, _STIRRING_PER_G, _MOST_STIRRING = 1.0, 6.0, 8.0
#: The warning begins this many seconds after the impact, and the alarm lasts the second figure.
_WARN_AFTER, _ALARM_FOR = 10.0, 60.0
#: However many windows are lost, the wearer must be seen down for this many seconds.
_SEEN_TO_WARN, _SEEN_TO_ALARM = 3, 10


class _Second(NamedTuple):
    """One frame. Its ``posture`` is the mean of each axis, and is empty for a magnitude."""

    end: float
    spread: float
    peak: float
    #: How long before ``end`` the peak came, and how long the sensor was weightless, in seconds.
    peak_ago: float
    weightless: float
    posture: list[float]


class FallParameters(Parameters):
    force: float = parameter(
        0.85, "Motion over the 2 s of an impact, as a standard deviation", "g", ge=0.3, le=3
    )
    still: float = parameter(
        0.1, "A second with less motion than this counts as still", "g", ge=0.02, le=0.5
    )
    down_for: float = parameter(30.0, "Alarm this long after the impact", "s", ge=15, le=120)


class Fall(Detector[FallParameters]):
    name = FALL
    summary = "A sudden impact, after which the wearer stays down for 30 s and does not cancel."
    caution = (
        "Sees no seizure, so keep another detector alerting. Tested only on staged falls. It misses"
        " a slow slump, and alarms on a dropped device or a hard flop into bed."
    )
    needs = (MOTION,)
    slowest_motion = 10.0  # Below this, an impact often passes between two samples.
    sees_seizures = False
    parameter_class = FallParameters

    def framing(self, signal: str, hz: float) -> tuple[int, int]:
        size = max(1, round(hz))
        return size, size

    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        """Per frame: the fields of ``_Second`` after ``end``."""
        size, has_axes = magnitude(frames), frames.shape[2] > 1
        # A magnitude shows the motion along one axis of three, so its variance counts three times.
        spread = np.sqrt(frames.var(axis=1).sum(axis=1) * (1 if has_axes else 3))
        peak_ago = (size.shape[1] - size.argmax(axis=1)) / hz
        columns = [spread, size.max(axis=1), peak_ago, (size < _WEIGHTLESS).sum(axis=1) / hz]
        return np.column_stack([*columns, frames.mean(axis=1)] if has_axes else columns)

    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        recent, verdicts = state.setdefault("recent", []), []
        for _, end, _, row in in_time_order(frames):
            recent.append((end, *row[:4], row[4:]))
            del recent[:-_REMEMBERED]
            fall = state.get("fall")
            if fall and not lasted(fall["at"], end, _SETTLING):
                fall["force"] = max(fall["force"], _force([_Second(*each) for each in recent[-2:]]))
                continue
            could_be_impact = any(peak >= _PEAK for _, _, peak, *_ in recent[-2:])
            if could_be_impact and (new := self._impact([_Second(*each) for each in recent])):
                # A second impact starts the wait again, and a cancel of the first does not cover
                # it. The posture from before the first is still the one that the wearer has left.
                state["fall"] = (new | {"posture": fall["posture"]}) if fall else new
                verdicts.append(Verdict(end, Level.OK))
            elif fall:
                verdicts.append(self._follow(state, _Second(*recent[-1])))
        return verdicts

    def _impact(self, recent: list[_Second]) -> State | None:
        """What to remember of an impact in the last two frames, if there is one."""
        ago = [(recent[-1].end - second.end, second) for second in recent]
        during = [second for seconds, second in ago if seconds < 1.5]
        # One frame is left out between the two, since the body may already be toppling in it.
        before = [second for seconds, second in ago if 2.5 <= seconds < _STALE_SECONDS]
        hardest = max(during, key=lambda second: second.peak)
        force = _force(during)
        weightless = sum(second.weightless for second in during if second.end <= hardest.end)
        dropped = weightless >= _FREE_FALL - 1e-6 and hardest.peak >= _PEAK_AFTER_FREE_FALL
        if not (dropped or (force >= self.parameters.force and hardest.peak >= _PEAK)):
            return None
        usual = sum(second.spread for second in before) / len(before) if before else 0.0
        if usual * _SUDDEN > max(force, self.parameters.force):
            return None
        earlier = [second for second in recent if 1.5 <= hardest.end - second.end < _STALE_SECONDS]
        posture = earlier[-1].posture if earlier else []
        at = hardest.end - hardest.peak_ago
        return {"at": at, "force": force, "posture": posture, "down": 0, "stirred": 0}

    def _follow(self, state: State, now: _Second) -> Verdict:
        """The verdict on a frame after an impact. A fall that is over is forgotten."""
        fall, wait = state["fall"], self.parameters.down_for
        is_down = now.spread < self.parameters.still and _has_turned(fall["posture"], now.posture)
        fall["down" if is_down else "stirred"] += 1
        excess = max(0.0, fall["force"] - self.parameters.force)
        allowed = min(_STIRRING + _STIRRING_PER_G * excess, _MOST_STIRRING)
        if fall["stirred"] > allowed or lasted(fall["at"], now.end, wait + _ALARM_FOR):
            del state["fall"]
            return Verdict(now.end, Level.OK)
        if lasted(fall["at"], now.end, wait) and fall["down"] >= _SEEN_TO_ALARM:
            level = Level.ALARM
        elif lasted(fall["at"], now.end, _WARN_AFTER) and fall["down"] >= _SEEN_TO_WARN:
            level = Level.WARNING
        else:
            return Verdict(now.end, Level.OK)
        seconds = now.end - fall["at"]
        reason = reasons.FALL_AND % {"reason": reasons.LYING_STILL % {"seconds": seconds}}
        return Verdict(now.end, level, seconds / wait, fall["at"], reason, FALL)


def _force(during: list[_Second]) -> float:
    """The spread of motion over an impact's two frames. A frame that was lost counts as calm."""
    return sqrt(sum(second.spread**2 for second in during) / 2)


def _has_turned(before: list[float], after: list[float]) -> bool:
    """Whether two postures differ. If either is unknown, the benefit goes to the alarm."""
    if not (before and after):
        return True
    along = sum(a * b for a, b in zip(before, after, strict=True))
    return along <= _TURNED * hypot(*before) * hypot(*after)
