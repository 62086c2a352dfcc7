"""``biosignals.evaluate``: what ``ictal evaluate`` does, from Python."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from biosignals.detector import Detector
from biosignals.errors import BadInput
from biosignals.recording import Recording
from biosignals.scoring.candidates import Candidate
from biosignals.scoring.evaluation import REPEATS, WINDOW, Evaluation, check_scored, sources_in
from biosignals.scoring.loss import Loss
from biosignals.scoring.scores import RecordingSource

Item = str | PathLike[str] | Recording
Items = Item | Iterable[Item]
Sets = Items | Mapping[str, Items]


def evaluate(
    detectors: Detector[Any] | Iterable[Detector[Any]],
    recordings: Sets,
    *,
    plant: Sets = (),
    drop: float = 0.0,
    window: float = WINDOW,
    repeats: int = REPEATS,
    seed: int = 0,
    magnitude: bool = False,
    sum_axes: bool = False,
    jobs: int = 1,
) -> dict[str, Any]:
    """Score detectors side by side on labelled recordings.

    Parameters
    ----------
    detectors : Detector, or a list of them
        From ``make_detector``, or instances of your own subclass of ``Detector``.
    recordings : path or Recording, a list of them, or a mapping of set names to either
        A path is a file or a folder. Unless a mapping names the sets, a file's set is its
        folder's name, and a ``Recording``'s is "recordings".
    plant : as ``recordings``, optional
        Sets of daily life. Each seizure clip among ``recordings`` is also scored after ten random
        minutes of each, beside that life's false alarms. A ``Recording``'s set here is "life".
    drop : float
        The share of windows to lose at random, from 0 to under 1.
    window : float
        A window's length, from 0.1 to 600 seconds.
    repeats : int
        How many moments of each life a clip is planted at, and how often its loss is drawn.
    seed : int
        Chooses the moments and the lost windows, which are the same for every detector.
    magnitude, sum_axes : bool
        Replace three axes by their true magnitude, or by |x| + |y| + |z|.
    jobs : int
        Processes to use, which do not change the result. With more than one, define your class at
        the top level of a file, and make this call under ``if __name__ == "__main__":``.

    Returns
    -------
    dict
        The report that ``ictal evaluate --json`` prints. "detectors" has an entry for each, in
        order, with its figures under "total", "sets", "planted" and "under_loss", and what it
        could not be scored on under "skipped".

    Raises
    ------
    BadInput
        If an option is out of range, nothing can be scored or planted, or a detector breaks the
        rules of ``Detector``.
    """
    if not isinstance(jobs, int) or jobs < 1:
        raise BadInput("jobs must be a whole number, and at least 1")
    held: dict[Recording, RecordingSource] = {}
    sources, lives = _sources(recordings, "recordings", held), _sources(plant, "life", held)
    if not sources:
        raise BadInput("name the recordings to score, or a folder of them")
    evaluation = Evaluation(
        _candidates(detectors), sum_axes, {}, magnitude, Loss(drop, window), repeats, seed
    )
    report = evaluation.run(sources, jobs, lives=lives)
    check_scored(report)
    return report


def _candidates(detectors: Detector[Any] | Iterable[Detector[Any]]) -> list[Candidate]:
    """A candidate for each detector, numbered where two would have the same title."""
    candidates = []
    titles: Counter[str] = Counter()
    for detector in _listed(detectors):
        if not isinstance(detector, Detector):
            raise BadInput(
                f"{detector!r:.60} is not a detector: give make_detector(NAME), or an instance "
                "of your class, as in Mine()"
            )
        candidate = Candidate.of(detector)
        titles[candidate.title] += 1
        if (count := titles[candidate.title]) > 1:
            candidate = replace(candidate, title=f"{candidate.title} #{count}")
        candidates.append(candidate)
    if not candidates:
        raise BadInput("name at least one detector")
    return candidates


def _sources(
    sets: Sets, default_set: str, held: dict[Recording, RecordingSource]
) -> list[RecordingSource]:
    """Each recording once. ``held`` gathers those that have no file, and numbers them."""
    sources: dict[Path, RecordingSource] = {}
    for name, items in sets.items() if isinstance(sets, Mapping) else [("", sets)]:
        for item in _listed(items):
            if isinstance(item, Recording):
                path = Path(f"<recording {len(held) + 1}>")
                found = [held.setdefault(item, RecordingSource(path, name or default_set, 0, item))]
            elif isinstance(item, str | PathLike):
                found = [replace(own, set=name or own.set) for own in sources_in([Path(item)])]
            else:
                raise BadInput(f"a recording is a path or a Recording, not {type(item).__name__}")
            for source in found:
                sources.setdefault(source.path.resolve(), source)
    return list(sources.values())


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
