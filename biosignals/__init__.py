"""Recordings, file readers and seizure detectors, with no need for Django or a server.

The names in ``__all__`` are public and stable. Submodules are internal.
"""

from biosignals.detectors import make_detector
from biosignals.errors import BadInput
from biosignals.events import Event, detect
from biosignals.files import read, write
from biosignals.local import LocalDetector
from biosignals.models import load_model, save_model, train_model
from biosignals.recording import Recording, Signal

__all__ = [
    "BadInput",
    "Event",
    "LocalDetector",
    "Recording",
    "Signal",
    "detect",
    "load_model",
    "make_detector",
    "read",
    "save_model",
    "train_model",
    "write",
]
