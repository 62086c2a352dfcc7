"""``eeg-lda``: a smart headband's linear discriminant on approximate entropy and 15 band powers."""

from collections.abc import Mapping
from math import isnan
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from biosignals import reasons
from biosignals.detector import Frames, Level, Model, State, Verdict, in_time_order, parameter
from biosignals.detectors.eeg.base import Coefficients, EegDetector, EegParameters, Number, Positive
from biosignals.detectors.eeg.labelled_frames import LabelledFrames
from biosignals.errors import BadInput
from biosignals.features.bands import band_powers
from biosignals.features.entropy import approximate_entropy
from biosignals.recording import Array

#: In Hz, between the 4 Hz bins of a 64-point FFT at 256 Hz: narrow where seizures have most power.
EDGES = (0, 6, 10, 14, 18, 22, 26, 30, 38, 46, 54, 66, 78, 94, 110, 128)
FEATURES = len(EDGES)  # the entropy, and a power between each edge and the next
PAPER_RATE = 256
_RATE_TOLERANCE = 0.05
_SHRINKAGE = 0.1  # neighbouring bands are nearly collinear
#: The thresholds that training tries, in standard deviations above the background's mean.
_SEARCHED = (*(half / 2 for half in range(1, 17)), 9, 10, 12, 14, 16, 20)
_DELAY_ALLOWED = 2.0  # seconds that a higher threshold may cost


class LdaParameters(EegParameters):
    deviations: float = parameter(
        0.0,
        "Threshold above the mean of the background's scores. 0 takes the one that training found.",
        "standard deviations",
        ge=0,
        le=100,
    )
    smoothing: float = parameter(4.0, "Time over which scores are averaged", "s", ge=0.25, le=60)
    tolerance: float = parameter(
        0.2, "The entropy's r, used in training", "standard deviations", gt=0, le=2
    )


class Discriminant(Coefficients):
    """A frame scores the sum of weights x (features - mean), over channels and features."""

    hz: Positive
    tolerance: Positive
    mean: list[list[Number]]
    weights: list[list[Number]]
    #: The mean and standard deviation of the background's smoothed scores.
    score_mean: Number
    score_sd: Positive
    deviations: Positive

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        shape = [FEATURES] * len(self.channels)
        if any([len(row) for row in table] != shape for table in (self.mean, self.weights)):
            raise ValueError("its tables do not fit its channels")
        return self


class EegLda(EegDetector[LdaParameters, Discriminant]):
    name = "eeg-lda"
    summary = "A linear discriminant on EEG entropy and band powers, trained for each patient."
    caution = (
        "Its paper reports about 13 false alarms a day. One frontal channel misses seizures that "
        "stay elsewhere in the brain."
    )
    parameter_class = LdaParameters
    coefficient_class = Discriminant
    frame_seconds = hop_seconds = 64 / PAPER_RATE

    def features(self, frames: Array, hz: float) -> Array:
        tolerance = (self._fitted or self.parameters).tolerance
        entropy = approximate_entropy(frames[..., :: max(1, round(hz / PAPER_RATE))], tolerance)
        powers = np.log(band_powers(frames, hz, EDGES) + 0.01)
        return np.concatenate([entropy[..., None], powers], axis=-1)

    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        scores = super().measure(signal, frames, hz, channels)
        self._check_rate(hz, self.fitted.hz)
        return scores

    def scores(self, features: Array, faulty: Array) -> Array:
        """In standard deviations above the background's mean."""
        model = self.fitted
        scores = _project(features, faulty, np.array(model.mean), np.array(model.weights))
        return (scores - model.score_mean) / model.score_sd

    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        verdicts, count = [], self._frames_smoothed
        threshold = self.parameters.deviations or self.fitted.deviations
        for _, end, gap, (score,) in in_time_order(frames):
            if gap or isnan(score):
                state.clear()
            if isnan(score):
                continue
            recent = state["recent"] = [*state.get("recent", []), score][-count:]
            if len(recent) < count:
                continue
            if (smoothed := sum(recent) / count) > threshold:
                onset = state.setdefault("onset", end - self.parameters.smoothing)
                reason = reasons.BRAIN_ACTIVITY % {"seconds": end - onset}
                verdicts.append(Verdict(end, Level.ALARM, smoothed, onset, reason))
            else:
                state.pop("onset", None)
                verdicts.append(Verdict(end, Level.OK, smoothed, end))
        return verdicts

    def fit(self, examples: LabelledFrames, channels: list[str], rates: list[float]) -> Model:
        for hz in rates:
            self._check_rate(hz, rates[0])
        mean, weights = _discriminant(examples)
        scores = _project(examples.features, examples.faulty, mean, weights)
        smoothed = examples.trailing(scores, self._frames_smoothed, np.mean)
        examples.require(np.isfinite(smoothed))
        background = smoothed[examples.background]
        centre, spread = float(np.nanmean(background)), max(float(np.nanstd(background)), 1e-3)
        curve = [
            {"deviations": i, **examples.performance(smoothed > centre + i * spread)}
            for i in _SEARCHED
        ]
        deviations = self.parameters.deviations or _best_trade(curve, len(examples.seizures))
        threshold = centre + deviations * spread
        model = Discriminant(
            channels=channels,
            hz=rates[0],
            tolerance=(self._fitted or self.parameters).tolerance,
            mean=mean.tolist(),
            weights=weights.tolist(),
            score_mean=centre,
            score_sd=spread,
            deviations=deviations,
        )
        summary = {
            "channels": channels,
            **examples.describe(),
            "deviations": deviations,
            "threshold": round(threshold, 4),
            "on_training_data": examples.performance(smoothed > threshold),
            "trade_off": curve,
        }
        # With the edges and the threshold, a device has all that it needs to detect by itself.
        extras = {"edges": list(EDGES), "threshold": threshold}
        return {**model.model_dump(), **extras, "summary": summary}

    @property
    def _frames_smoothed(self) -> int:
        return round(self.parameters.smoothing / self.hop_seconds)

    def _check_rate(self, hz: float, expected: float) -> None:
        """The entropy and the upper bands mean something else at another rate."""
        if abs(hz / expected - 1) > _RATE_TOLERANCE:
            raise BadInput(
                f"a model of {self.name} holds for one sample rate, here {expected:g} Hz, "
                f"but this EEG is at {hz:g} Hz"
            )


def _project(features: Array, faulty: Array, mean: Array, weights: Array) -> Array:
    """A faulty channel counts as background, so that the others still decide."""
    scores = np.where(faulty, 0, ((features - mean) * weights).sum(axis=2)).sum(axis=1)
    return np.where(faulty.all(axis=1), np.nan, scores)


def _discriminant(examples: LabelledFrames) -> tuple[Array, Array]:
    """The background's mean features and Fisher's weights, each as (channel, feature)."""
    examples.require(~examples.faulty.all(axis=1))
    working = ~examples.faulty[..., None]
    background, counted = examples.features[examples.background], working[examples.background]
    mean = (background * counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
    # A channel that never worked has no mean to differ from, and so gets no weight.
    centred = (examples.features - mean) * (working & counted.any(axis=0))
    rows = centred.reshape(len(centred), -1)
    classes = rows[examples.background], rows[examples.ictal]
    scatter = (np.cov(classes[0].T) + np.cov(classes[1].T)) / 2
    scatter += np.diag(_SHRINKAGE * np.diag(scatter) + 1e-3)
    weights = np.linalg.solve(scatter, classes[1].mean(axis=0) - classes[0].mean(axis=0))
    return mean.round(4), weights.reshape(mean.shape).round(4)


def _best_trade(curve: list[dict[str, Any]], seizures: int) -> float:
    """The threshold with the best F1. Of equals, the highest that costs little delay."""

    def f1(point: dict[str, Any]) -> float:
        return 2 * point["caught"] / (seizures + point["caught"] + point["false_alarms"])

    best = [point for point in curve if f1(point) == max(map(f1, curve))]
    latest = (best[0]["median_delay"] or 0) + _DELAY_ALLOWED
    return max(point["deviations"] for point in best if (point["median_delay"] or 0) <= latest)
