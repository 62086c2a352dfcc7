"""A detector with its settings, as named on the command line: ``fusion:setting=quiet``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from biosignals.detector import Detector, Model
from biosignals.detectors import DEFAULT_DETECTOR, make_detector
from biosignals.errors import BadInput
from biosignals.models import load_model
from biosignals.units import SIGNALS


@dataclass(frozen=True)
class Candidate:
    """One column of a comparison. It is plain data, so that it can go to a worker process."""

    title: str
    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    model: Model | None = None
    resting: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> Self:
        """From ``NAME[:KEY=VALUE,...]``. The key ``model`` names a model's file."""
        name, _, settings = text.partition(":")
        parameters: dict[str, Any] = {}
        key = ""
        for part in settings.split(",") if settings else []:
            if "=" in part:
                key, _, value = (word.strip() for word in part.partition("="))
                parameters[key] = value
            elif key:
                parameters[key] += f",{part}"  # the comma was part of a value
            else:
                raise BadInput(f"cannot read {text!r}: write NAME:KEY=VALUE,KEY=VALUE")
        model = load_model(parameters.pop("model"), name) if "model" in parameters else None
        candidate = cls(text, name, parameters, model)
        candidate.build()  # a mistake should show now, not after an hour of scoring
        return candidate

    def build(self, model: Model | None = None) -> Detector[Any]:
        """The detector, with ``model`` in place of its own if one is given."""
        return make_detector(self.name, self.parameters, model or self.model, self.resting)

    @property
    def needs_training(self) -> bool:
        """Whether it can run on no signals at all until it is fitted to a patient."""
        detector = self.build()
        return detector.trainable and not self.model and bool(detector.unable(SIGNALS))


def line_up(
    names: Sequence[str],
    parameters: Mapping[str, Any],
    model: Model | None,
    resting: Mapping[str, float],
) -> list[Candidate]:
    """The named candidates. A shared parameter or model goes to each one that can take it."""
    names = names or [model["detector"] if model else DEFAULT_DETECTOR]
    candidates, unused = [], set(parameters)
    for candidate in map(Candidate.parse, dict.fromkeys(names)):
        known = candidate.build().parameter_class.model_fields
        shared = {key: value for key, value in parameters.items() if key in known}
        unused -= set(shared)
        fitting = model if model and model["detector"] == candidate.name else None
        own = {**shared, **candidate.parameters}
        candidate = replace(
            candidate, parameters=own, model=candidate.model or fitting, resting=resting
        )
        candidate.build()
        candidates.append(candidate)
    if unused:
        raise BadInput(f"no chosen detector has the parameter {min(unused)!r}")
    if model and all(candidate.name != model["detector"] for candidate in candidates):
        raise BadInput(f"the model is for {model['detector'][:40]!r}, which was not chosen")
    return candidates
