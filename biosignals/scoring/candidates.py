"""A detector with its settings, as named on the command line: ``fusion:setting=quiet``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from biosignals.detector import Detector, Model
from biosignals.detectors import DEFAULT_DETECTOR, make_detector
from biosignals.errors import BadInput
from biosignals.models import load_model
from biosignals.scoring.own_file import class_in, names_own_file
from biosignals.units import SIGNALS


@dataclass(frozen=True)
class Candidate:
    """One column of a comparison. It is plain data, so that it can go to a worker process."""

    title: str
    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    model: Model | None = None
    resting: Mapping[str, float] = field(default_factory=dict)
    #: A researcher's file and the name of a class in it, if the detector is not built in.
    own_class: tuple[Path, str] | None = None
    #: The detector itself, if it was made in Python.
    instance: Detector[Any] | None = None

    @classmethod
    def of(cls, detector: Detector[Any]) -> Self:
        """From a detector, titled as it would be named on the command line."""
        parameters = detector.parameters.model_dump()
        changed = detector.parameters.model_dump(mode="json", exclude_defaults=True)
        settings = ",".join(f"{key}={value}" for key, value in changed.items())
        title = f"{detector.name}:{settings}" if settings else detector.name
        return cls(
            title, detector.name, parameters, detector.model, detector.resting, None, detector
        )

    @classmethod
    def parse(cls, text: str) -> Self:
        """From ``NAME[:KEY=VALUE,...]``. The key ``model`` names a model's file.

        NAME may be ``FILE.py:CLASS``, which runs that file, so ``text`` must be the user's own.
        """
        name, _, settings = text.partition(":")
        own_class = None
        if names_own_file(name):
            class_name, _, settings = settings.partition(":")
            own_class = (Path(name), class_name)
            name = getattr(class_in(*own_class), "name", class_name)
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
        candidate = cls(text, name, parameters, model, own_class=own_class)
        candidate.build()  # a mistake should show now, not after an hour of scoring
        return candidate

    def build(self, model: Model | None = None) -> Detector[Any]:
        """The detector, with ``model`` in place of its own if one is given."""
        settings = (self.parameters, model or self.model, self.resting)
        if self.instance:
            return type(self.instance)(*settings) if model else self.instance
        if self.own_class:
            return class_in(*self.own_class)(*settings)
        return make_detector(self.name, *settings)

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
