"""The public recordings and the simulations, as training examples in cross-validation folds."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from biosignals.detectors.fusion.training import examples, simulations
from biosignals.detectors.fusion.training.examples import TrainingExample
from biosignals.errors import BadInput
from biosignals.features.motion import magnitude, summed_axes
from biosignals.files import read
from biosignals.recording import Recording
from biosignals.seizure_types import TONIC_CLONIC

FOLDS = 5
SEIZURES, WORK = "wrist-seizures", "work-shifts"
#: The sets whose terms allow fitting. Each has the weight of a false alarm in it, and the number of
#: altered copies of each recording, which stand for people who were not recorded.
SETS = {
    SEIZURES: (4, 0),
    WORK: (1, 1),
    "nights": (20, 8),
    "activities": (2, 4),
    "exercise": (1, 1),
    "stress": (1, 0),
}
#: These are used too, if they are there.
FURTHER_SETS = {"sports": (2, 2), "stereotypy": (3.5, 2), "chores": (2, 3)}
_VARIATIONS = 60  # This many variations are made of each episode.
#: Few devices send summed axes, so that form of the background counts for less.
_SUMMED_WEIGHT = 0.1


@dataclass
class Corpus:
    """Everything that is fitted to."""

    folds: dict[str, int] = field(default_factory=dict)
    #: The working days as they were recorded, on which the thresholds are set.
    work: list[TrainingExample] = field(default_factory=list)
    #: The seizure-free examples. Most seizures were recorded as summed axes, so that form is among
    #: these too, or a network would learn that it means a seizure.
    background: list[TrainingExample] = field(default_factory=list)
    #: More for the textbook network, which alone sees axes: the same as magnitudes, and tremors.
    textbook_background: list[TrainingExample] = field(default_factory=list)
    seizures: list[TrainingExample] = field(default_factory=list)
    #: The simulations for the recorded network, and those for the textbook one.
    uneven: list[TrainingExample] = field(default_factory=list)
    textbook: list[TrainingExample] = field(default_factory=list)

    def without(self, fold: int) -> "Corpus":
        """All but one fold's groups."""
        kept = {
            name: [example for example in own if self.folds.get(example.group) != fold]
            for name, own in vars(self).items()
            if name != "folds"
        }
        return Corpus(self.folds, **kept)


def gather(data: Path, convulsions: int = 24_000) -> Corpus:
    """Read the sets under ``data``, and simulate what they lack."""
    corpus, rng = Corpus(), np.random.default_rng(0)
    episodes: dict[str, list[Recording]] = {}
    for name in SETS | FURTHER_SETS:
        if not (paths := sorted((data / name).glob("*.npz"))) and name in SETS:
            raise BadInput(f"there are no recordings in {data / name}")
        groups = set()
        for recording in map(read, paths):
            if recording.seizures:
                episodes.setdefault(recording.group, []).append(recording)
            else:
                groups.add(recording.group)
                _add_background(corpus, recording, name, rng)
        corpus.folds |= _assign_folds(groups)
    corpus.folds |= _assign_folds(set(episodes))
    for group, clips in episodes.items():
        weight = 2 if any(clip.label == TONIC_CLONIC for clip in clips) else 1
        for clip in clips:
            varied = examples.variations(clip, _VARIATIONS // len(clips), rng)
            corpus.seizures += [replace(each, group=group, weight=weight) for each in varied]

    def simulated(kind: Callable[[Generator], TrainingExample], share: float) -> list:
        return [kind(rng) for _ in range(round(share * convulsions))]

    corpus.textbook = simulated(simulations.textbook_convulsion, 1)
    corpus.textbook += simulated(simulations.steady_shake, 1 / 4)
    corpus.uneven = simulated(simulations.uneven_convulsion, 1 / 6)
    corpus.uneven += simulated(simulations.uneven_shake, 1 / 32)
    corpus.background += [
        replace(each, weight=0.5) for each in simulated(simulations.harmless, 0.06)
    ]
    corpus.textbook_background += simulated(simulations.tremor, 1 / 32)
    return corpus


def _add_background(corpus: Corpus, recording: Recording, name: str, rng: Generator) -> None:
    """Add a seizure-free recording of the named set in each of its forms."""
    motion, (weight, copies) = examples.motion_of(recording), (SETS | FURTHER_SETS)[name]

    def example(values: np.ndarray, hz: float, share: float = 1.0) -> TrainingExample:
        return TrainingExample(examples.rows_of(values, hz)[0], recording.group, weight * share)

    corpus.background.append(example(motion.values, motion.hz))
    if name == WORK:
        corpus.work.append(corpus.background[-1])
    if motion.name != "acc":
        return
    corpus.textbook_background.append(example(magnitude(motion.values), motion.hz))
    corpus.background.append(example(summed_axes(motion.values), motion.hz, _SUMMED_WEIGHT))
    if len(busy := examples.busy_part(motion.values, motion.hz)):
        for _ in range(copies):
            altered = examples.as_another_person(busy, motion.hz, rng)
            corpus.background.append(example(*altered, copies**-0.5))


def _assign_folds(groups: set[str]) -> dict[str, int]:
    return {group: place % FOLDS for place, group in enumerate(sorted(groups))}
