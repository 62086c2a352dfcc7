"""From labelled recordings to the minutes that ``eda-tree`` learns from, and how well it does."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from biosignals.detector import Progress
from biosignals.detectors.eda_tree.classifiers import Learner
from biosignals.errors import BadInput
from biosignals.features.eda import EDA_HZ, FILTER_DELAY, MINUTE, at_eda_rate, minute_features
from biosignals.framing import Stream
from biosignals.models import group_key
from biosignals.recording import Array, Recording, Signal

FOLDS = 5
_SEIZURE_HOP = 20  # live minutes fall anywhere on a seizure, so it is learned at several offsets
_RECOVERY_SECONDS = 120  # conductance is not ordinary again for this long after a seizure


@dataclass(frozen=True)
class Minutes:
    """Each minute's features, whether it is a seizure's, and the fold that holds it out."""

    features: Array
    labels: Array
    folds: Array


def labelled_minutes(recordings: Sequence[Recording], name: str, progress: Progress) -> Minutes:
    """The minutes of the signal called ``name``. Raises BadInput unless both kinds are there."""
    rows, labels, groups, parts = [], [], [], []
    for done, recording in enumerate(recordings):
        group = group_key(recording)
        for stretch in _unbroken_stretches(recording.signals[name]):
            for start, seizure in _labelled_starts(stretch, recording.seizures):
                progress((done + min(1, start / recording.seconds)) / len(recordings))
                rows.append(minute_features(_with_margins(stretch, start)))
                labels.append(seizure is not None)
                groups.append(group)
                parts.append(f"{done} at {start}" if seizure is None else f"{done} in {seizure}")
    progress(1.0)
    if not any(labels):
        raise BadInput(f"eda-tree needs a labelled seizure within an unbroken minute of {name}")
    if all(labels):
        raise BadInput(f"eda-tree needs an unbroken minute of {name} that is clear of any seizure")
    # With too few recordings to hold out, hold out whole seizures and separate minutes.
    units = groups if len(set(groups)) >= FOLDS else parts
    with_seizure = {unit for unit, label in zip(units, labels, strict=True) if label}
    ordered = sorted(dict.fromkeys(units), key=lambda unit: unit not in with_seizure)
    fold = {unit: index % FOLDS for index, unit in enumerate(ordered)}
    return Minutes(np.array(rows), np.array(labels), np.array([fold[unit] for unit in units]))


def cross_validate(minutes: Minutes, fit: Learner) -> dict[str, Any]:
    """The confusion matrix over the folds. One whose other folds lack a class is not scored."""
    matrix = np.zeros((2, 2), int)
    for fold in range(FOLDS):
        held = minutes.folds == fold
        if not held.any() or len(set(minutes.labels[~held])) < 2:
            continue
        classifier = fit(minutes.features[~held], minutes.labels[~held])
        for row, label in zip(minutes.features[held], minutes.labels[held], strict=True):
            matrix[int(label), int(classifier.score(row) > 0)] += 1
    (quiet, false), (missed, caught) = matrix.tolist()
    return {
        "accuracy": _share(quiet + caught, int(matrix.sum())),
        "sensitivity": _share(caught, caught + missed),
        "specificity": _share(quiet, quiet + false),
        "confusion_matrix": matrix.tolist(),
    }


def _share(part: int, whole: int) -> float | None:
    return round(part / whole, 3) if whole else None


def _unbroken_stretches(signal: Signal) -> Iterator[Signal]:
    """The unbroken stretches of a signal's first channel that last a minute or more, at 8 Hz."""
    if not len(signal.values):
        return
    first = Signal(signal.name, signal.hz, signal.values.reshape(len(signal.values), -1)[:, 0])
    for batch in Stream(signal.hz, 1, 0.0).push(first, 1, 1):
        values, start = batch.samples.ravel().astype(float), batch.ends[0] - 1 / signal.hz
        count = round(len(values) / signal.hz * EDA_HZ)
        if count >= MINUTE * EDA_HZ:
            yield Signal("eda", EDA_HZ, at_eda_rate(values, signal.hz, count), signal.start + start)


def _labelled_starts(
    stretch: Signal, seizures: Sequence[tuple[float, float]]
) -> Iterator[tuple[float, int | None]]:
    """Each usable minute's start, and the number of its seizure. Doubtful minutes are left out."""
    free_from = stretch.start
    for start in np.arange(stretch.start, stretch.end - MINUTE + 1e-3, _SEIZURE_HOP).tolist():
        end = start + MINUTE
        covered = [
            number
            for number, (onset, stop) in enumerate(seizures)
            if min(end, stop) - max(start, onset) >= min(MINUTE, stop - onset) / 2
        ]
        near = any(onset < end and start < stop + _RECOVERY_SECONDS for onset, stop in seizures)
        if covered:
            yield start, covered[0]
        elif not near and start >= free_from - 1e-3:
            free_from = end
            yield start, None


def _with_margins(stretch: Signal, start: float) -> Array:
    """A minute with the filter's margins, for which a clip's first and last samples stand in."""
    first = round((start - FILTER_DELAY - stretch.start) * EDA_HZ)
    count = round((MINUTE + 2 * FILTER_DELAY) * EDA_HZ)
    return stretch.values.take(np.arange(first, first + count), mode="clip")
