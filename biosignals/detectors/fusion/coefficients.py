"""The fitted networks and their thresholds, stored as plain arrays."""

import json
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path

import numpy as np

from biosignals.detectors.fusion.network import Network
from biosignals.recording import Array

PATH = Path(__file__).with_name("coefficients.npz")
#: The key of the fit that left nothing out. The others are numbered by the fold that they did.
WHOLE = "whole"
_NETWORKS = ("recorded", "textbook")


@dataclass(frozen=True)
class Fit:
    """Both networks, the first one's threshold for each setting, and the second one's."""

    recorded: Network
    textbook: Network
    thresholds: dict[str, float]


def save(fits: dict[str, Fit], folds: dict[str, int], path: Path) -> None:
    """Write every fit, and the fold that each group of recordings is in."""
    arrays: dict[str, Array] = {
        f"{key}/{name}/{part}": np.asarray(values, np.float16)
        for key, fit in fits.items()
        for name in _NETWORKS
        for part, values in vars(getattr(fit, name)).items()
    }
    meta = {"folds": folds, "thresholds": {key: fit.thresholds for key, fit in fits.items()}}
    np.savez_compressed(path, allow_pickle=False, meta=json.dumps(meta), **arrays)


@cache
def load(key: str = WHOLE, path: Path = PATH) -> Fit:
    """One of the stored fits."""
    with np.load(path) as stored:
        recorded, textbook = (
            Network(*(stored[f"{key}/{name}/{f.name}"].astype(np.float32) for f in fields(Network)))
            for name in _NETWORKS
        )
    return Fit(recorded, textbook, _meta(path)["thresholds"][key])


def key_without(group: str, path: Path = PATH) -> str:
    """The fit that has never seen ``group``."""
    return str(_meta(path)["folds"].get(group, WHOLE))


@cache
def _meta(path: Path) -> dict[str, dict]:
    with np.load(path) as stored:
        return json.loads(str(stored["meta"]))
