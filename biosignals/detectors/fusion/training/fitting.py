"""Fitting both networks, and choosing thresholds on the same recordings and no others."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from biosignals.detectors.fusion import SETTINGS
from biosignals.detectors.fusion.coefficients import Fit, Network
from biosignals.detectors.fusion.features import FRAME_SECONDS, Feature
from biosignals.detectors.fusion.network_inputs import RECORDED, TEXTBOOK, NetworkInput, histories
from biosignals.detectors.fusion.training.corpus import Corpus
from biosignals.detectors.fusion.training.examples import TrainingExample
from biosignals.events import MERGE_SECONDS
from biosignals.recording import Array


@dataclass(frozen=True)
class Recipe:
    """A network's hyperparameters: its size, and how strongly it is regularised."""

    #: The networks in the ensemble, the hidden units of each, and the examples drawn for each.
    members: int
    units: int
    draws: int
    #: The L2 penalty on the weights.
    penalty: float
    #: Noise added to each example, in standard deviations of each input.
    input_noise: float
    #: The extra weight that a second round gives to examples that the first got wrong.
    error_weight: float

    def fit(self, inputs: Array, labels: Array, weights: Array, rng: Generator) -> Network:
        """Several small networks, each fitted to its own draw of the examples, averaged as one."""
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
            noisy = standard[drawn] + self.input_noise * noise
            # Stopping after four passes is deliberate.
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                members.append(member.fit(noisy, labels[drawn]))
        return Network(
            centre,
            spread,
            np.hstack([member.coefs_[0] for member in members]),
            np.hstack([member.intercepts_[0] for member in members]),
            np.hstack([member.coefs_[1][:, 0] for member in members]) / len(members),
            np.mean([member.intercepts_[1][0] for member in members]),
        )


RECIPES = {
    RECORDED: Recipe(
        members=4, units=12, draws=50_000, penalty=0.4, input_noise=0.3, error_weight=5
    ),
    TEXTBOOK: Recipe(
        members=3, units=32, draws=200_000, penalty=0.05, input_noise=0.1, error_weight=20
    ),
}
# All the seizures together weigh this much in the fit, and all the background weighs 1.
_SEIZURE_WEIGHT = 0.1
_AFTER_ACTIVITY = 0.3  # the share of seizures whose lead-in is replaced by everyday movement
_BEST_FRAMES = 2  # Only this many of each seizure's best frames are used as positive examples.


def fit(corpus: Corpus) -> Fit:
    """Coefficients and thresholds from ``corpus``."""
    recorded, thresholds = fit_recorded(corpus)
    background = corpus.background + corpus.as_magnitude
    rng = np.random.default_rng(0)
    textbook = fit_network(TEXTBOOK, corpus.simulated_convulsions, background, rng)
    return Fit(recorded, textbook, thresholds)


def fit_recorded(corpus: Corpus) -> tuple[Network, dict[str, float]]:
    """The network that learns from real seizures, and its threshold for each setting."""
    network = fit_network(RECORDED, corpus.seizures, corpus.background, np.random.default_rng(0))
    scores = np.concatenate([scores_on(each, RECORDED, network) for each in corpus.as_recorded])
    return network, {
        name: threshold_for(scores, own.allowed_per_day) for name, own in SETTINGS.items()
    }


def fit_network(
    network_input: NetworkInput,
    seizures: Sequence[TrainingExample],
    background: Sequence[TrainingExample],
    rng: Generator,
) -> Network:
    """Fit one network in two rounds, by multiple-instance learning.

    A label says that a seizure is somewhere in a stretch (a "bag"), not in which frames. So the
    first round learns from each seizure's strongest frames, and the second from those that the
    first found most convincing.
    """
    recipe = RECIPES[network_input]
    scorable = [
        (each.weight, _scorable(network_input, histories(each.rows))) for each in background
    ]
    negatives = np.concatenate([network_input.build(own) for _, own in scorable if len(own)])
    negative_weights = np.concatenate([np.full(len(own), weight) for weight, own in scorable])
    lead_ins = np.concatenate([own[:, 0] for _, own in scorable])
    stretches = [_scorable(network_input, _due_histories(each, lead_ins, rng)) for each in seizures]
    stretches = [stretch for stretch in stretches if len(stretch)]
    bags = [network_input.build(stretch) for stretch in stretches]
    force = network_input.columns.start + Feature.MIDDLE_SECOND

    def fitted(merits: list[Array], earlier: Network | None) -> Network:
        pairs = zip(bags, merits, strict=True)
        chosen = np.concatenate([bag[np.argsort(-merit)[:_BEST_FRAMES]] for bag, merit in pairs])
        inputs = np.concatenate([chosen, negatives])
        labels = np.arange(len(inputs)) < len(chosen)
        seizure_weights = np.full(len(chosen), _SEIZURE_WEIGHT / len(chosen))
        weights = np.concatenate([seizure_weights, negative_weights / negative_weights.sum()])
        if earlier:
            correctness = earlier.score(inputs) * np.where(labels, 1, -1)
            weights *= 1 + recipe.error_weight * (1 - np.tanh(correctness / 2 - 1)) / 2
        return recipe.fit(inputs, labels, weights, rng)

    first = fitted([stretch[:, :4, force].sum(axis=1) for stretch in stretches], None)
    return fitted([first.score(bag) for bag in bags], first)


def scores_on(example: TrainingExample, network_input: NetworkInput, network: Network) -> Array:
    """The network's score at each frame, or minus infinity where it is not asked."""
    history = histories(example.rows)
    scores = np.full(len(history), -np.inf)
    if (asked := network_input.applies(history)).any():
        scores[asked] = network.score(network_input.build(history[asked]))
    return scores


def threshold_for(scores: Array, per_day: float) -> float:
    """The lowest threshold above which seizure-free ``scores`` alarm ``per_day`` times a day."""
    allowed = per_day * len(scores) * FRAME_SECONDS / 86400
    for threshold in np.arange(20, -5, -0.05):
        times = np.flatnonzero(scores > threshold) * FRAME_SECONDS
        if (np.diff(times, prepend=-np.inf) > MERGE_SECONDS).sum() > allowed:
            break
    return round(float(threshold) + 0.05, 2)


def _scorable(network_input: NetworkInput, history: Array) -> Array:
    """The histories with enough shaking for the network to be asked."""
    return history[network_input.applies(history)]


def _due_histories(seizure: TrainingExample, lead_ins: Array, rng: Generator) -> Array:
    """The histories in which a seizure should alarm."""
    rows = seizure.rows.copy()
    if rng.random() < _AFTER_ACTIVITY:
        first = rng.integers(len(lead_ins) - seizure.onset)
        rows[: seizure.onset] = lead_ins[first : first + seizure.onset]
    return histories(rows)[seizure.due]
