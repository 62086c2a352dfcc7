"""Putting a table's rows in the order in which they were recorded, whatever its clock did."""

import numpy as np

from biosignals.errors import BadInput
from biosignals.files import limits
from biosignals.files.clock import Clock
from biosignals.files.resampling import TOO_COARSE
from biosignals.recording import Array

_HOUR = 3600
#: Time zones differ by a multiple of the first, and a night's travel crosses at most the second.
_ZONE_STEP, _FARTHEST_ZONE = 900, 14 * _HOUR
#: More steps back than this are rows that were shuffled, and not a clock that was set.
_MOST_RESETS = 5
#: A run of up to this many rows at another time is misplaced, and says nothing of the clock.
_STRAY_ROWS = 20


def in_order(clock: Clock, lines: Array, warnings: list[str]) -> tuple[Array, Array]:
    """Every row's true time, and the positions of the rows that have one, earliest first."""
    rows = np.flatnonzero(np.isfinite(clock.seconds))
    if len(rows) < 2 or np.ptp(clock.seconds[rows]) == 0:
        raise BadInput(TOO_COARSE)
    steps = np.diff(clock.seconds[rows])
    if (steps < 0).sum() > (steps > 0).sum():
        rows, steps = rows[::-1], -steps[::-1]
    usual = float(np.median(steps[steps > 0]))
    times = _without_changes_of_hour(clock, rows, usual, lines, warnings)
    steps = np.diff(times[rows])
    if np.any(steps < 0):
        order = np.argsort(times[rows], kind="stable")
        _refuse_resets(times[rows], order, usual, lines[rows], dated=bool(clock.epoch))
        warnings.append("some rows were out of order, and are sorted by time")
        rows = rows[order]
    limits.check_span("its column of times", float(np.ptp(times[rows])))
    return times, rows


def _without_changes_of_hour(
    clock: Clock, rows: Array, usual: float, lines: Array, warnings: list[str]
) -> Array:
    """Times that run on where the clock moved to another zone, or to or from summer time."""
    times = clock.seconds[rows]
    excess = np.diff(times) - usual
    is_far = (np.abs(excess) > _ZONE_STEP / 2) & (np.abs(excess) <= _FARTHEST_ZONE)
    # A slow sensor's reading that comes early is no step back.
    jumps = np.flatnonzero(is_far & ((excess > 0) | (excess < -usual)))
    if not len(jumps) or (excess[jumps] < 0).sum() > _MOST_RESETS:
        return clock.seconds
    slack = max(2 * usual, 0.25) if usual < 10 else usual / 4
    if excess.min() < 0 and _is_seamless(np.sort(times), usual):
        return clock.seconds
    mended = clock.seconds.copy()
    for at in jumps[:100]:
        shift = round(excess[at] / _ZONE_STEP) * _ZONE_STEP
        if abs(excess[at] - shift) > slack or _is_stray(times, at):
            continue
        line = lines[rows[at + 1]]
        if shift < 0 or (usual < 10 and _is_summer_time(clock, times[at + 1], shift, slack)):
            mended[rows[at + 1 :]] -= shift
            warnings.append(
                f"its clock goes {'back' if shift < 0 else 'forward'} by {abs(shift) // 60} "
                f"minutes at line {line}: that is taken as a change of hour, and the rows run on"
            )
        elif usual < 10:
            warnings.append(
                f"its time jumps by exactly {shift // 60} minutes at line {line}: that is kept "
                "as a gap, so correct the times if the clock was changed"
            )
    return mended


def _is_summer_time(clock: Clock, after: float, shift: int, slack: float) -> bool:
    """A step forward may be a pause, unless a local clock gains an hour on the hour."""
    if clock.past_the_hour is None or shift != _HOUR:
        return False
    return (after + clock.past_the_hour + slack) % _HOUR <= 2 * slack


def _is_seamless(times: Array, usual: float) -> bool:
    steps = np.diff(times)
    return bool(steps.max() < 3 * usual and steps.mean() > 0.9 * usual)


def _is_stray(times: Array, at: int) -> bool:
    """Whether the step after row ``at`` only leads to or from a few misplaced rows."""
    steps = np.diff(times[max(0, at - _STRAY_ROWS) : at + _STRAY_ROWS + 2])
    step = times[at + 1] - times[at]
    return bool(np.any(-steps / step > 0.5))


def _refuse_resets(times: Array, order: Array, usual: float, lines: Array, dated: bool) -> None:
    """Refuse a clock that was set back: sorting would mix two stretches, or tear one in two."""
    steps = np.diff(times)
    resets = np.flatnonzero(steps < -max(2.0, 10 * usual))
    if not 0 < len(resets) <= _MOST_RESETS:
        return
    mixed = np.count_nonzero(np.diff(order) != 1) > _STRAY_ROWS + (steps < 0).sum() * 3
    ascending = times[order]
    for at in resets:
        # Pieces that were pasted in the wrong order fit together again once they are sorted.
        later = np.searchsorted(ascending, times[at + 1])
        piece = times[at + 1 : next((end + 1 for end in resets if end > at), len(times))]
        gaps = np.diff(ascending[later : np.searchsorted(ascending, times[at]) + 1])
        torn = len(piece) > _STRAY_ROWS < at and gaps.max() > max(2.0, 10 * usual)
        # If the time of day runs on over the step, only the date has changed.
        runs_on = steps[at] % (24 * _HOUR) < max(2.0, 2 * usual) and usual < 10
        another_day = dated and _FARTHEST_ZONE < -steps[at] < limits.MAX_SECONDS and not runs_on
        if mixed or (torn and not another_day and not _is_stray(times, int(at))):
            raise BadInput(
                f"its time goes back by {-steps[at]:g} s at line {lines[at + 1]}: split it there"
            )
