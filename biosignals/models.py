"""Trained models: making them, and keeping them as plain JSON that runs no code when read."""

import hashlib
import json
from collections.abc import Sequence
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from biosignals.detector import Detector, Model, Progress
from biosignals.errors import BadInput
from biosignals.recording import Recording

FORMAT = 1
MAX_BYTES = 4 * 2**20
MAX_DEPTH = 64
_NOT_A_MODEL = "not an Ictal model: make one with `ictal train`"


def train_model(
    detector: Detector[Any], recordings: Sequence[Recording], progress: Progress = lambda _: None
) -> Model:
    """Fit a detector to one patient.

    Parameters
    ----------
    detector : Detector
        A trainable one from ``make_detector``.
    recordings : sequence of Recording
        The patient's recordings, with their seizures marked and some time without any.
    progress : callable, optional
        Is called with the share of the work that is done, from 0 to 1.

    Returns
    -------
    dict
        The model, as plain JSON data. "detector" names the detector, "summary" says how well it
        did, and "fitted_on" holds a digest of each group of recordings that it has seen.

    Raises
    ------
    BadInput
        If the detector is not trainable, or the recordings hold too little to learn from.
    """
    seen = sorted({group_key(recording) for recording in recordings})
    model = detector.train(recordings, progress)
    return {"ictal_model": FORMAT, "detector": detector.name, **model, "fitted_on": seen}


def group_key(recording: Recording) -> str:
    """A digest that stands for the recording's group, or for its samples if it has no group."""
    digest = hashlib.sha256(recording.group.encode())
    if not recording.group:
        for _, signal in sorted(recording.signals.items()):
            digest.update(np.ascontiguousarray(signal.values, np.float32).data)
    return digest.hexdigest()[:12]


def save_model(model: Model, path: str | Path) -> None:
    """Write a model as JSON. A failed write leaves the old file as it was.

    Parameters
    ----------
    model : dict
        From ``train_model``.
    path : str or Path
        The file to write.

    Raises
    ------
    BadInput
        If ``load_model`` would refuse the model, or the file cannot be written.
    """
    path = Path(path)
    data = json.dumps(model, separators=(",", ":")).encode() + b"\n"
    parse_model(data)
    partial = path.parent / f".{path.name}.partial"
    try:
        partial.write_bytes(data)
        try:
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from None


def load_model(path: str | Path, detector: str | None = None) -> Model:
    """Read a model that ``save_model`` or ``ictal train`` wrote.

    Parameters
    ----------
    path : str or Path
        The file, of at most 4 MB.
    detector : str, optional
        A detector's name. Any other detector's model is refused.

    Returns
    -------
    dict
        The model, for ``make_detector``, which checks its coefficients.

    Raises
    ------
    BadInput
        If the file cannot be read, is not a model, or is for another detector.
    """
    try:
        with Path(path).open("rb") as file:
            return parse_model(file.read(MAX_BYTES + 1), detector)
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def parse_model(data: bytes, detector: str | None = None) -> Model:
    """A model from its JSON. The detector checks the coefficients when it is given them."""
    if len(data) > MAX_BYTES:
        raise BadInput(f"a model may be at most {MAX_BYTES // 2**20} MB")
    try:
        model = json.loads(data)
    except (ValueError, RecursionError):
        raise BadInput(_NOT_A_MODEL) from None
    if not isinstance(model, dict) or "ictal_model" not in model:
        raise BadInput(_NOT_A_MODEL)
    if model["ictal_model"] != FORMAT:
        found = str(model["ictal_model"])[:20]
        raise BadInput(f"the model is in format {found!r}, and this Ictal reads format {FORMAT}")
    if not isinstance(model.get("detector"), str):
        raise BadInput("the model does not name its detector")
    if detector and model["detector"] != detector:
        raise BadInput(f"the model is for {model['detector'][:40]!r}, not for {detector!r}")
    if not isinstance(model.get("fitted_on", []), list):
        raise BadInput("the model's fitted_on must be a list")
    _check_plain(model, MAX_DEPTH)
    return model


def _check_plain(value: Any, depth: int) -> None:
    if isinstance(value, float) and not isfinite(value):
        raise BadInput("the model holds a number that is not finite")
    if isinstance(value, dict | list):
        if not depth:
            raise BadInput(f"a model may be nested at most {MAX_DEPTH} deep")
        for item in value.values() if isinstance(value, dict) else value:
            _check_plain(item, depth - 1)
