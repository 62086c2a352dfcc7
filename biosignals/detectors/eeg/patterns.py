"""One or two EEG channels, compared with what this patient's seizures and background look like.

A frame is judged by itself, with no running baseline, so nothing depends on when a stream began.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import isnan
from typing import Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from biosignals.detector import Frames, Level, Model, State, Verdict, in_time_order, parameter
from biosignals.detectors.eeg.base import Coefficients, EegDetector, EegParameters, Number, Positive
from biosignals.detectors.eeg.examples import Examples
from biosignals.detectors.eeg.prototypes import condense, log_density
from biosignals.errors import BadInput
from biosignals.features.bands import band_powers
from biosignals.recording import Array

#: In Hz. Muscle and mains dominate above 30, and electrode drift below 1.
EDGES = (1, 3, 5, 8, 12, 16, 22, 30)
MOST_CHANNELS = 2
_PROTOTYPES, _MOST_PROTOTYPES = 24, 64
_ONSET_SECONDS = 15  # a seizure's frames count for less and less after about this long
_EARLY_SECONDS = 20  # the part of a seizure whose best score sets the top of the scale


class PatternParameters(EegParameters):
    margin: float = parameter(
        0.25,
        "Score that alarms: 0 is the top of the background, 1 a typical early seizure",
        ge=0,
        le=2,
    )
    hold: float = parameter(3.5, "How long the score must stay above it", "s", ge=1, le=60)


class Prototypes(BaseModel):
    """Typical frames of one class, each as (channel, band), and how common each is."""

    centres: list[list[list[Number]]] = Field(min_length=1, max_length=_MOST_PROTOTYPES)
    shares: list[Positive]

    def log_density(self, frames: Array, view: list[int]) -> Array:
        """How typical the frames are of this class, judged on the channels in ``view``."""
        return log_density(frames[:, view], np.array(self.centres)[:, view], np.array(self.shares))


class Patterns(Coefficients):
    """A patient's prototypes, in log band powers that are standardised on the background."""

    mean: list[list[Number]]
    spread: list[list[Positive]]
    seizure: Prototypes
    background: Prototypes
    #: For each of ``views``: the log-likelihood ratio that scores 0, and how much more scores 1.
    scales: list[tuple[Number, Positive]]

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        tables = [self.mean, self.spread, *self.seizure.centres, *self.background.centres]
        shape = [len(EDGES) - 1] * len(self.channels)
        if (
            len(self.channels) > MOST_CHANNELS
            or len(self.scales) != len(self.views)
            or any([len(row) for row in table] != shape for table in tables)
            or any(len(own.centres) != len(own.shares) for own in (self.seizure, self.background))
        ):
            raise ValueError("its tables do not fit its channels")
        return self

    @property
    def views(self) -> list[list[int]]:
        """Both channels, then each alone: one loose electrode must not hide a seizure."""
        return [[0]] if len(self.channels) == 1 else [[0, 1], [0], [1]]

    def log_ratio(self, features: Array, view: list[int]) -> Array:
        """How much likelier the frames are in a seizure than outside one."""
        frames = (features - self.mean) / self.spread
        return self.seizure.log_density(frames, view) - self.background.log_density(frames, view)

    def scores(self, features: Array, faulty: Array) -> Array:
        """Each frame's score on the widest view that has no fault."""
        scores = np.full(len(features), np.nan)
        for view, (zero, unit) in zip(self.views, self.scales, strict=True):
            if (own := np.isnan(scores) & ~faulty[:, view].any(axis=1)).any():
                scores[own] = (self.log_ratio(features[own], view) - zero) / unit
        return scores


class Eeg(EegDetector[PatternParameters, Patterns]):
    name = "eeg"
    summary = "EEG that looks like this patient's own seizures for 3.5 s, on one or two channels."
    caution = (
        "Measured on short hospital clips only, so its false alarms per day are unknown. Train it "
        "on hours of waking and sleep, and run it silently first."
    )
    parameter_class = PatternParameters
    coefficient_class = Patterns
    frame_seconds = 1.0
    hop_seconds = 0.5

    def features(self, frames: Array, hz: float) -> Array:
        return np.log(band_powers(frames, hz, EDGES) + 0.01)

    def scores(self, features: Array, faulty: Array) -> Array:
        return self.fitted.scores(features, faulty)

    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        verdicts, needed = [], self._frames_held
        for signal, end, gap, (score,) in in_time_order(frames):
            before = 0 if gap else state.get("frames", 0)
            state["frames"] = before + 1 if score > self.parameters.margin else 0
            if state["frames"] == 1:
                state["onset"] = end - frames[signal].seconds
            if state["frames"] >= needed:
                reason = f"brain activity like earlier seizures for {end - state['onset']:.0f} s"
                verdicts.append(Verdict(end, Level.ALARM, score, state["onset"], reason))
            elif not isnan(score):
                verdicts.append(Verdict(end, Level.OK, score, end))
        return verdicts

    def fit(self, examples: Examples, channels: list[str], rates: list[float]) -> Model:
        if self.parameters.channels and len(channels) > MOST_CHANNELS:
            raise BadInput(f"{self.name} takes one or two channels, not {len(channels)}")
        kept = _clearest_channels(examples)
        channels = [channels[index] for index in kept]
        examples = replace(
            examples, features=examples.features[:, kept], faulty=examples.faulty[:, kept]
        )
        patterns = _learn(examples, channels)
        patterns.scales[:] = [self._scale(examples, patterns, view) for view in patterns.views]
        scores = patterns.scores(examples.features, examples.faulty)
        alarming = examples.trailing(scores, self._frames_held, np.min) > self.parameters.margin
        summary = {
            "channels": channels,
            **examples.describe(),
            "on_training_data": examples.tally(alarming),
        }
        return {**patterns.model_dump(mode="json"), "summary": summary}

    @property
    def _frames_held(self) -> int:
        return 1 + round((self.parameters.hold - self.frame_seconds) / self.hop_seconds)

    def _scale(
        self, examples: Examples, patterns: Patterns, view: list[int]
    ) -> tuple[float, float]:
        """Put 0 at the most that the background holds, and 1 at what a seizure soon reaches."""
        ratios = patterns.log_ratio(examples.features, view)
        ratios[examples.faulty[:, view].any(axis=1)] = np.nan
        held = examples.trailing(ratios, self._frames_held, np.min)
        judged = np.isfinite(held)
        calm = held[examples.background & judged]
        starts = [own[(since <= _EARLY_SECONDS) & judged[own]] for own, since in examples.seizures]
        peaks = [held[frames].max() for frames in starts if len(frames)]
        if not len(calm) or not peaks:
            raise BadInput(
                f"training needs {self.parameters.hold:g} s of unbroken EEG of each kind"
            )
        zero = float(np.quantile(calm, 0.999))
        return round(zero, 3), round(max(float(np.median(peaks)) - zero, 1.0), 3)


def _clearest_channels(examples: Examples) -> list[int]:
    """The channels, of those that mostly work, on which seizures differ most from background."""
    examples.require(~examples.faulty.all(axis=1))
    calm, ictal = examples.features[examples.background], examples.features[examples.ictal]
    contrast = (ictal.mean(0) - calm.mean(0)) ** 2 / (ictal.var(0) + calm.var(0) + 1e-6)
    faults = np.maximum(
        examples.faulty[examples.background].mean(axis=0),
        examples.faulty[examples.ictal].mean(axis=0),
    )
    working = np.flatnonzero(faults <= max(0.5, faults.min())).tolist()
    return sorted(sorted(working, key=lambda index: -contrast[index].sum())[:MOST_CHANNELS])


def _learn(examples: Examples, channels: list[str]) -> Patterns:
    """The prototypes of both classes, with scales that are still to be set."""
    sound = np.asarray(~examples.faulty.any(axis=1))
    examples.require(sound)
    calm = examples.features[examples.background & sound]
    mean, spread = calm.mean(axis=0).round(3), np.maximum(calm.std(axis=0), 0.1).round(3)
    # Every seizure weighs the same, and its start the most: that is where it must be caught.
    fading = [np.exp(-since / _ONSET_SECONDS) + 0.05 for _, since in examples.seizures]
    weights = np.concatenate([own / own.sum() for own in fading])
    ictal, usable = examples.features[examples.ictal], sound[examples.ictal]

    def prototypes(features: Array, weights: Array, count: int) -> Prototypes:
        centres, shares = condense((features - mean) / spread, weights, count)
        return Prototypes(centres=centres.round(2).tolist(), shares=shares.round(5).tolist())

    # Hours of background hold more states (sleep, chewing, walking) than minutes do.
    states = min(max(len(calm) // 100, _PROTOTYPES), _MOST_PROTOTYPES)
    return Patterns(
        channels=channels,
        mean=mean.tolist(),
        spread=spread.tolist(),
        seizure=prototypes(ictal[usable], weights[usable], _PROTOTYPES),
        background=prototypes(calm, np.ones(len(calm)), states),
        scales=[(0.0, 1.0)] * (2 * len(channels) - 1),
    )
