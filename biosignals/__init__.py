"""Recordings, file readers and seizure detectors, with no need for Django or a server.

The names in ``__all__`` are public and stable. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from biosignals.detector import Detector, Frames, Level, Parameters, Verdict, parameter
    from biosignals.detectors import make_detector
    from biosignals.errors import BadInput
    from biosignals.events import Event, detect
    from biosignals.files import read, write
    from biosignals.local import LocalDetector
    from biosignals.models import load_model, save_model, train_model
    from biosignals.recording import Recording, Signal
    from biosignals.scoring.library import evaluate

__all__ = [
    "BadInput",
    "Detector",
    "Event",
    "Frames",
    "Level",
    "LocalDetector",
    "Parameters",
    "Recording",
    "Signal",
    "Verdict",
    "detect",
    "evaluate",
    "load_model",
    "make_detector",
    "parameter",
    "read",
    "save_model",
    "train_model",
    "write",
]

# Each name is imported at its first use, because `ictal-client` installs this package without
# NumPy unless its `detect` extra is chosen.
_NAMES_BY_MODULE = {
    "detector": ["Detector", "Frames", "Level", "Parameters", "Verdict", "parameter"],
    "detectors": ["make_detector"],
    "errors": ["BadInput"],
    "events": ["Event", "detect"],
    "files": ["read", "write"],
    "local": ["LocalDetector"],
    "models": ["load_model", "save_model", "train_model"],
    "recording": ["Recording", "Signal"],
    "scoring.library": ["evaluate"],
}

if not TYPE_CHECKING:  # a type checker that saw these would accept any name

    def __getattr__(name: str) -> Any:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
