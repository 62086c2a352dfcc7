"""Fixed rules about a spell of shaking, which need no fitting and which no margin moves.

Typing and cycling shake a wrist as a faint seizure does, but they follow minutes of movement. So
OpenSeizureDetector's rule is trusted when the wearer was at rest, and the harder the shaking,
the more earlier movement is forgiven.
"""

from math import exp, log

from biosignals.detector import State
from biosignals.detectors.fusion.features import AXIS, FRAME_SECONDS, Feature, level

#: A row ends with the classic rule's opinion of the frame.
CLASSIC_SHAKING = AXIS.stop
#: A spell of this many frames alarms.
ALARM_FRAMES = 3
MOVING, STRONG = level(0.012), level(0.2)

_FAINTEST, _FAINT, _MODERATE = level(0.03), level(0.06), level(0.1)
_FORCE, _PEAK, _SHARE = (
    AXIS.start + feature for feature in (Feature.MIDDLE_SECOND, Feature.PEAK, Feature.PEAK_SHARE)
)
_FASTER_THAN_RUNNING = log(3.3)
#: The share of the power at one frequency that makes shaking rhythmic, and that makes it steady.
_RHYTHMIC, _STEADY = 0.6, 0.9
_REST_FRAMES = 60  # five minutes


def forget(state: State) -> None:
    """Start without a spell."""
    state.update(spell=[], steady=0)


def follow(state: State, gap: float, row: list[float], convulsing: bool) -> None:
    """Add a frame to the spell or end it, and note how much of late the wearer has moved."""
    # Time that was not seen counts as rest, since that errs towards alarming.
    restless = state.get("restless", 0.0) * exp(-gap / FRAME_SECONDS / _REST_FRAMES)
    hard = row[_FORCE] > STRONG and row[_PEAK] > _FASTER_THAN_RUNNING
    state["steady"] = state["steady"] + 1 if hard and row[_SHARE] > _STEADY else 0
    # Shaking at right angles to gravity hardly shows in the magnitude that the classic rule reads.
    if (plain := hard and row[_SHARE] > _RHYTHMIC) or row[CLASSIC_SHAKING]:
        if not state["spell"]:
            state["restless_before"] = restless
        power = STRONG if plain else row[Feature.POWER]
        if not plain and row[Feature.PEAK] < _FASTER_THAN_RUNNING:
            power = min(power, _FAINT)  # a sprint is forceful too, so force earns it nothing
        state["spell"] = [power, *state["spell"]][:ALARM_FRAMES]
    else:
        state["spell"] = []
    if not convulsing:  # one seizure must not hide the next
        restless += ((row[Feature.POWER] > MOVING) - restless) / _REST_FRAMES
    state["restless"] = restless


def suspicious_frames(state: State, rest_below: float) -> int:
    """How long a spell has lasted, if it is hard and steady or if it began from rest."""
    if spell := state["spell"]:
        power = min(sum(spell) / len(spell), STRONG)
        forgiven = rest_below * exp((power - _MODERATE) / 4)  # as the square root of the force
        if power > _FAINTEST and state["restless_before"] < forgiven:
            return len(spell)
    return state["steady"]
