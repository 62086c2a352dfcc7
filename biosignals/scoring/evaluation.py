"""Running detectors over many recordings, each only on groups that it was not fitted on."""

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import cache, lru_cache
from multiprocessing import get_context
from numbers import Integral
from pathlib import Path
from typing import Any

from biosignals.detector import Detector, Progress
from biosignals.errors import BadDetector, BadInput
from biosignals.features.motion import summed_axes
from biosignals.files import find, read_all
from biosignals.models import group_key, train_model
from biosignals.recording import Recording, Signal
from biosignals.scoring import planting
from biosignals.scoring.candidates import Candidate
from biosignals.scoring.figures import Figures, figures_for, figures_in_life
from biosignals.scoring.loss import Loss, seeded
from biosignals.scoring.planting import Moment, Stretch
from biosignals.scoring.scores import (
    CLIP_SECONDS,
    RecordingScore,
    RecordingSource,
    Skipped,
    Trial,
    delays_after,
    episode_of,
    is_clip,
    is_tonic_clonic,
    score_recording,
)

REPORT_FORMAT = 1
#: A patient with more records than this has them held out several at a time.
MAX_FOLDS = 20
REPEATS, MAX_REPEATS = 10, 1000
#: The seconds in a window that is lost, unless another length is chosen.
WINDOW = 2.0

Result = RecordingScore | Skipped
Mapper = Callable[..., Iterator[Any]]


@dataclass(frozen=True)
class _NeedsTraining:
    """A recording that can be scored once the patient's other recordings are known."""

    source: RecordingSource
    subject: str


@dataclass(frozen=True, slots=True)
class _Planting:
    """One clip at one moment. An episode's clips share their moments, numbered from 0."""

    clip: RecordingSource
    number: int
    moment: Moment


@dataclass
class _Survey:
    """What some files offer for planting."""

    #: Each episode's clips.
    clips: dict[str, list[RecordingSource]] = field(default_factory=dict)
    #: Where in each life a seizure can be planted.
    lives: dict[str, list[Stretch]] = field(default_factory=dict)
    #: Recordings with a seizure that cannot be planted.
    skipped: list[Skipped] = field(default_factory=list)


@dataclass(frozen=True)
class Evaluation:
    """Detectors to compare, and how the recordings are read for them."""

    candidates: Sequence[Candidate]
    #: Replace three axes by |x| + |y| + |z|, as some watch apps send them.
    sum_axes: bool = False
    read_options: Mapping[str, Any] = field(default_factory=dict)
    #: Replace three axes by their true magnitude.
    magnitude: bool = False
    loss: Loss = field(default=Loss(0.0, WINDOW))
    #: How many moments of each life a clip is planted at, and how often its loss is drawn.
    repeats: int = REPEATS
    seed: int = 0

    def __post_init__(self) -> None:
        if self.sum_axes and self.magnitude:
            raise BadInput("choose either summed axes or the magnitude, not both")
        if not isinstance(self.repeats, Integral) or not 1 <= self.repeats <= MAX_REPEATS:
            raise BadInput(f"repeats must be a whole number from 1 to {MAX_REPEATS}")
        if not isinstance(self.seed, Integral):
            raise BadInput("seed must be a whole number")

    def run(
        self,
        sources: Sequence[RecordingSource],
        jobs: int = 1,
        progress: Progress = lambda _: None,
        lives: Sequence[RecordingSource] = (),
    ) -> Figures:
        """The whole report, which is the same for any number of ``jobs`` (processes).

        The seizure clips among ``sources`` are planted in each set of ``lives``, and those sets
        are scored too.
        """
        by_file = {source.path.resolve(): source for source in [*lives, *sources]}
        lives = [by_file[source.path.resolve()] for source in lives]
        everything = list(dict.fromkeys([*sources, *lives]))
        trained = sum(candidate.needs_training for candidate in self.candidates)
        scoring_share = 0.5 if lives else 1.0
        reading_share = scoring_share / (1 + trained)
        with _mapper(min(jobs, len(everything)), self) as each:
            # Planting comes first, so that a mistake in it shows before the long work is done.
            survey = self._survey(each, sources, lives) if lives else _Survey()
            trials = self._plant_all(each, survey, _part_of(progress, 0, 1 - scoring_share))
            results = self._score_all(
                each,
                everything,
                _part_of(progress, 1 - scoring_share, 1 - scoring_share + reading_share),
                _part_of(progress, 1 - scoring_share + reading_share, 1),
            )
        detectors = list(map(figures_for, self.candidates, results))
        paths = {source.path for source in lives}
        for figures, own, planted in zip(detectors, results, trials, strict=True):
            lived = [r for r in own if isinstance(r, RecordingScore) and r.source.path in paths]
            figures["planted"] = {
                life: figures_in_life(
                    [*planted[life], *survey.skipped], [r for r in lived if r.source.set == life]
                )
                for life in survey.lives
            }
        return {
            "format": REPORT_FORMAT,
            "sum_axes": self.sum_axes,
            "magnitude": self.magnitude,
            "drop": asdict(self.loss) if self.loss.share else None,
            "repeats": int(self.repeats),
            "seed": int(self.seed),
            "detectors": detectors,
        }

    def _read(self, source: RecordingSource) -> list[Recording]:
        """Every recording in the source's file."""
        recordings = [source.held] if source.held else read_all(source.path, **self.read_options)
        if self.magnitude:
            return list(map(with_magnitude, recordings))
        return list(map(with_summed_axes, recordings)) if self.sum_axes else recordings

    # Scoring recordings as they are

    def _score_all(
        self,
        each: Mapper,
        sources: Sequence[RecordingSource],
        reading: Progress,
        training: Progress,
    ) -> list[list[Result]]:
        """Each candidate's results."""
        results: list[list[Result]] = [[] for _ in self.candidates]
        patients: dict[tuple[int, str, str], list[RecordingSource]] = defaultdict(list)
        for done, rows in enumerate(each(self._score_file, sources), 1):
            for column, result in rows:
                if isinstance(result, _NeedsTraining):
                    patients[column, result.source.set, result.subject].append(result.source)
                else:
                    results[column].append(result)
            reading(done / len(sources))
        columns = [column for column, _, _ in patients]
        for done, own in enumerate(each(self._score_patient, columns, patients.values())):
            results[columns[done]] += own
            training((done + 1) / len(columns))
        return results

    def _score_file(self, source: RecordingSource) -> list[tuple[int, Result | _NeedsTraining]]:
        """(column, result) for every candidate on every recording in a file."""
        try:
            recordings = self._read(source)
        except BadInput as error:
            return [(column, Skipped(source, str(error))) for column in range(len(self.candidates))]
        return [
            (column, self._score_candidate(replace(source, part=part), recording, candidate))
            for part, recording in enumerate(recordings)
            for column, candidate in enumerate(self.candidates)
        ]

    def _score_candidate(
        self, source: RecordingSource, recording: Recording, candidate: Candidate
    ) -> Result | _NeedsTraining:
        if candidate.needs_training:
            # The base class asks only for the signals, where the detector would ask for a model.
            if lacking := Detector.unable(candidate.build(), recording.signals):
                return Skipped(source, lacking)
            return _NeedsTraining(source, recording.subject)
        detector = _held_out(candidate, recording)
        if isinstance(detector, str):
            return Skipped(source, detector)
        return self._score(source, recording, detector)

    def _score_patient(self, column: int, sources: Sequence[RecordingSource]) -> list[Result]:
        """Leave one record out: fit to the patient's other groups, and score that one."""
        candidate = self.candidates[column]
        read = cache(self._read)
        recordings = {source: read(replace(source, part=0))[source.part] for source in sources}
        keys = {source: group_key(recording) for source, recording in recordings.items()}
        groups = list(dict.fromkeys(keys.values()))
        if len(groups) < 2:
            return [
                Skipped(source, "the patient has no other record to train on") for source in keys
            ]
        results: list[Result] = []
        for fold in range(min(len(groups), MAX_FOLDS)):
            held_out = [source for source in sources if keys[source] in groups[fold::MAX_FOLDS]]
            rest = [recordings[source] for source in sources if source not in held_out]
            try:
                detector = candidate.build(train_model(candidate.build(), rest))
            except BadDetector:
                raise
            except BadInput as error:
                results += [Skipped(source, f"training without it: {error}") for source in held_out]
            else:
                results += [self._score(own, recordings[own], detector) for own in held_out]
        return results

    def _score(
        self, source: RecordingSource, recording: Recording, detector: Detector[Any]
    ) -> Result:
        """Score a recording. Under loss, one with seizures is also tried whole and drawn again."""
        if not self.loss.share:
            return score_recording(source, recording, detector)

        def drawn(number: int) -> Result:
            received = self._with_loss(recording, source.key, number)
            return score_recording(source, recording, detector, received)

        first = drawn(0)
        if isinstance(first, Skipped) or not recording.seizures:
            return first
        whole = score_recording(source, recording, detector)
        if isinstance(whole, Skipped):
            return whole
        repeats = self.repeats if recording.seconds <= CLIP_SECONDS else 1
        trials = [
            Trial(first.episode, first.tonic_clonic, number, own.match.delays, whole.match.delays)
            for number, own in enumerate([first, *map(drawn, range(1, repeats))])
            if isinstance(own, RecordingScore)
        ]
        return replace(first, trials=trials)

    def _with_loss(self, recording: Recording, *keys: str | int) -> Recording:
        return self.loss.applied_to(recording, seeded("loss", int(self.seed), *keys))

    # Planting

    def _survey(
        self, each: Mapper, sources: Sequence[RecordingSource], lives: Sequence[RecordingSource]
    ) -> _Survey:
        """The clips to plant and the lives to plant them in, or ``BadInput`` if one is lacking."""
        survey = _Survey()
        for found in each(self._clips_in, sources):
            survey.skipped += found.skipped
            for episode, clips in found.clips.items():
                survey.clips.setdefault(episode, []).extend(clips)
        if not survey.clips:
            reason = survey.skipped[0].reason if survey.skipped else "none has a seizure marked"
            raise BadInput(f"there is no seizure to plant among the recordings: {reason}")
        reasons: dict[str, set[str]] = defaultdict(set)
        for source, (stretches, reason) in zip(lives, each(self._life_in, lives), strict=True):
            survey.lives.setdefault(source.set, []).extend(stretches)
            reasons[source.set].add(reason)
        for life, stretches in survey.lives.items():
            if not stretches:
                raise BadInput(f"cannot plant in {life}: {'; '.join(sorted(reasons[life])[:3])}")
        return survey

    def _clips_in(self, source: RecordingSource) -> _Survey:
        survey = _Survey()
        try:
            recordings = self._read(source)
        except BadInput as error:
            return _Survey(skipped=[Skipped(source, str(error))])
        for part, recording in enumerate(recordings):
            own = replace(source, part=part)
            if not recording.seizures:
                continue
            if planting.motion_of(recording) is None:
                survey.skipped.append(Skipped(own, "only a seizure with acc or acc_mag is planted"))
            elif not is_clip(recording):
                reason = f"only a clip of one seizure, of up to {CLIP_SECONDS:.0f} s, is planted"
                survey.skipped.append(Skipped(own, reason))
            else:
                survey.clips.setdefault(episode_of(own, recording), []).append(own)
        return survey

    def _life_in(self, source: RecordingSource) -> tuple[list[Stretch], str]:
        """Where in a file a seizure can be planted, and what to say if that is nowhere."""
        try:
            recordings = self._read(source)
        except BadInput as error:
            return [], str(error)
        if not any(map(planting.motion_of, recordings)):
            return [], "it has no motion (acc or acc_mag)"
        stretches = [
            stretch
            for part, recording in enumerate(recordings)
            for stretch in planting.stretches_in(replace(source, part=part), recording)
        ]
        return stretches, (
            f"it is too short, since a past needs over "
            f"{planting.PAST_SECONDS + planting.PHASE_SECONDS:.0f} s of motion with no seizure "
            f"and no gap over {planting.LONGEST_GAP:.0f} s"
        )

    def _plant_all(
        self, each: Mapper, survey: _Survey, progress: Progress
    ) -> list[dict[str, list[Trial | Skipped]]]:
        """Each candidate's trials in each life. A life's file is read once for all its moments."""
        by_file: dict[RecordingSource, list[_Planting]] = defaultdict(list)
        for life, stretches in survey.lives.items():
            for clips in survey.clips.values():
                random = seeded("moments", int(self.seed), life, min(clip.key for clip in clips))
                for number in range(self.repeats):
                    moment = planting.random_moment(stretches, random)
                    by_file[moment.source] += [_Planting(clip, number, moment) for clip in clips]
        trials: list[dict[str, list[Trial | Skipped]]] = [
            defaultdict(list) for _ in self.candidates
        ]
        outcomes = each(self._plant_in, by_file, by_file.values())
        for done, (source, rows) in enumerate(zip(by_file, outcomes, strict=True), 1):
            for column, trial in rows:
                trials[column][source.set].append(trial)
            progress(done / len(by_file))
        return trials

    def _plant_in(
        self, source: RecordingSource, plantings: Sequence[_Planting]
    ) -> list[tuple[int, Trial | Skipped]]:
        """(column, trial) for every candidate at these moments, which are built one at a time."""
        life, read = self._read(source)[source.part], lru_cache(1)(self._read)
        rows: list[tuple[int, Trial | Skipped]] = []
        for own in plantings:
            clip = read(replace(own.clip, part=0))[own.clip.part]
            whole, seam = planting.plant(clip, life, own.moment.start, own.moment.end)
            versions = [whole]
            if self.loss.share:
                versions.insert(0, self._with_loss(whole, own.clip.key, source.set, own.number))
            for column, candidate in enumerate(self.candidates):
                rows.append((column, _trial(own, clip, versions, seam, candidate)))
        return rows


def sources_in(paths: Iterable[Path]) -> list[RecordingSource]:
    """Each recording's file at or under ``paths``, once. Its folder's name is its set."""
    sources: dict[Path, RecordingSource] = {}
    for path in paths:
        if not path.exists():
            raise BadInput(f"{path}: no such file or folder")
        if not (found := find(path)):
            raise BadInput(f"{path}: holds no recordings")
        for file in found:
            sources.setdefault(
                file.resolve(), RecordingSource(file, file.absolute().parent.resolve().name)
            )
    return list(sources.values())


def check_scored(report: Figures) -> None:
    """Raise ``BadInput`` with the first reason, if no detector was scored on any recording."""
    if not any(detector["recordings"] for detector in report["detectors"]):
        raise BadInput(f"nothing was scored: {report['detectors'][0]['skipped'][0]['reason']}")


def with_summed_axes(recording: Recording) -> Recording:
    """The recording with ``acc`` replaced by an ``acc_mag`` of |x| + |y| + |z|."""
    signals = dict(recording.signals)
    if acc := signals.pop("acc", None):
        signals["acc_mag"] = Signal("acc_mag", acc.hz, summed_axes(acc.values), acc.start)
    return replace(recording, signals=signals)


def with_magnitude(recording: Recording) -> Recording:
    """The recording with ``acc`` replaced by its true magnitude."""
    signals = dict(recording.signals)
    if acc := signals.pop("acc", None):
        signals["acc_mag"] = planting.as_magnitude(acc)
    return replace(recording, signals=signals)


def _held_out(candidate: Candidate, recording: Recording) -> Detector[Any] | str:
    """The detector as it may fairly be scored on a recording, or why it may not be."""
    if candidate.model and group_key(recording) in candidate.model.get("fitted_on", []):
        return "the model was fitted on this recording's group"
    return candidate.build().held_out_from(recording.group)


def _trial(
    planted: _Planting,
    clip: Recording,
    versions: Sequence[Recording],
    seam: float,
    candidate: Candidate,
) -> Trial | Skipped:
    """One candidate on one planting. ``versions`` is it as received and then, under loss, whole."""
    if candidate.needs_training:
        return Skipped(planted.clip, "a detector that is trained for each patient is not planted")
    detector = _held_out(candidate, clip)
    if isinstance(detector, str):
        return Skipped(planted.clip, detector)
    if lacking := detector.unable(versions[0].signals):
        return Skipped(planted.clip, f"{lacking} in both the clip and the life")
    try:
        delays = [delays_after(seam, version, detector) for version in versions]
    except BadDetector:
        raise
    except BadInput as error:
        return Skipped(planted.clip, str(error))
    return Trial(episode_of(planted.clip, clip), is_tonic_clonic(clip), planted.number, *delays)


def _part_of(progress: Progress, start: float, end: float) -> Progress:
    """A function that reports one stage's progress as its part of the whole."""
    return lambda share: progress(start * (1 - share) + end * share)


@contextmanager
def _mapper(jobs: int, evaluation: Evaluation) -> Iterator[Mapper]:
    """A ``map`` that runs in ``jobs`` processes, each of which is sent the ``evaluation``."""
    if jobs <= 1:
        yield map
        return
    advice = (
        "With several jobs, define a detector's class at the top level of a file, and call "
        'evaluate under `if __name__ == "__main__":`. One job needs neither'
    )
    try:
        pickle.dumps(evaluation)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise BadInput(f"a detector cannot go to another process ({error}). {advice}") from None
    # Not forked: the progress bar has a thread, whose locks a child would inherit.
    pool = ProcessPoolExecutor(jobs, get_context("spawn"))
    try:
        yield pool.map
    except BrokenProcessPool:
        raise BadInput(
            f"a scoring process ran out of memory, or could not load a detector. {advice}"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)
