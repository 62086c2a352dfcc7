"""``eeg``: one or two channels, compared with this patient's own seizures and background.

Each class is reduced to a few typical frames, its prototypes, so that the model is small enough to
send to a device. A frame's score is the ratio of the two classes' kernel densities at it.
A frame is scored by itself, with no running baseline, so nothing depends on when a stream began.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import isnan
from typing import Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from biosignals import reasons
from biosignals.detector import Frames, Level, Model, State, Verdict, in_time_order, parameter
from biosignals.detectors.eeg.base import Coefficients, EegDetector, EegParameters, Number, Positive
from biosignals.detectors.eeg.kmeans import kmeans, nearest
from biosignals.detectors.eeg.labelled_frames import LabelledFrames
from biosignals.errors import BadInput
from biosignals.features.bands import band_powers
from biosignals.recording import Array

#: In Hz. Muscle and mains dominate above 30, and electrode drift below 1.
EDGES = (1, 3, 5, 8, 12, 16, 22, 30)
MOST_CHANNELS = 2
_PROTOTYPES, _MOST_PROTOTYPES = 24, 64
#: The kernel's width, as a squared distance per feature, in the background's standard deviations.
_BANDWIDTH = 0.15
_MOST_FRAMES = 20_000  # K-means is run on at most this many frames.
_ONSET_SECONDS = 15  # a seizure's frames count for less and less after about this long
# The scale of scores is set by each seizure's best score in its first so many seconds.
_EARLY_SECONDS = 20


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

    def log_density(self, frames: Array, subset: list[int]) -> Array:
        """The log of the kernel density, up to a constant, on the channels in ``subset``."""
        frames, centres = frames[:, subset], np.array(self.centres)[:, subset]
        width = _BANDWIDTH * frames.shape[1] * frames.shape[2]
        rows, points = frames.reshape(len(frames), 1, -1), centres.reshape(len(centres), -1)
        densities = []
        for part in np.array_split(rows, len(rows) // 1000 + 1):
            offsets = part - points
            terms = np.log(self.shares) - np.einsum("npf,npf->np", offsets, offsets) / width
            largest = terms.max(axis=1)
            densities.append(largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1)))
        return np.concatenate(densities)


class Patterns(Coefficients):
    """A patient's prototypes, in log band powers that are standardised on the background."""

    mean: list[list[Number]]
    spread: list[list[Positive]]
    seizure: Prototypes
    background: Prototypes
    #: For each of ``subsets``: the log-likelihood ratio that scores 0, and how much more scores 1.
    scales: list[tuple[Number, Positive]]

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        tables = [self.mean, self.spread, *self.seizure.centres, *self.background.centres]
        shape = [len(EDGES) - 1] * len(self.channels)
        if (
            len(self.channels) > MOST_CHANNELS
            or len(self.scales) != len(self.subsets)
            or any([len(row) for row in table] != shape for table in tables)
            or any(len(own.centres) != len(own.shares) for own in (self.seizure, self.background))
        ):
            raise ValueError("its tables do not fit its channels")
        return self

    @property
    def subsets(self) -> list[list[int]]:
        """Both channels, then each alone: one loose electrode must not hide a seizure."""
        return [[0]] if len(self.channels) == 1 else [[0, 1], [0], [1]]

    def log_ratio(self, features: Array, subset: list[int]) -> Array:
        """How much likelier the frames are in a seizure than outside one."""
        frames = (features - self.mean) / self.spread
        return self.seizure.log_density(frames, subset) - self.background.log_density(
            frames, subset
        )

    def scores(self, features: Array, faulty: Array) -> Array:
        """Each frame's score on the largest subset of channels that has no fault."""
        scores = np.full(len(features), np.nan)
        for subset, (zero, unit) in zip(self.subsets, self.scales, strict=True):
            if (own := np.isnan(scores) & ~faulty[:, subset].any(axis=1)).any():
                scores[own] = (self.log_ratio(features[own], subset) - zero) / unit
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
                reason = reasons.BRAIN_ACTIVITY % {"seconds": end - state["onset"]}
                verdicts.append(Verdict(end, Level.ALARM, score, state["onset"], reason))
            elif not isnan(score):
                verdicts.append(Verdict(end, Level.OK, score, end))
        return verdicts

    def fit(self, examples: LabelledFrames, channels: list[str], rates: list[float]) -> Model:
        if self.parameters.channels and len(channels) > MOST_CHANNELS:
            raise BadInput(f"{self.name} takes one or two channels, not {len(channels)}")
        kept = _clearest_channels(examples)
        channels = [channels[index] for index in kept]
        examples = replace(
            examples, features=examples.features[:, kept], faulty=examples.faulty[:, kept]
        )
        patterns = _learn(examples, channels)
        patterns.scales[:] = [
            self._scale(examples, patterns, subset) for subset in patterns.subsets
        ]
        scores = patterns.scores(examples.features, examples.faulty)
        alarming = examples.trailing(scores, self._frames_held, np.min) > self.parameters.margin
        summary = {
            "channels": channels,
            **examples.describe(),
            "on_training_data": examples.performance(alarming),
        }
        return {**patterns.model_dump(mode="json"), "summary": summary}

    @property
    def _frames_held(self) -> int:
        return 1 + round((self.parameters.hold - self.frame_seconds) / self.hop_seconds)

    def _scale(
        self, examples: LabelledFrames, patterns: Patterns, subset: list[int]
    ) -> tuple[float, float]:
        """Put 0 at the background's highest sustained ratio, and 1 at a typical early seizure's."""
        ratios = patterns.log_ratio(examples.features, subset)
        ratios[examples.faulty[:, subset].any(axis=1)] = np.nan
        held = examples.trailing(ratios, self._frames_held, np.min)
        scored = np.isfinite(held)
        background = held[examples.background & scored]
        starts = [own[(since <= _EARLY_SECONDS) & scored[own]] for own, since in examples.seizures]
        peaks = [held[frames].max() for frames in starts if len(frames)]
        if not len(background) or not peaks:
            raise BadInput(
                f"training needs {self.parameters.hold:g} s of unbroken EEG of each kind"
            )
        zero = float(np.quantile(background, 0.999))
        return round(zero, 3), round(max(float(np.median(peaks)) - zero, 1.0), 3)


def _clearest_channels(examples: LabelledFrames) -> list[int]:
    """The channels, of those that mostly work, on which seizures differ most from background."""
    examples.require(~examples.faulty.all(axis=1))
    background, ictal = examples.features[examples.background], examples.features[examples.ictal]
    contrast = (ictal.mean(0) - background.mean(0)) ** 2 / (ictal.var(0) + background.var(0) + 1e-6)
    faults = np.maximum(
        examples.faulty[examples.background].mean(axis=0),
        examples.faulty[examples.ictal].mean(axis=0),
    )
    working = np.flatnonzero(faults <= max(0.5, faults.min())).tolist()
    return sorted(sorted(working, key=lambda index: -contrast[index].sum())[:MOST_CHANNELS])


def _learn(examples: LabelledFrames, channels: list[str]) -> Patterns:
    """The prototypes of both classes, with scales that are still to be set."""
    working = np.asarray(~examples.faulty.any(axis=1))
    examples.require(working)
    background = examples.features[examples.background & working]
    mean = background.mean(axis=0).round(3)
    spread = np.maximum(background.std(axis=0), 0.1).round(3)
    # Every seizure weighs the same, and its start the most: that is where it must be caught.
    fading = [np.exp(-since / _ONSET_SECONDS) + 0.05 for _, since in examples.seizures]
    weights = np.concatenate([own / own.sum() for own in fading])
    ictal, usable = examples.features[examples.ictal], working[examples.ictal]

    def prototypes(features: Array, weights: Array, count: int) -> Prototypes:
        centres, shares = _cluster((features - mean) / spread, weights, count)
        return Prototypes(centres=centres.round(2).tolist(), shares=shares.round(5).tolist())

    # Hours of background hold more states (sleep, chewing, walking) than minutes do.
    states = min(max(len(background) // 100, _PROTOTYPES), _MOST_PROTOTYPES)
    return Patterns(
        channels=channels,
        mean=mean.tolist(),
        spread=spread.tolist(),
        seizure=prototypes(ictal[usable], weights[usable], _PROTOTYPES),
        background=prototypes(background, np.ones(len(background)), states),
        scales=[(0.0, 1.0)] * (2 * len(channels) - 1),
    )


def _cluster(frames: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Up to ``count`` k-means centres of (n, channels, k) frames, and their shares of weight."""
    rows = frames.reshape(len(frames), -1)
    # Evenly spaced frames to start from make the result the same every time, with no seed.
    start = rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)]
    centres = kmeans(rows[:: len(rows) // _MOST_FRAMES + 1], start, 20)
    shares = np.bincount(nearest(rows, centres), weights, len(centres)) / weights.sum()
    kept = shares > 1e-5
    return centres[kept].reshape(-1, *frames.shape[1:]), shares[kept]
