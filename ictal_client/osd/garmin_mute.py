"""What a Garmin watch's mute means. Each press of its Enter key toggles it, and so does a knock."""

from collections.abc import Sequence
from math import dist, inf, sqrt
from statistics import fmean
from typing import Any

from ictal_client.messages import Samples

#: A watch that has been muted for this many seconds is reported, and then again at each repeat.
TOO_LONG, _REPEAT = 120.0, 30.0
STAYS_MUTED = "the watch is muted, and so shows no warning or alarm. Press its Enter key once"
#: Motion is compared with its mean over a moment, so that turning the wrist to read the watch does
#: not count. Each pair is that moment in seconds, and the most milli-g by which a still wrist
#: strays from the mean on average. The first finds slow jerks, and the second a fine tremor.
_STILL = ((0.5, 60.0), (0.1, 20.0))
#: One sample that strays by this many milli-g is a blow, as in a fall, and not a finger's press.
_BLOW = 400.0


class Mute:
    """Follows the mute from one window to the next."""

    def __init__(self) -> None:
        self._muted, self._heard_at = False, -inf
        self._until_report = TOO_LONG

    def take(self, flag: Any, motion: Samples, now: float) -> tuple[bool, bool]:
        """Whether this window cancels, and whether the mute is due to be reported as a fault."""
        seconds = len(motion.values) / motion.hz
        # After a lost window, the key may have been pressed amid motion that was never seen.
        follows_on = now - self._heard_at < 1.8 * seconds
        # Some versions of the watch app write a number, and some a word.
        was_muted, self._muted, self._heard_at = self._muted, flag in (1, "true"), now
        self._until_report = self._until_report - seconds if self._muted else TOO_LONG
        if overdue := self._until_report <= 0:
            self._until_report = _REPEAT
        # A press amid shaking is dropped for good, since stillness also follows a seizure. Turning
        # the mute off never cancels, since older watch apps do that on a timer.
        pressed = self._muted and not was_muted and follows_on
        return pressed and _is_still(motion), overdue


def _is_still(motion: Samples) -> bool:
    """Whether a window in milli-g is whole, and shows neither shaking nor a blow."""
    rows = [row if isinstance(row, Sequence) else [row] for row in motion.values]
    if len(rows) < motion.hz or any(None in row for row in rows):
        return False
    for seconds, most in _STILL:
        reach, strays = max(1, round(motion.hz * seconds / 2)), []
        for index, row in enumerate(rows):
            around = rows[max(0, index - reach) : index + reach + 1]
            strays.append(dist(row, [fmean(axis) for axis in zip(*around, strict=True)]))
        if max(strays) >= _BLOW or sqrt(fmean(stray**2 for stray in strays)) >= most:
            return False
    return True
