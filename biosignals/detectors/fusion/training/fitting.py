"""Fitting both networks, and choosing thresholds on the same recordings and no others."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from biosignals.detectors.fusion import SETTINGS
from biosignals.detectors.fusion.coefficients import Fit, Network
from biosignals.detectors.fusion.features import AXIS, FRAME_SECONDS, HAS_AXES, MAGNITUDE, Feature
from biosignals.detectors.fusion.history import HISTORY_FRAMES, RECORDED, TEXTBOOK, NetworkInput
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
    #: All the seizures together weigh this much in the fit, and all the background weighs 1.
    seizure_weight: float
    #: After the first round, a seizure that was missed weighs this many times as much as one that
    #: was found. It is under 1 for real seizures, some of which show nothing at the wrist.
    missed_weight: float

    def fit(self, inputs: Array, labels: Array, weights: Array, rng: Generator) -> Network:
        """Several small networks, each fitted to its own draw of the examples, averaged as one."""
        sample, members = inputs[:: 1 + len(inputs) // 100_000].astype(float), []
        centre, spread = sample.mean(axis=0).astype("f4"), sample.std(axis=0).astype("f4") + 0.01
        for _ in range(self.members):
            drawn = rng.choice(len(inputs), self.draws, p=weights / weights.sum())
            noise = rng.standard_normal((self.draws, inputs.shape[1]), np.float32)
            member = MLPClassifier(
                (self.units,),
                alpha=self.penalty,
                batch_size=512,
                learning_rate_init=0.005,
                max_iter=4,
                random_state=int(rng.integers(2**31)),
            )
            noisy = (inputs[drawn] - centre) / spread + self.input_noise * noise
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
    RECORDED: Recipe(8, 16, 100_000, 0.15, 0.2, seizure_weight=0.05, missed_weight=0.4),
    TEXTBOOK: Recipe(3, 32, 400_000, 0.02, 0.06, seizure_weight=0.15, missed_weight=40),
}
_ROUNDS = 3
#: After the first round, background that looks like a seizure weighs this many times as much.
_CONFUSING_WEIGHT = 10
#: Movement after a seizure has ended weighs this much against all the other background. Without it,
#: an alarm would outlast the shaking, and with it the wearer's cancel.
_OVER_WEIGHT = 0.005
#: The simulations weigh this much against the real seizures.
_SIMULATED_WEIGHT = 0.4
#: Only this many of each seizure's best frames are used as positive examples. Each frame of delay
#: counts against being chosen by the second figure, in log-odds.
_BEST_FRAMES, _PER_FRAME_OF_DELAY = 3, 0.06
#: The share of seizures that are placed after a random moment of a working day.
_PLANTED = 0.7


def fit(corpus: Corpus) -> Fit:
    """Coefficients and thresholds from ``corpus``."""
    recorded, thresholds = fit_recorded(corpus)
    background = corpus.background + corpus.textbook_background
    return Fit(
        recorded, fit_network(TEXTBOOK, corpus.textbook, background, corpus.work), thresholds
    )


def fit_recorded(corpus: Corpus) -> tuple[Network, dict[str, float]]:
    """The network that learns from real seizures, and its threshold for each setting."""
    weight = _SIMULATED_WEIGHT * sum(each.weight for each in corpus.seizures) / len(corpus.uneven)
    seizures = corpus.seizures + [replace(each, weight=weight) for each in corpus.uneven]
    network = fit_network(RECORDED, seizures, corpus.background, corpus.work)
    scores = np.concatenate([scores_on(each, RECORDED, network) for each in corpus.work])
    return network, {
        name: threshold_for(scores, own.allowed_per_day) for name, own in SETTINGS.items()
    }


def fit_network(
    network_input: NetworkInput,
    seizures: Sequence[TrainingExample],
    background: Sequence[TrainingExample],
    pasts: Sequence[TrainingExample],
) -> Network:
    """Fit one network by multiple-instance learning.

    A label says that a seizure is somewhere in a stretch (a "bag"), not in which frames. So the
    first round learns from each seizure's strongest frames, and each later round from those that
    the one before found most convincing.
    """
    recipe, rng = RECIPES[network_input], np.random.default_rng(0)
    lives = np.concatenate([each.rows for each in pasts])
    planted = [_planted(each, lives, rng) for each in seizures]
    # Neighbouring histories are much alike, so every second one is enough.
    harmless = [_inputs(network_input, each.histories[::2]) for each in background]
    negative_weights = np.repeat([each.weight for each in background], list(map(len, harmless)))
    over = _inputs(network_input, np.array([_over(own, lives, rng) for own in planted if len(own)]))
    weight = _OVER_WEIGHT * negative_weights.sum() / max(len(over), 1)
    negatives = np.concatenate([*harmless, over])
    negative_weights = np.r_[negative_weights, np.full(len(over), weight)]
    due = [_inputs(network_input, own) for own in planted]
    bags = [bag for bag in due if len(bag)]
    bag_weights = [each.weight for each, bag in zip(seizures, due, strict=True) if len(bag)]

    def fitted(recipe: Recipe, earlier: Network | None) -> Network:
        merits = (
            earlier.score(bag) - _PER_FRAME_OF_DELAY * np.arange(len(bag))
            if earlier
            else bag[:, Feature.POWER]
            for bag in bags
        )
        best = [bag[np.argsort(-own)[:_BEST_FRAMES]] for bag, own in zip(bags, merits, strict=True)]
        positives, sizes = np.concatenate(best), np.array(list(map(len, best)))
        positive_weights, weights = np.repeat(bag_weights / sizes, sizes), negative_weights
        weights = weights / weights.sum()
        if earlier:
            positive_weights *= _between(earlier.score(positives), recipe.missed_weight, 1)
            weights *= _between(earlier.score(negatives), 1, _CONFUSING_WEIGHT)
        positive_weights *= recipe.seizure_weight / positive_weights.sum()
        inputs, weights = np.concatenate([positives, negatives]), np.r_[positive_weights, weights]
        return recipe.fit(inputs, np.arange(len(inputs)) < len(positives), weights, rng)

    network = None
    for _ in range(_ROUNDS - 1):
        network = fitted(replace(recipe, members=min(2, recipe.members)), network)
    return fitted(recipe, network)


def scores_on(example: TrainingExample, network_input: NetworkInput, network: Network) -> Array:
    """The network's score at each frame, or minus infinity where it is not asked."""
    history = example.histories
    scores, asked = np.full(len(history), -np.inf), network_input.applies(history)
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


def _between(scores: Array, low: float, high: float) -> Array:
    """A weight that goes from ``low`` for a low score to ``high`` for one that might alarm."""
    return np.asarray(low + (high - low) * (1 + np.tanh((scores + 2) / 2)) / 2)


def _inputs(network_input: NetworkInput, histories: Array) -> Array:
    """The network's inputs for those histories about which it is asked."""
    return network_input.build(histories[network_input.applies(histories)])


def _planted(seizure: TrainingExample, lives: Array, rng: Generator) -> Array:
    """The histories in which a seizure should alarm, often after a random past."""
    if rng.random() > _PLANTED:
        return seizure.histories[seizure.due]
    past = _moment(lives, HISTORY_FRAMES, seizure.rows, rng)
    rows = np.concatenate([past, seizure.rows[seizure.onset :]])
    shift = HISTORY_FRAMES - seizure.onset
    due = slice(seizure.due.start + shift, seizure.due.stop + shift)
    return replace(seizure, rows=rows).histories[due]


def _over(histories: Array, lives: Array, rng: Generator) -> Array:
    """A history in which a seizure has given way to everyday movement, and should not alarm."""
    history, frames = histories[rng.integers(len(histories))], int(rng.choice([2, 2, 3, 4, 6, 10]))
    return np.concatenate([_moment(lives, frames, history, rng)[::-1], history[:-frames]])


def _moment(lives: Array, frames: int, like: Array, rng: Generator) -> Array:
    """Rows from a random moment of ``lives``, as a magnitude if the rows of ``like`` are one."""
    first = rng.integers(len(lives) - frames)
    rows: Array = lives[first : first + frames].copy()
    if not like[:, HAS_AXES].any():
        rows[:, AXIS.start : HAS_AXES], rows[:, HAS_AXES] = rows[:, MAGNITUDE], 0
    return rows
