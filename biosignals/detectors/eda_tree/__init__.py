"""``eda-tree``: skin conductance, classified minute by minute by a decision tree or a linear SVM.

From a design report on a seizure detection watch that uses skin conductance alone.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np
from pydantic import BaseModel, ValidationError, field_validator

from biosignals import reasons
from biosignals.detector import (
    Detector,
    Frames,
    Level,
    Model,
    Parameters,
    Progress,
    State,
    Verdict,
    in_time_order,
    parameter,
)
from biosignals.detectors.eda_tree.classifiers import Classifier, Learner, Svm, Tree
from biosignals.errors import BadInput
from biosignals.features.eda import (
    EDA_HZ,
    FILTER_DELAY,
    MINUTE,
    MINUTE_FEATURES,
    at_eda_rate,
    minute_features,
)
from biosignals.recording import Array, Recording

_FRAME_SECONDS = MINUTE + 2 * FILTER_DELAY


class EdaTreeParameters(Parameters):
    classifier: Literal["tree", "svm"] = parameter("tree", "What training fits")
    splits: int = parameter(100, "Most splits in the tree", "splits", ge=1, le=1000)


class _Trained(BaseModel):
    classifier: Classifier
    stand_in: bool

    @field_validator("classifier")
    @classmethod
    def _check_width(cls, classifier: Classifier) -> Classifier:
        if classifier.width != len(MINUTE_FEATURES):
            raise ValueError(f"it must read {len(MINUTE_FEATURES)} features")
        return classifier


class EdaTree(Detector[EdaTreeParameters]):
    name = "eda-tree"
    summary = "Bursts of skin conductance like those of the wearer's own confirmed seizures."
    caution = (
        "Never tested on a seizure's skin conductance, by its authors or by Ictal. It alarms a "
        "minute or more after the onset, and stress and exercise make bursts too."
    )
    needs = (("eda",),)
    trainable = True
    #: Signals that training accepts in place of skin conductance. Such a model never alarms.
    stand_ins = ("eeg",)
    parameter_class = EdaTreeParameters
    _classifier: Classifier | None = None

    def _load_model(self, model: Model) -> None:
        try:
            trained = _Trained.model_validate(model)
        except ValidationError as error:
            problem = error.errors()[0]
            where = ".".join(map(str, problem["loc"]))
            raise BadInput(f"the eda-tree model is damaged: {where}: {problem['msg']}") from None
        self._classifier = None if trained.stand_in else trained.classifier

    def unable(self, signals: Collection[str]) -> str:
        if self._classifier:
            return super().unable(signals)
        cause = "its model comes from EEG stand-ins, and " if self.model else ""
        return f"eda-tree is untrained: {cause}it needs confirmed seizures with skin conductance"

    def framing(self, signal: str, hz: float) -> tuple[int, int]:
        return max(1, round(_FRAME_SECONDS * hz)), max(1, round(MINUTE * hz))

    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        if not self._classifier:  # nothing would read the features, and they are costly
            return np.zeros((len(frames), len(MINUTE_FEATURES)))
        count = round(_FRAME_SECONDS * EDA_HZ)
        return np.array([minute_features(at_eda_rate(frame[:, 0], hz, count)) for frame in frames])

    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        if not self._classifier:
            return []
        verdicts = []
        for _, end, _, features in in_time_order(frames):
            score, onset = self._classifier.score(features), end - FILTER_DELAY - MINUTE
            # A flat line, as from a watch that is off, is no seizure whatever the model says.
            if score > 0 and any(features):
                reason = reasons.SWEATING_BURST % {"value": features[1]}
                verdicts.append(Verdict(end, Level.ALARM, score, onset, reason))
            else:
                verdicts.append(Verdict(end, Level.OK, min(score, 0.0), end))
        return verdicts

    def train(self, recordings: Sequence[Recording], progress: Progress) -> Model:
        """Fit to skin conductance. Only if no recording has any does EEG stand in for it."""
        from biosignals.detectors.eda_tree.training import cross_validate, labelled_minutes

        for name in ("eda", *self.stand_ins):
            if usable := [recording for recording in recordings if name in recording.signals]:
                break
        else:
            raise BadInput("eda-tree needs recordings with eda")
        minutes, stand_in = labelled_minutes(usable, name, progress), name != "eda"
        tree = partial(Tree.fit, splits=self.parameters.splits)
        learners: dict[str, Learner] = {"tree": tree, "svm": Svm.fit}
        chosen = self.parameters.classifier
        summary = {
            "classifier": chosen,
            "trained_on": "EEG stand-ins, so it never alarms" if stand_in else "skin conductance",
            "stand_in": stand_in,
            "seizure_minutes": int(minutes.labels.sum()),
            "other_minutes": int((~minutes.labels).sum()),
            "delay_seconds": FILTER_DELAY,
            "five_fold": [
                {"classifier": kind, **cross_validate(minutes, fit)}
                for kind, fit in learners.items()
            ],
        }
        classifier = learners[chosen](minutes.features, minutes.labels).model_dump(mode="json")
        return {"classifier": classifier, "stand_in": stand_in, "summary": summary}
