"""Fitting both networks, and choosing thresholds on the same recordings and no others."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from biosignals.detectors.fusion.coefficients import Fit
from biosignals.detectors.fusion.features import FRAME_SECONDS, Feature
from biosignals.detectors.fusion.network import Network, Recipe
from biosignals.detectors.fusion.network_inputs import RECORDED, TEXTBOOK, View, histories
from biosignals.detectors.fusion.settings import SETTINGS
from biosignals.detectors.fusion.training.corpus import Corpus
from biosignals.detectors.fusion.training.examples import Example
from biosignals.events import MERGE_SECONDS
from biosignals.recording import Array

RECIPES = {
    RECORDED: Recipe(members=4, units=12, draws=50_000, penalty=0.4, blur=0.3, focus=5),
    TEXTBOOK: Recipe(members=3, units=32, draws=200_000, penalty=0.05, blur=0.1, focus=20),
}
_SEIZURE_WEIGHT = 0.1  # of all seizures together, against 1 for the background
_AFTER_ACTIVITY = 0.3  # the share of seizures whose lead-in is swapped for someone's busy day
_BEST_FRAMES = 2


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
    return network, {name: threshold_for(scores, own.allowance) for name, own in SETTINGS.items()}


def fit_network(
    view: View, seizures: Sequence[Example], background: Sequence[Example], rng: Generator
) -> Network:
    """Labels say that a seizure is somewhere in a stretch, not in which frames.

    So the first round learns from each seizure's strongest frames, and the second from those
    that the first found most convincing.
    """
    recipe = RECIPES[view]
    judged = [(each.weight, _judged(view, histories(each.rows))) for each in background]
    calm = np.concatenate([view.inputs(own) for _, own in judged if len(own)])
    calm_weights = np.concatenate([np.full(len(own), weight) for weight, own in judged])
    lead_ins = np.concatenate([own[:, 0] for _, own in judged])
    stretches = [_judged(view, _stretch(each, lead_ins, rng)) for each in seizures]
    stretches = [stretch for stretch in stretches if len(stretch)]
    bags = [view.inputs(stretch) for stretch in stretches]
    force = view.columns.start + Feature.MIDDLE_SECOND

    def fitted(merits: list[Array], earlier: Network | None) -> Network:
        pairs = zip(bags, merits, strict=True)
        chosen = np.concatenate([bag[np.argsort(-merit)[:_BEST_FRAMES]] for bag, merit in pairs])
        inputs = np.concatenate([chosen, calm])
        labels = np.arange(len(inputs)) < len(chosen)
        seizure_weights = np.full(len(chosen), _SEIZURE_WEIGHT / len(chosen))
        weights = np.concatenate([seizure_weights, calm_weights / calm_weights.sum()])
        if earlier:
            correctness = earlier.score(inputs) * np.where(labels, 1, -1)
            weights *= 1 + recipe.focus * (1 - np.tanh(correctness / 2 - 1)) / 2
        return recipe.fit(inputs, labels, weights, rng)

    first = fitted([stretch[:, :4, force].sum(axis=1) for stretch in stretches], None)
    return fitted([first.score(bag) for bag in bags], first)


def scores_on(example: Example, view: View, network: Network) -> Array:
    """The network's score at each frame, or minus infinity where it is not asked."""
    history = histories(example.rows)
    scores = np.full(len(history), -np.inf)
    if (asked := view.is_open(history)).any():
        scores[asked] = network.score(view.inputs(history[asked]))
    return scores


def threshold_for(scores: Array, allowance: float) -> float:
    """The lowest threshold above which seizure-free ``scores`` alarm ``allowance`` times a day."""
    allowed = allowance * len(scores) * FRAME_SECONDS / 86400
    for threshold in np.arange(20, -5, -0.05):
        times = np.flatnonzero(scores > threshold) * FRAME_SECONDS
        if (np.diff(times, prepend=-np.inf) > MERGE_SECONDS).sum() > allowed:
            break
    return round(float(threshold) + 0.05, 2)


def _judged(view: View, history: Array) -> Array:
    return history[view.is_open(history)]


def _stretch(seizure: Example, lead_ins: Array, rng: Generator) -> Array:
    """The histories in which a seizure should alarm."""
    rows = seizure.rows.copy()
    if rng.random() < _AFTER_ACTIVITY:
        first = rng.integers(len(lead_ins) - seizure.onset)
        rows[: seizure.onset] = lead_ins[first : first + seizure.onset]
    return histories(rows)[seizure.due]
