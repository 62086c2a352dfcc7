"""The two fixed rules of ``fusion``. They need no fitting, and ``margin`` does not affect them.

The rest rule: typing and cycling shake a wrist as a faint seizure does, but they follow minutes
of movement. So the ``osd`` detector's test for shaking is trusted when the wearer was at rest.
The harder the shaking, the more earlier movement is allowed.

The steady rule: hard shaking at one frequency, faster than running, alarms whatever came before.
"""

from dataclasses import dataclass
from math import exp, log

from biosignals.detectors.fusion.features import AXIS, FRAME_SECONDS, Feature, log_power

#: The last column of a measured row: 1 if the ``osd`` detector finds shaking in the frame.
OSD_SHAKING = AXIS.stop
#: Either rule alarms when it has held for this many frames in a row.
ALARM_FRAMES = 3
MOVING, STRONG = log_power(0.012), log_power(0.2)

_FAINTEST, _FAINT, _MODERATE = log_power(0.03), log_power(0.06), log_power(0.1)
_FORCE, _PEAK, _SHARE = (
    AXIS.start + feature for feature in (Feature.MIDDLE_SECOND, Feature.PEAK, Feature.PEAK_SHARE)
)
_FASTER_THAN_RUNNING = log(3.3)
#: The share of the power at one frequency that makes shaking rhythmic, and that makes it steady.
_RHYTHMIC, _STEADY = 0.6, 0.9
_ACTIVITY_FRAMES = 60  # five minutes


@dataclass(slots=True)
class ShakingRules:
    """What the two rules remember of one wearer."""

    #: The log power of the last frames, newest first, for as long as each has shown shaking.
    powers: list[float]
    #: How many frames in a row have met the steady rule.
    steady_frames: int
    #: The share of about the last five minutes in which the wearer moved.
    activity: float
    #: ``activity`` when the present shaking began.
    activity_before: float

    def interrupt(self) -> None:
        """Forget the present shaking, after a gap in the signal."""
        self.powers, self.steady_frames = [], 0

    def add(self, gap: float, row: list[float], convulsing: bool) -> None:
        """Take the next frame of motion, which follows ``gap`` seconds without signal."""
        # Time that was not seen counts as rest, since that errs towards alarming.
        activity = self.activity * exp(-gap / FRAME_SECONDS / _ACTIVITY_FRAMES)
        hard = row[_FORCE] > STRONG and row[_PEAK] > _FASTER_THAN_RUNNING
        self.steady_frames = self.steady_frames + 1 if hard and row[_SHARE] > _STEADY else 0
        # osd reads the magnitude, which hardly shows shaking at right angles to gravity.
        if (obvious := hard and row[_SHARE] > _RHYTHMIC) or row[OSD_SHAKING]:
            if not self.powers:
                self.activity_before = activity
            power = STRONG if obvious else row[Feature.POWER]
            if not obvious and row[Feature.PEAK] < _FASTER_THAN_RUNNING:
                power = min(power, _FAINT)  # this may be a sprint, so its force must not count
            self.powers = [power, *self.powers][:ALARM_FRAMES]
        else:
            self.powers = []
        # A convulsion is not counted as activity, or one seizure would hide the next.
        if not convulsing:
            activity += ((row[Feature.POWER] > MOVING) - activity) / _ACTIVITY_FRAMES
        self.activity = activity

    def suspicious_frames(self, rest_below: float) -> int:
        """For how many frames the rest rule has held, or else the steady rule."""
        if powers := self.powers:
            power = min(sum(powers) / len(powers), STRONG)
            # The activity that is allowed grows as the square root of the shaking's force.
            allowed = rest_below * exp((power - _MODERATE) / 4)
            if power > _FAINTEST and self.activity_before < allowed:
                return len(powers)
        return self.steady_frames
