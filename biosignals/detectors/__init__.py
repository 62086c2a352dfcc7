"""The detectors, one to a module. A new module here is found by itself."""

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
    """The detector called ``name``, with any parameters, trained model and resting levels."""
    classes = detector_classes()
    if name not in classes:
        raise BadInput(f"there is no detector {name!r}: choose from {', '.join(classes)}")
    return classes[name](parameters, model, resting)
