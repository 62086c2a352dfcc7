"""The two networks of ``fusion`` and their thresholds, stored as plain arrays.

The file holds one fit to all the recordings, which is the one that runs, and one fit without each
fold of them, so that a recording can be scored by coefficients that have never seen it.
"""

import json
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path

import numpy as np

from biosignals.recording import Array

PATH = Path(__file__).with_name("coefficients.npz")
#: The key of the fit to all the recordings. Each other key is the number of the fold left out.
WHOLE = "whole"
_NETWORKS = ("recorded", "textbook")


@dataclass(frozen=True)
class Network:
    """A neural network with one hidden layer of rectified units. The fields name stored arrays."""

    #: The mean and standard deviation by which each input is standardised.
    centre: Array
    spread: Array
    #: The hidden layer.
    weights: Array
    biases: Array
    #: The output's weights and bias.
    votes: Array
    offset: Array

    def score(self, inputs: Array) -> Array:
        """The log-odds of a seizure: (..., inputs) to (...)."""
        hidden = (inputs - self.centre) / self.spread @ self.weights + self.biases
        return np.maximum(hidden, 0) @ self.votes + self.offset


@dataclass(frozen=True)
class Fit:
    """Both networks, and the recorded network's threshold for each setting, in log-odds."""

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
    """The key of the fit that has never seen ``group``."""
    return str(_meta(path)["folds"].get(group, WHOLE))


@cache
def _meta(path: Path) -> dict[str, dict]:
    with np.load(path) as stored:
        return json.loads(str(stored["meta"]))
