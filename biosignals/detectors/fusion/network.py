"""A network with one hidden layer, kept as plain arrays."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from biosignals.recording import Array


@dataclass(frozen=True)
class Network:
    """Inputs are standardised, pass through rectified units, and sum to log-odds."""

    centre: Array
    spread: Array
    weights: Array
    biases: Array
    votes: Array
    offset: Array

    def score(self, inputs: Array) -> Array:
        """(..., inputs) to (...)."""
        hidden = (inputs - self.centre) / self.spread @ self.weights + self.biases
        return np.maximum(hidden, 0) @ self.votes + self.offset


@dataclass(frozen=True)
class Recipe:
    """The size of a network and how hard it is held back from learning its examples by heart."""

    members: int
    units: int
    draws: int
    penalty: float
    #: Noise added to each example, in standard deviations of each input.
    blur: float
    #: The extra weight that a second round gives to examples that the first got wrong.
    focus: float

    def fit(self, inputs: Array, labels: Array, weights: Array, rng: Generator) -> Network:
        """Several small networks, each fitted to its own draw of the examples, averaged as one."""
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPClassifier

        centre, spread = inputs.mean(axis=0), inputs.std(axis=0) + 0.01
        standard, members = (inputs - centre) / spread, []
        for _ in range(self.members):
            drawn = rng.choice(len(inputs), self.draws, p=weights / weights.sum())
            noise = rng.standard_normal((self.draws, inputs.shape[1]), np.float32)
            member = MLPClassifier(
                (self.units,),
                alpha=self.penalty,
                batch_size=512,
                learning_rate_init=0.004,
                max_iter=4,
                random_state=int(rng.integers(2**31)),
            )
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                members.append(member.fit(standard[drawn] + self.blur * noise, labels[drawn]))
        return Network(
            centre,
            spread,
            np.hstack([member.coefs_[0] for member in members]),
            np.hstack([member.intercepts_[0] for member in members]),
            np.hstack([member.coefs_[1][:, 0] for member in members]) / len(members),
            np.mean([member.intercepts_[1][0] for member in members]),
        )
