"""The public recordings and the simulations, as training examples in cross-validation folds."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.random import Generator

from biosignals.detectors.fusion.training import examples
from biosignals.detectors.fusion.training.examples import TrainingExample
from biosignals.errors import BadInput
from biosignals.features.motion import magnitude, summed_axes
from biosignals.files import read
from biosignals.recording import Recording

FOLDS = 5
SEIZURES = "wrist-seizures"
#: The sets whose terms allow fitting, and what a false alarm in each weighs.
SETS = {SEIZURES: 1, "work-shifts": 1, "nights": 6, "activities": 2, "exercise": 1, "stress": 1}
_VARIATIONS = 60  # This many variations are made of each episode.
#: Copies of each recording at another pace and force, which stand for people not recorded.
_RESCALED_COPIES = {"work-shifts": 1, "nights": 1, "activities": 6, "exercise": 1}


@dataclass
class Corpus:
    """Everything that is fitted to. Each seizure-free recording is there in several forms."""

    folds: dict[str, int] = field(default_factory=dict)
    as_recorded: list[TrainingExample] = field(default_factory=list)
    as_magnitude: list[TrainingExample] = field(default_factory=list)
    as_summed_axes: list[TrainingExample] = field(default_factory=list)
    rescaled: list[TrainingExample] = field(default_factory=list)
    seizures: list[TrainingExample] = field(default_factory=list)
    simulated_convulsions: list[TrainingExample] = field(default_factory=list)
    simulated_exercise: list[TrainingExample] = field(default_factory=list)

    @property
    def background(self) -> list[TrainingExample]:
        """The seizure-free examples.

        Most seizures were recorded as summed axes. That form is among these too, or a network
        would learn that it means a seizure.
        """
        return self.as_recorded + self.as_summed_axes + self.simulated_exercise + self.rescaled

    def without(self, fold: int) -> "Corpus":
        """All but one fold's groups."""
        kept = {
            name: [example for example in own if self.folds.get(example.group) != fold]
            for name, own in vars(self).items()
            if name != "folds"
        }
        return Corpus(self.folds, **kept)


def gather(data: Path, simulations: int = 20_000) -> Corpus:
    """Read the sets under ``data``, and simulate what they lack."""
    corpus, rng = Corpus(), np.random.default_rng(0)
    episodes: dict[str, list[Recording]] = {}
    for name, weight in SETS.items():
        if not (paths := sorted((data / name).glob("*.npz"))):
            raise BadInput(f"there are no recordings in {data / name}")
        groups = set()
        for recording in map(read, paths):
            if recording.seizures:
                episodes.setdefault(recording.group, []).append(recording)
            else:
                groups.add(recording.group)
                _add_background(corpus, recording, weight, _RESCALED_COPIES.get(name, 0), rng)
        corpus.folds |= _assign_folds(groups)
    corpus.folds |= _assign_folds(set(episodes))
    for clips in episodes.values():
        for clip in clips:
            corpus.seizures += examples.variations(clip, _VARIATIONS // len(clips), rng)
    corpus.simulated_convulsions = [examples.simulated_convulsion(rng) for _ in range(simulations)]
    corpus.simulated_exercise = [examples.simulated_exercise(rng) for _ in range(simulations // 20)]
    return corpus


def _add_background(
    corpus: Corpus, recording: Recording, weight: float, copies: int, rng: Generator
) -> None:
    """Add a seizure-free recording in each of its forms, and ``copies`` rescaled ones."""
    motion = examples.motion_of(recording)
    forms = [(corpus.as_recorded, motion.values)]
    if motion.name == "acc":
        forms.append((corpus.as_magnitude, magnitude(motion.values)))
        forms.append((corpus.as_summed_axes, summed_axes(motion.values)))
    for form, values in forms:
        rows = examples.rows_of(values, motion.hz)
        form.append(TrainingExample(rows, recording.group, weight=weight))
    for _ in range(copies):
        rows = examples.rescaled(motion.values, motion.hz, rng)
        corpus.rescaled.append(TrainingExample(rows, recording.group, weight=weight / copies**0.5))


def _assign_folds(groups: set[str]) -> dict[str, int]:
    return {group: place % FOLDS for place, group in enumerate(sorted(groups))}
