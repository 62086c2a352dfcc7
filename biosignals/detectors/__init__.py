"""The detectors. Each is a module, or a package with its helpers, and is found by being here."""

import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any

from biosignals.detector import Detector, Model
from biosignals.errors import BadInput

DEFAULT_DETECTOR = "fusion"


@cache
def detector_classes() -> dict[str, type[Detector[Any]]]:
    """Every detector, by name."""
    found = {
        value.name: value
        for module in pkgutil.iter_modules(__path__, f"{__name__}.")
        for value in vars(import_module(module.name)).values()
        if isinstance(value, type) and issubclass(value, Detector) and hasattr(value, "name")
    }
    return dict(sorted(found.items()))


def make_detector(
    name: str = DEFAULT_DETECTOR,
    parameters: Mapping[str, Any] | None = None,
    model: Model | None = None,
    resting: Mapping[str, float] | None = None,
) -> Detector[Any]:
    """Make a detector, for ``detect`` or ``train_model``.

    Parameters
    ----------
    name : str
        The detector's name, such as "fusion", "osd" or "eeg".
    parameters : mapping, optional
        Values in place of the defaults, such as ``{"setting": "quiet"}``.
    model : dict, optional
        From ``train_model`` or ``load_model``, for a detector that is trained for each patient.
    resting : mapping of str to float, optional
        The wearer's resting levels by signal, each in its default unit, such as ``{"hr": 62}``.

    Returns
    -------
    Detector
        It holds no wearer's state, so one can serve any number of recordings.

    Raises
    ------
    BadInput
        If there is no such detector, a parameter or the model cannot be used, or the detector
        needs a package that is not installed.
    """
    classes = detector_classes()
    if name not in classes:
        raise BadInput(f"there is no detector {name!r}: choose from {', '.join(classes)}")
    return classes[name](parameters, model, resting)
