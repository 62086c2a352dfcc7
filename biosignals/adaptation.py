"""Proposing a patient's own ``fusion`` margin from the events that were reviewed."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

from biosignals.detector import Detector
from biosignals.detectors.fusion import Fusion
from biosignals.events import detect
from biosignals.recording import Recording
from biosignals.scoring import szcore

#: The margins that may be proposed. None touches the textbook network or the rest rule.
_MARGINS = [step / 2 for step in range(-4, 9)]
#: With no confirmed seizure to check against, a proposal goes no higher than this.
_UNCHECKED_LIMIT = 1.5
#: A confirmed seizure must still alarm with this much more margin, as the next may be milder.
_SAFETY_MARGIN = 1.0
_TOLERATED_DELAY = 5.0  # seconds


@dataclass(frozen=True)
class Proposal:
    """All of the detector's parameters after the change, and what the change would have done."""

    parameters: dict[str, Any]
    summary: str


def propose(
    detector: Detector[Any], confirmed: Sequence[Recording], false: Sequence[Recording]
) -> Proposal | None:
    """The smallest change that catches more ``confirmed`` seizures or else silences ``false`` ones.

    No confirmed seizure is lost, or alarms more than 5 s later. There is no proposal when nothing
    helps, or for a detector other than ``fusion``: only it has a part that no margin
    can weaken, which still catches a textbook convulsion.
    """
    if not isinstance(detector, Fusion):
        return None
    current = detector.parameters.margin
    before = _delays(detector, current, confirmed)
    return _more_sensitive(detector, confirmed, before) or _quieter(
        detector, confirmed, false, before
    )


def _more_sensitive(
    detector: Fusion, confirmed: Sequence[Recording], before: list[float]
) -> Proposal | None:
    missed = [clip for clip, delay in zip(confirmed, before, strict=True) if delay == inf]
    lower = [margin for margin in reversed(_MARGINS) if margin < detector.parameters.margin]
    # A seizure that the rest rule catches is no reason to accept more false alarms.
    missed = [clip for clip in missed if _delay(detector, clip) == inf]
    gains = {margin: _alarming(detector, margin, missed) for margin in lower}
    if not any(gains.values()):
        return None
    margin = max(gains, key=lambda margin: gains[margin])
    summary = f"Would catch {gains[margin]} of {len(missed)} missed seizures, at more false alarms."
    return _proposal(detector, margin, summary)


def _quieter(
    detector: Fusion,
    confirmed: Sequence[Recording],
    false: Sequence[Recording],
    before: list[float],
) -> Proposal | None:
    def none_later_by(margin: float, seconds: float) -> bool:
        after = _delays(detector, margin, confirmed)
        return all(new <= old + seconds for old, new in zip(before, after, strict=True))

    best = current = detector.parameters.margin
    fewest = at_first = _alarming(detector, current, false)
    limit = inf if any(delay < inf for delay in before) else _UNCHECKED_LIMIT
    for margin in (margin for margin in _MARGINS if current < margin <= limit):
        if not (
            none_later_by(margin, _TOLERATED_DELAY) and none_later_by(margin + _SAFETY_MARGIN, 1e9)
        ):
            break
        if (left := _alarming(detector, margin, false)) < fewest:
            best, fewest = margin, left
    if best == current:
        return None
    summary = (
        f"Would silence {at_first - fewest} of {len(false)} false alarms, and lose no seizure."
    )
    return _proposal(detector, best, summary)


def _proposal(detector: Fusion, margin: float, summary: str) -> Proposal:
    return Proposal(detector.parameters.model_dump(mode="json") | {"margin": margin}, summary)


def _alarming(detector: Fusion, margin: float, clips: Sequence[Recording]) -> int:
    return sum(delay < inf for delay in _delays(detector, margin, clips))


def _delays(detector: Fusion, margin: float, clips: Sequence[Recording]) -> list[float]:
    # Every clip seems to start from rest, so the rest rule would hide a seizure that is lost live.
    trial = detector.adjusted(margin=margin, rest_rule=False)
    return [_delay(trial, clip) for clip in clips]


def _delay(detector: Fusion, clip: Recording) -> float:
    """When the clip's seizure alarms, or any of it if none is marked. Infinite if never."""
    alarms = [(event.alarm, event.end) for event in detect(clip, detector)]
    delays = szcore.match(clip.seizures or [(0.0, clip.seconds)], alarms).delays
    return max(inf if delay is None else delay for delay in delays)
