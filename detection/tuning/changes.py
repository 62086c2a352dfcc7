"""Changing a patient's detectors and models. Every change is recorded, and devices are told."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from django.core.files.uploadedfile import UploadedFile
from django.db.models import Max, QuerySet
from django.utils import timezone

from biosignals import BadInput, make_detector
from biosignals.detector import Model
from biosignals.detectors import detector_classes
from biosignals.models import MAX_BYTES, parse_model
from biosignals.seizure_types import FALL
from biosignals.units import SIGNALS
from core.locks import Part, patient_lock
from detection.models import DetectorSetting, RestingLevel, SettingChange, TrainedModel
from detection.tuning.setups import Choices, Mode, ModelKey, choices_of
from devices import downlink
from devices.models import Device

State = TrainedModel.State
_UNSTORABLE = re.compile(r"\\u0000|[\ud800-\udfff]")  # Postgres stores neither of these in JSON.


def change(
    patient_id: int,
    name: str,
    user: Any,
    mode: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    model: TrainedModel | None = None,
) -> DetectorSetting:
    """Set a detector's mode, all of its parameters, or its live model. None changes nothing."""
    if mode is not None and mode not in Mode.values:
        raise BadInput(f"the mode must be one of {', '.join(Mode.values)}")
    with _recorded(patient_id, name, user) as choices:
        if model:
            _retire(patient_id, name, State.LIVE)
            model.state, model.made_live_at = State.LIVE, timezone.now()
            model.save(update_fields=["state", "made_live_at"])
        values = choices.parameters.get(name, {}) if parameters is None else parameters
        setting, _ = DetectorSetting.objects.update_or_create(
            patient_id=patient_id,
            detector=name,
            defaults={"mode": mode or choices.mode(name), "parameters": differences(name, values)},
        )
    return setting


def reset(patient_id: int, name: str, user: Any) -> None:
    """Put a detector back to its default mode and parameters."""
    with _recorded(patient_id, name, user):
        DetectorSetting.objects.filter(patient_id=patient_id, detector=name).delete()


def latest(patient_id: int) -> int:
    """The id of the last change to a patient's detectors, by which later ones can be told."""
    own = SettingChange.objects.filter(patient_id=patient_id)
    return own.aggregate(last=Max("pk"))["last"] or 0


@contextmanager
def keeping(unseen: QuerySet[SettingChange], patient_id: int) -> Iterator[None]:
    """Refuse a change made within this, if it overrides what the ``unseen`` changes did."""
    with patient_lock(patient_id, Part.DETECTORS):
        earlier, last = list(unseen.order_by("pk")), latest(patient_id)
        yield
        made = unseen.filter(pk__gt=last).exists()
        if made and earlier and _in_force(earlier[0].before) != _in_force(earlier[-1].after):
            raise BadInput(
                f"the settings have changed since this was tried ({earlier[-1]}), so try it again"
            )


def _in_force(described: dict[str, Any]) -> dict[str, Any]:
    """A model on trial alerts nobody, so it has no bearing on what a replay found."""
    return {key: value for key, value in described.items() if key != "model on trial"}


def differences(name: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that differ from the detector's defaults, checked and converted."""
    return make_detector(name, parameters).parameters.model_dump(mode="json", exclude_defaults=True)


def add_model(
    patient_id: int, model: Model, user: Any, origin: str, trained_on: Sequence[int] = ()
) -> TrainedModel:
    """Put a new model on trial: it runs silently, beside any live one, until it is made live."""
    name = model["detector"]
    if not type(make_detector(name)).trainable:
        raise BadInput(f"{name} is a fixed rule and takes no model")
    try:
        make_detector(name, model=model)
    except (KeyError, TypeError, IndexError) as error:
        raise BadInput(f"the model's coefficients are not those of {name}") from error
    with _recorded(patient_id, name, user):
        _retire(patient_id, name, State.TRIAL)
        return TrainedModel.objects.create(
            patient_id=patient_id,
            detector=name,
            data=model,
            origin=origin[:300],
            trained_on=list(trained_on),
            created_by=user,
        )


def add_model_file(patient_id: int, file: UploadedFile, user: Any) -> TrainedModel:
    """Put the model in a file that ``ictal train`` wrote on trial."""
    model = parse_model(file.read(MAX_BYTES + 1))
    if _UNSTORABLE.search(json.dumps(model, ensure_ascii=False)):
        raise BadInput("the model holds text that cannot be stored")
    return add_model(patient_id, model, user, f"the file {file.name}")


def make_live(model: TrainedModel, user: Any) -> None:
    """Let a model raise alerts, in place of the one before. This also restores an old one."""
    change(model.patient_id, model.detector, user, Mode.ALERT, model=model)


def retire(model: TrainedModel, user: Any) -> None:
    """Stop running a model. It is kept, and can be made live again."""
    with _recorded(model.patient_id, model.detector, user):
        model.state = State.RETIRED
        model.save(update_fields=["state"])


def tell_devices(patient_id: int) -> None:
    """Send the patient's devices their alerting detectors, for those that detect by themselves."""
    devices = Device.objects.filter(patient_id=patient_id, revoked_at=None)
    downlink.send_parameters(devices.values_list("pk", flat=True), _alerting(patient_id))


def tell_new_device(device: Device) -> None:
    """Send a device what ``tell_devices`` sent before it was added, or while it was revoked."""
    patient_id = device.patient_id
    has_levels = RestingLevel.objects.filter(patient_id=patient_id).exists()
    if not device.revoked_at and (has_levels or latest(patient_id)):
        downlink.send_parameters([device.pk], _alerting(patient_id))


def _alerting(patient_id: int) -> list[dict[str, Any]]:
    return [
        {
            "name": setup.detector.name,
            "parameters": setup.detector.parameters.model_dump(mode="json"),
            "model": setup.detector.model,
            "resting": setup.detector.resting,
        }
        for setup in choices_of(patient_id).running()
        if not setup.silent
    ]


def signals_sent(patient_id: int) -> set[str]:
    """The signals that the patient's devices have lately sent."""
    return {name for own in _worn(patient_id).values_list("signals", flat=True) for name in own}


def warnings(patient_id: int, change: Mapping[str, Any] | None = None) -> list[str]:
    """A warning if no detector would alert on the signals that the patient's devices send.

    This judges the settings as they stand, or as they would be with a what-if's ``change``.
    """
    choices, sent = choices_of(patient_id), signals_sent(patient_id)
    if change:
        name = change["detector"]
        choices.modes[name], choices.parameters[name] = change["mode"], change["parameters"]
        if model := TrainedModel.objects.filter(pk=change["model"]).first():
            choices.models[name] = ModelKey(model.pk, model.created_at)
    alerting = [name for name in detector_classes() if choices.mode(name) == Mode.ALERT]
    # Until a device has sent something, any signal may come.
    obstacles = [choices.obstacle(name, sent or SIGNALS) for name in alerting if name != FALL]
    if not all(obstacles):
        return []
    if FALL in alerting:
        obstacles.append(choices.obstacle(FALL, sent or SIGNALS) or "fall sees no seizure")
    why = "; ".join(obstacles) or "every detector is silent or off"
    if _worn(patient_id).filter(detects_itself=True).exists():
        return [f"Nothing would alert but the device's own detection: {why}."]
    return [f"Nothing would alert, so every seizure would be missed: {why}."]


def schema_of(name: str) -> dict[str, Any]:
    """The JSON Schema of each of a detector's parameters, with its unit."""
    return detector_classes()[name].parameter_class.model_json_schema()["properties"]


def effective(choices: Choices, name: str) -> dict[str, Any]:
    """Every parameter of a detector as it now stands, defaults included."""
    fields = detector_classes()[name].parameter_class().model_dump(mode="json")
    return fields | choices.parameters.get(name, {})


@contextmanager
def _recorded(patient_id: int, name: str, user: Any) -> Iterator[Choices]:
    make_detector(name)  # This refuses a name that is not a detector's.
    # One change at a time, so that each is recorded against what it really replaced.
    with patient_lock(patient_id, Part.DETECTORS):
        choices = choices_of(patient_id)
        yield choices
        before, after = _described(choices, name), _described(choices_of(patient_id), name)
        if before != after:
            SettingChange.objects.create(
                patient_id=patient_id, user=user, detector=name, before=before, after=after
            )
            tell_devices(patient_id)


def _described(choices: Choices, name: str) -> dict[str, Any]:
    models = {"live model": choices.models.get(name), "model on trial": choices.trials.get(name)}
    ids = {role: key.pk for role, key in models.items() if key}
    return {"mode": choices.mode(name), **ids, **effective(choices, name)}


def _worn(patient_id: int) -> QuerySet[Device]:
    return Device.objects.filter(patient_id=patient_id, drill=False, revoked_at=None)


def _retire(patient_id: int, name: str, state: str) -> None:
    own = TrainedModel.objects.filter(patient_id=patient_id, detector=name)
    own.filter(state=state).update(state=State.RETIRED)
