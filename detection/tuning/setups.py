"""Which detectors run for a patient, each with its parameters, model and resting levels."""

import json
import zlib
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from biosignals import BadInput, make_detector
from biosignals.detector import Detector
from biosignals.detectors import DEFAULT_DETECTOR, detector_classes
from core import sql
from detection.models import DetectorSetting, TrainedModel

Mode = DetectorSetting.Mode
SILENT_BY_DEFAULT = ("threshold", "vitals")

# This is read for every batch, so that a change takes effect with the next window.
_CHOICES = """
SELECT patient_id, mode::text, detector, parameters::text, NULL::timestamptz
FROM detection_detectorsetting WHERE patient_id = ANY(%(ids)s::bigint[])
UNION ALL SELECT patient_id, 'resting', signal, level::text, NULL
FROM detection_restinglevel WHERE patient_id = ANY(%(ids)s::bigint[])
UNION ALL SELECT patient_id, state, detector, id::text, created_at
FROM detection_trainedmodel WHERE patient_id = ANY(%(ids)s::bigint[]) AND state <> 'retired'
"""


class ModelKey(NamedTuple):
    """Identifies a stored model in the cache. The id alone could be used again after a restore."""

    pk: int
    created_at: datetime


@dataclass(frozen=True, slots=True)
class Setup:
    """A detector that is ready to run. Saved state is only good for the same ``fingerprint``."""

    detector: Detector[Any]
    fingerprint: int
    silent: bool = False
    model_id: int | None = None
    trial: bool = False

    @property
    def key(self) -> str:
        """A name that no other setup of the patient has."""
        return f"{self.detector.name} on trial" if self.trial else self.detector.name

    @property
    def provenance(self) -> dict[str, Any]:
        """What an episode remembers of the detector that raised it."""
        return {
            "detector": self.detector.name,
            "parameters": self.detector.parameters.model_dump(mode="json"),
            "resting": self.detector.resting,
            "model_id": self.model_id,
        }


@dataclass(slots=True)
class Choices:
    """Everything that has been chosen or learned for one patient."""

    modes: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, dict[str, Any]] = field(default_factory=dict)
    models: dict[str, ModelKey] = field(default_factory=dict)
    trials: dict[str, ModelKey] = field(default_factory=dict)
    resting: dict[str, float] = field(default_factory=dict)

    def mode(self, name: str) -> str:
        """Whether a detector alerts, runs silently or is off."""
        return self.modes.get(name) or default_mode(name)

    def setup(self, name: str, trial: bool = False) -> Setup:
        """One detector as chosen, whatever its mode. BadInput if the choices do not suit it."""
        known = detector_classes().get(name)
        resting = {s: self.resting[s] for s in known.rests_on if s in self.resting} if known else {}
        model = (self.trials if trial else self.models).get(name)
        settings = json.dumps([self.parameters.get(name, {}), resting], sort_keys=True)
        detector, fingerprint = _build(name, settings, model)
        silent = trial or self.mode(name) != Mode.ALERT
        return Setup(detector, fingerprint, silent, model.pk if model else None, trial)

    def obstacle(self, name: str, signals: Collection[str] | None = None) -> str:
        """Why a detector cannot be built, or cannot run on ``signals``. "" if it can."""
        try:
            detector = self.setup(name).detector
        except BadInput as error:
            return str(error)
        return "" if signals is None else detector.unable(signals)

    def running(self, drill: bool = False) -> list[Setup]:
        """The detectors that are on, alerting ones first. ``failures`` reports any left out.

        In a drill those that are off run too, silently, so that the simulator can compare them.
        """
        wanted = [(n, False) for n in detector_classes() if drill or self.mode(n) != Mode.OFF]
        setups = []
        for name, trial in [*wanted, *((name, True) for name in self.trials)]:
            try:
                setups.append(self.setup(name, trial))
            except BadInput:
                continue
        return sorted(setups, key=lambda setup: setup.silent)


def default_mode(name: str) -> str:
    """How a detector runs for a patient who has no setting for it."""
    if name == DEFAULT_DETECTOR:
        return Mode.ALERT
    return Mode.SILENT if name in SILENT_BY_DEFAULT else Mode.OFF


def choices_of(patient_id: int) -> Choices:
    """One patient's choices."""
    return choices_by_patient([patient_id]).get(patient_id, Choices())


def choices_by_patient(patient_ids: Collection[int]) -> Mapping[int, Choices]:
    """The choices of those patients who have made any."""
    found: dict[int, Choices] = defaultdict(Choices)
    for pk, kind, name, value, created in sql.run(_CHOICES, {"ids": sql.as_array(patient_ids)}):
        choices = found[pk]
        if kind == "resting":
            choices.resting[name] = float(value)
        elif created:
            (choices.models if kind == "live" else choices.trials)[name] = ModelKey(
                int(value), created
            )
        else:
            choices.modes[name], choices.parameters[name] = kind, json.loads(value)
    return dict(found)


def running_by_patient(patient_ids: Collection[int]) -> dict[int, list[Setup]]:
    """Each patient's running detectors. Equal ones are one instance, so their frames stack."""
    chosen, usual = choices_by_patient(patient_ids), Choices().running()
    return {pk: chosen[pk].running() if pk in chosen else usual for pk in patient_ids}


@lru_cache(maxsize=20_000)
def _build(name: str, settings: str, model: ModelKey | None) -> tuple[Detector[Any], int]:
    parameters, resting = json.loads(settings)
    stored = TrainedModel.objects.values_list("data", flat=True)
    data = stored.filter(pk=model.pk).first() if model else None
    try:
        detector = make_detector(name, parameters, data, resting)
    except BadInput:
        raise
    except Exception as error:
        raise BadInput(f"{name} cannot use its settings or its model") from error
    # Defaults are included, so that state is also rebuilt when a release changes one.
    described = [detector.parameters.model_dump_json(), resting, model and model.pk]
    return detector, zlib.crc32(json.dumps(described).encode())
