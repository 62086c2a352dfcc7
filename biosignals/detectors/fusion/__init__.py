"""``fusion``, Ictal's own wrist detector.

Every 2 s, ``features`` describes the motion. Once the wrist has shaken for 12 s, two small networks
judge the ``history`` of those frames: one was fitted to real seizures, and the other to simulated
textbook convulsions. Either can alarm, whatever the wearer was doing. Two ``rules`` alarm on other
shaking too, if rest came before it or stillness follows it. A warning is given when 4 s more of the
same movement might alarm. ``other_sensors`` adds evidence, and ``coefficients`` holds the networks.
``python -m biosignals.fusion`` refits them, with the code in ``training``.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from math import exp, inf, log, tanh
from struct import Struct
from typing import Any, Literal, NamedTuple, Self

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
    parameter,
)
from biosignals.detectors import osd
from biosignals.detectors.fusion import coefficients
from biosignals.detectors.fusion.features import (
    AXIS,
    CALM,
    FAST_SHARE,
    FRAME_SECONDS,
    HAS_AXES,
    Feature,
    describe_motion,
    log_power,
    mean_frequency,
)
from biosignals.detectors.fusion.history import (
    HISTORY_FRAMES,
    SHAKING_FRAMES,
    TEXTBOOK,
    continued,
    frames_lost,
)
from biosignals.detectors.fusion.other_sensors import SENSOR_SECONDS, OtherSensors, frame_values
from biosignals.detectors.fusion.rules import (
    FAINTEST,
    STILL_AFTER_HARD,
    STILL_FRAMES,
    RestRule,
    has_shaken,
    sudden_end,
)
from biosignals.detectors.fusion.scores import Scores
from biosignals.events import MERGE_SECONDS
from biosignals.recording import Array
from biosignals.seizure_types import TONIC_CLONIC

_POWER, _PEAK = AXIS.start + Feature.POWER, AXIS.start + Feature.PEAK
_REGULARITY, _MAGNITUDE_POWER = AXIS.start + Feature.REGULARITY, int(Feature.POWER)
_TREMBLING, _STRONG = log_power(0.02), log_power(0.2)
#: The least power worth judging, in a magnitude and along the strongest of three axes.
_WORTH_JUDGING = TEXTBOOK.least, log_power(0.045)
#: The history is kept as half-precision bytes, which extend and save far quicker than an array.
_PACKED_ROW, _PACKED_POWER = Struct(f"<{len(CALM)}e"), Struct("<e")
_PACKED_POWERS = Struct("<" + f"e{_PACKED_ROW.size - _PACKED_POWER.size}x" * HISTORY_FRAMES)
_CALM_ROW = CALM.tolist()
_CALM_HISTORY = _PACKED_ROW.pack(*CALM) * HISTORY_FRAMES
(_CALM_POWER,) = _PACKED_POWER.unpack_from(_CALM_HISTORY)
_SAME_TIME = 0.01
_HISTORY_SECONDS = HISTORY_FRAMES * FRAME_SECONDS
_ACTIVE = 0.5  # Moving for this share of the time explains a fast pulse or sweat.
_LULL_FRAMES = 4  # A longer pause in the shaking ends an alarm. Lost frames do not count.
#: The frame after this many that were filled in can only warn, as most of its evidence is a guess.
_MANY_FILLED = 3
_WARNING_FRAMES = 2  # The warning looks this far ahead.
# The next four are in log-odds.
_TEXTBOOK_THRESHOLD = 2.2  # No parameter moves it.
_NEAR = -0.7  # A warning starts this far from a threshold.
_HOPELESS = -3.0  # From this far under a threshold, looking ahead is not worth its cost.
_PER_ABNORMAL_SENSOR = 0.5  # Each abnormal sensor adds this much to the recorded network's score.

SettingName = Literal["sensitive", "balanced", "quiet"]


class Setting(NamedTuple):
    """How readily it alarms, and the measured result."""

    #: False alarms per 24 h that the network may raise at work, in the recordings that it knows.
    allowed_per_day: float
    #: The wearer was at rest if they moved for less than this share of the last ten minutes.
    rest_below: float
    #: Faint shaking that ends in stillness alarms if this share of its power was over 3 Hz.
    fast_share: float
    #: Under cross-validation, in nurses' working days and in nights at a sleep lab: the percentage
    #: of real seizures that were caught when planted there, and the false alarms per 24 h.
    at_work: tuple[int, float]
    at_night: tuple[int, float]

    @property
    def figures(self) -> str:
        """The measured result in words, for the person who chooses a setting."""
        return (
            "caught {}% of real seizures placed in working days, with {:g} false alarms per 24 h, "
            "and {}% in nights, with {:g}"
        ).format(*self.at_work, *self.at_night)


SETTINGS: dict[SettingName, Setting] = {
    "sensitive": Setting(6.0, 0.33, 0.68, (62, 11.7), (81, 0.8)),
    "balanced": Setting(1.5, 0.25, 0.73, (55, 2.9), (79, 0.2)),
    "quiet": Setting(0.3, 0.15, 0.77, (45, 1.0), (76, 0.2)),
}


class FusionParameters(Parameters):
    setting: SettingName = parameter(
        "balanced",
        "How readily it alarms",
        notes={name: setting.figures for name, setting in SETTINGS.items()},
    )
    margin: float = parameter(
        0.0,
        "Extra evidence needed, unless the convulsion is a textbook one",
        "log-odds",
        ge=-3,
        le=6,
    )
    rest_rule: bool = parameter(True, "Alarm on faint shaking too when the wearer was at rest")


@dataclass(slots=True)
class FusionState:
    """What ``fusion`` remembers of one wearer. The saved keys must stay until ``version`` rises."""

    #: The last frames' rows, packed, newest first.
    history: bytes
    #: When the last frame ended, and the lost seconds that do not yet make up a frame.
    last_frame: float
    owed: float
    #: When the latest frame that alarmed ended, and when its shaking seemed to begin.
    last_alarm: float
    onset: float
    #: The log power and log frequency of the shaking that alarmed, and the frames that came since.
    force: float
    frequency: float
    lull: int
    rest: RestRule
    sensors: OtherSensors

    @classmethod
    def load(cls, saved: State) -> Self:
        get = saved.get
        last_frame, owed = get("frame", (-inf, 0.0))
        last_alarm, onset, force, frequency, lull = get("alarm", (-inf, 0.0, 0.0, 0.0, 0))
        history, rest = get("history", _CALM_HISTORY), RestRule(*get("rest", ()))
        sensors = OtherSensors(get("usual", {}), get("signs", {}))
        return cls(
            history, last_frame, owed, last_alarm, onset, force, frequency, lull, rest, sensors
        )

    def save(self, saved: State) -> None:
        rest, sensors = self.rest, self.sensors
        saved["frame"] = self.last_frame, self.owed
        saved["rest"] = rest.activity, rest.frames, rest.evidence
        # The state is stored after every window, so what is not in use is left out.
        if self.history == _CALM_HISTORY:
            saved.pop("history", None)
        else:
            saved["history"] = self.history
        if sensors.usual:
            saved["usual"], saved["signs"] = sensors.usual, sensors.last_abnormal
        if self.last_alarm > -inf:
            saved["alarm"] = self.last_alarm, self.onset, self.force, self.frequency, self.lull

    def add(self, end: float, seconds: float, row: list[float]) -> int:
        """Take a frame of ``seconds``. Returns how many lost ones were filled in before it."""
        gap, self.last_frame, lost = end - seconds - self.last_frame, end, 0
        if gap > _HISTORY_SECONDS:
            self.history, self.owed = _CALM_HISTORY, 0.0
            self.rest.skip(gap)
        elif abs(gap) > _SAME_TIME:
            lost, self.owed = frames_lost(self.owed + round(gap, 2))
            last = _PACKED_ROW.unpack_from(self.history)
            for _ in range(lost):
                self._push([(a + b) / 2 for a, b in zip(last, row, strict=True)])
        self._push(row)
        self.lull += 1
        return lost

    def stay_calm(self, frames: Mapping[str, Frames]) -> list[Verdict]:
        """Take frames in which a calm wrist stays so, or else change nothing and return none."""
        motion = [frames[name] for name in MOTION if name in frames]
        if len(motion) != 1 or self.history != _CALM_HISTORY:
            return []
        (new,), last = motion, self.last_frame
        for end, row in zip(new.ends, new.rows, strict=True):
            if row is not _CALM_ROW or abs(end - new.seconds - last) > _SAME_TIME:
                return []
            last = end
        for end in new.ends:
            self.rest.remember(_CALM_POWER, end - self.last_alarm < _HISTORY_SECONDS)
        self.last_frame, self.lull = last, self.lull + len(new.ends)
        for signal, other in frames.items():
            if other is not new:
                for end, gap, row in zip(other.ends, other.gaps, other.rows, strict=True):
                    self.sensors.add(signal, end, gap, row[0])
        return [Verdict(end, Level.OK, 0.0, end) for end in new.ends]

    def histories_in(self, frames: Mapping[str, Frames]) -> Iterator[bytes]:
        """The histories that are worth judging after each of these frames, if none was lost."""
        history, size = self.history, _PACKED_ROW.size
        for name in MOTION:
            rows = frames[name].rows if name in frames else []
            for row in rows if any(map(_is_worth_judging, rows)) else ():
                history = _PACKED_ROW.pack(*row) + history[:-size]
                if _is_worth_judging(row):
                    yield history

    def unpacked(self) -> Array:
        return np.frombuffer(self.history, "<f2").reshape(HISTORY_FRAMES, -1)

    @property
    def has_shaken(self) -> bool:
        return self.history != _CALM_HISTORY and has_shaken(_PACKED_POWERS.unpack(self.history))

    @property
    def has_just_alarmed(self) -> bool:
        return self.last_frame - self.last_alarm < _HISTORY_SECONDS

    def _push(self, row: list[float]) -> None:
        history, size = self.history, _PACKED_ROW.size
        (oldest,) = _PACKED_POWER.unpack_from(history, len(history) - size)
        self.rest.remember(oldest, self.has_just_alarmed)
        if history == _CALM_HISTORY and row == _CALM_ROW:
            return
        self.history = _PACKED_ROW.pack(*row) + history[:-size]
        self.rest.add(row)


class Fusion(Detector[FusionParameters]):
    name = "fusion"
    summary = "Convulsions, told from everyday movement by their rhythm and what came before."
    caution = (
        "Misses seizures with little shaking, and faint ones that begin amid activity. Brushing "
        "teeth, scrubbing or hand-flapping can set it off."
    )
    version = 3
    needs = (MOTION,)
    slowest_motion = osd.Osd.slowest_motion
    uses = (("hr",), ("eda",), ("emg", "emg_envelope"), ("spo2",))
    parameter_class = FusionParameters
    # Cross-validation sets this, to use a fit other than the one to all the recordings.
    _fit: coefficients.Fit | None = None

    def held_out_from(self, group: str) -> Self:
        return self.with_fit(coefficients.load(coefficients.key_without(group)))

    def with_fit(self, fit: coefficients.Fit) -> Self:
        """The same parameters with other coefficients."""
        other = self.adjusted()
        other._fit = fit
        return other

    def adjusted(self, **changes: Any) -> Self:
        """The same coefficients with other parameters."""
        other = type(self)(self.parameters.model_dump() | changes)
        other._fit = self._fit
        return other

    def framing(self, signal: str, hz: float) -> tuple[int, int]:
        size = max(1, round((FRAME_SECONDS if signal in MOTION else SENSOR_SECONDS) * hz))
        return size, size

    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        return describe_motion(frames) if signal in MOTION else frame_values(signal, frames)

    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        return self._step_each([(state, frames)])[0]

    def _step_each(self, jobs: Sequence[tuple[State, Mapping[str, Frames]]]) -> list[list[Verdict]]:
        states = [FusionState.load(saved) for saved, _ in jobs]
        results = [own.stay_calm(new) for own, (_, new) in zip(states, jobs, strict=True)]
        moving = [number for number, verdicts in enumerate(results) if not verdicts]
        # No verdict changes a history, so the networks can be asked about them all at once.
        coming = chain.from_iterable(states[n].histories_in(jobs[n][1]) for n in moving)
        scores = Scores(self._fit or coefficients.load(), coming)
        for number in moving:
            own, frames = states[number], jobs[number][1]
            for signal, end, gap, row in in_time_order(frames):
                if signal in MOTION:
                    filled = own.add(end, frames[signal].seconds, row)
                    results[number].append(self._judge(own, row, filled, scores))
                else:
                    own.sensors.add(signal, end, gap, row[0])
        for own, (saved, _) in zip(states, jobs, strict=True):
            own.save(saved)
        return results

    def _as_lists(self, rows: Array) -> list[list[float]]:
        """Calm frames, which are most, share one row. That is quicker to make and to compare."""
        if rows.shape[1] != len(CALM):
            return rows.tolist()
        found, stirred = [_CALM_ROW] * len(rows), np.flatnonzero((rows != CALM).any(axis=1))
        for number, row in zip(stirred.tolist(), rows[stirred].tolist(), strict=True):
            found[number] = row
        return found

    def _judge(self, state: FusionState, row: list[float], filled: int, scores: Scores) -> Verdict:
        """The verdict on the frame that was added last, after ``filled`` that were lost."""
        # Most frames are passed over here, before the history is unpacked.
        has_stopped = row[_MAGNITUDE_POWER] < STILL_AFTER_HARD and state.has_shaken
        if has_stopped and (verdict := self._judge_stillness(state, filled)):
            return verdict
        if _is_worth_judging(row):
            return self._judge_movement(state, scores, filled >= _MANY_FILLED)
        return Verdict(state.last_frame, Level.OK, 0.0, state.last_frame)

    def _judge_stillness(self, state: FusionState, filled: int) -> Verdict | None:
        """A verdict if shaking that did not alarm has just stopped dead."""
        end, least_share = state.last_frame, SETTINGS[self.parameters.setting].fast_share
        history = state.unpacked()
        if state.has_just_alarmed or not (found := sudden_end(history, filled, least_share)):
            return None
        still, lasted = found.still, _duration(history[found.still :], found.shaking)
        onset = end - still * FRAME_SECONDS - lasted
        # Shaking that fills the history may have begun before it.
        at_least = end - onset > _HISTORY_SECONDS - 1
        shaking = reasons.SHAKING_FOR_AT_LEAST if at_least else reasons.SHAKING_FOR
        words = [shaking % {"seconds": lasted}, reasons.SUDDEN_STILLNESS]
        reason = ", ".join(words + state.sensors.abnormal_at(end))
        if still < STILL_FRAMES:
            return Verdict(end, Level.WARNING, 0.0, onset, reason)
        state.last_alarm, state.lull = end, _LULL_FRAMES
        state.onset = onset
        return Verdict(end, Level.ALARM, 0.5, onset, reason, TONIC_CLONIC)

    def _judge_movement(self, state: FusionState, scores: Scores, is_guess: bool) -> Verdict:
        settings, rest, end = self.parameters, state.rest, state.last_frame
        history = state.unpacked()
        abnormal = state.sensors.abnormal_at(end)
        bonus = _PER_ABNORMAL_SENSOR * len(abnormal) if rest.activity < _ACTIVE else 0
        rest_below = SETTINGS[settings.setting].rest_below if settings.rest_rule else 0
        evidence = self._evidence(scores, state.history, bonus)
        score = (1 + tanh(evidence / 2)) / 2
        ongoing = state.lull <= _LULL_FRAMES and end - state.last_alarm <= MERGE_SECONDS
        if (evidence > 0 or rest.holds(rest_below)) and (ongoing or not is_guess):
            state.force = _force(history)
        elif ongoing and _carries_on(history, state):
            state.force += (_force(history) - state.force) / 6
        elif rest.holds(rest_below, _WARNING_FRAMES) or self._is_near(
            scores, history, evidence, bonus
        ):
            lasted = _duration(history, SHAKING_FRAMES - _WARNING_FRAMES)
            onset = state.onset if ongoing else end - lasted
            reason = _reason(history, end - onset, abnormal)
            return Verdict(end, Level.WARNING, score, onset, reason)
        else:
            return Verdict(end, Level.OK, score, end)
        if not ongoing:
            state.onset = end - _duration(history, SHAKING_FRAMES)
            state.frequency = mean_frequency(history[:SHAKING_FRAMES])
        state.frequency += (mean_frequency(history[:2]) - state.frequency) / 4
        state.last_alarm, state.lull = end, 0
        reason = _reason(history, end - state.onset, abnormal)
        return Verdict(end, Level.ALARM, max(score, 0.5), state.onset, reason, TONIC_CLONIC)

    def _is_near(self, scores: Scores, history: Array, evidence: float, bonus: float) -> bool:
        """Whether a network nearly alarms, now or after a little more of the same movement."""
        if _HOPELESS < evidence <= _NEAR or evidence == -inf:
            evidence = self._evidence(scores, continued(history, _WARNING_FRAMES).tobytes(), bonus)
        return evidence > _NEAR

    def _evidence(self, scores: Scores, history: bytes, bonus: float) -> float:
        """How far the surer network is above its threshold, in log-odds."""
        textbook, recorded = scores.of(history)
        threshold = scores.fit.thresholds[self.parameters.setting] + self.parameters.margin
        return max(textbook - _TEXTBOOK_THRESHOLD, recorded + bonus - threshold)


def _is_worth_judging(row: list[float]) -> bool:
    return row[_POWER] > _WORTH_JUDGING[int(row[HAS_AXES])] or row[_MAGNITUDE_POWER] > FAINTEST


def _force(history: Array) -> float:
    """The log power of the last 4 s. Late jerks are too far apart for one frame to show it."""
    return max(history[:2, _POWER].tolist())


def _carries_on(history: Array, state: FusionState) -> bool:
    """Whether shaking that alarmed is still going: late jerks are too slow to alarm afresh.

    A convulsion changes gradually. A sudden change means that the wearer is doing something else.
    """
    recent = history[:3].astype(np.float32)
    if np.abs(recent[:, _POWER] - state.force).max() > log(3**2):
        return False
    if abs(mean_frequency(recent[:2]) - state.frequency) > log(1.5):
        return False
    mean = recent.mean(axis=0)
    return bool(mean[FAST_SHARE] > 0.1 or mean[_REGULARITY] > 0.5 or mean[_POWER] > _STRONG)


def _duration(history: Array, least: int) -> float:
    """Seconds of shaking so far: ``least`` frames, and those before that were already fast."""
    earlier = history[least:]
    shaking = (earlier[:, _POWER] > _TREMBLING) & (earlier[:, _PEAK] > log(3))
    return FRAME_SECONDS * (least + int(shaking.cumprod().sum()))


def _reason(history: Array, seconds: float, abnormal: list[str]) -> str:
    rate = exp(sorted(history[:3, _PEAK].tolist())[1])
    return ", ".join([reasons.RHYTHMIC % {"hz": rate, "seconds": seconds}, *abnormal])
