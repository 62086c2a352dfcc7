"""Running detectors over many recordings, each only on groups that it was not fitted on."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from biosignals.detector import Detector
from biosignals.errors import BadInput
from biosignals.features.motion import summed_axes
from biosignals.files import find, read_all
from biosignals.models import group_key, train_model
from biosignals.recording import Recording, Signal
from biosignals.scoring.candidates import Candidate
from biosignals.scoring.figures import Figures, figures_for
from biosignals.scoring.scores import RecordingScore, RecordingSource, Skipped, score_recording

REPORT_FORMAT = 1
#: A patient with more records than this has them held out several at a time.
MAX_FOLDS = 20

Result = RecordingScore | Skipped


@dataclass(frozen=True)
class _NeedsTraining:
    """A recording that can be scored once the patient's other recordings are known."""

    source: RecordingSource
    subject: str


@dataclass(frozen=True)
class Evaluation:
    """Detectors to compare, and how the recordings are read for them."""

    candidates: Sequence[Candidate]
    #: Replace three axes by |x| + |y| + |z|, as some watch apps send them.
    sum_axes: bool = False
    read_options: Mapping[str, Any] = field(default_factory=dict)

    def run(
        self,
        sources: Sequence[RecordingSource],
        jobs: int = 1,
        progress: Callable[[float], None] = lambda _: None,
    ) -> Figures:
        """The whole report, which is the same for any number of ``jobs`` (processes)."""
        results: list[list[Result]] = [[] for _ in self.candidates]
        patients: dict[tuple[int, str, str], list[RecordingSource]] = defaultdict(list)
        trained = sum(candidate.needs_training for candidate in self.candidates)
        reading_share = 1 / (1 + trained)
        with _mapper(min(jobs, len(sources))) as each:
            for done, rows in enumerate(each(self._score_file, sources), 1):
                for column, result in rows:
                    if isinstance(result, _NeedsTraining):
                        patients[column, result.source.set, result.subject].append(result.source)
                    else:
                        results[column].append(result)
                progress(reading_share * done / len(sources))
            columns = [column for column, _, _ in patients]
            for done, own in enumerate(each(self._score_patient, columns, patients.values())):
                results[columns[done]] += own
                progress(reading_share + (1 - reading_share) * (done + 1) / len(columns))
        return {
            "format": REPORT_FORMAT,
            "sum_axes": self.sum_axes,
            "detectors": list(map(figures_for, self.candidates, results)),
        }

    def _read(self, path: Path) -> list[Recording]:
        recordings = read_all(path, **self.read_options)
        return list(map(with_summed_axes, recordings)) if self.sum_axes else recordings

    def _score_file(self, source: RecordingSource) -> list[tuple[int, Result | _NeedsTraining]]:
        """(column, result) for every candidate on every recording in a file."""
        try:
            recordings = self._read(source.path)
        except BadInput as error:
            return [(column, Skipped(source, str(error))) for column in range(len(self.candidates))]
        return [
            (column, _score(replace(source, part=part), recording, candidate))
            for part, recording in enumerate(recordings)
            for column, candidate in enumerate(self.candidates)
        ]

    def _score_patient(self, column: int, sources: Sequence[RecordingSource]) -> list[Result]:
        """Leave one record out: fit to the patient's other groups, and score that one."""
        candidate = self.candidates[column]
        read = cache(self._read)
        recordings = {source: read(source.path)[source.part] for source in sources}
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
            except BadInput as error:
                results += [Skipped(source, f"training without it: {error}") for source in held_out]
            else:
                results += [
                    score_recording(source, recordings[source], detector) for source in held_out
                ]
        return results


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


def with_summed_axes(recording: Recording) -> Recording:
    """The recording with ``acc`` replaced by an ``acc_mag`` of |x| + |y| + |z|."""
    signals = dict(recording.signals)
    if acc := signals.pop("acc", None):
        signals["acc_mag"] = Signal("acc_mag", acc.hz, summed_axes(acc.values), acc.start)
    return replace(recording, signals=signals)


def _score(
    source: RecordingSource, recording: Recording, candidate: Candidate
) -> Result | _NeedsTraining:
    detector = candidate.build()
    if candidate.needs_training:
        # The base class asks only for the signals, where the detector would also ask for a model.
        lacking = Detector.unable(detector, recording.signals)
        return Skipped(source, lacking) if lacking else _NeedsTraining(source, recording.subject)
    if candidate.model and group_key(recording) in candidate.model.get("fitted_on", []):
        return Skipped(source, "the model was fitted on this recording's group")
    return score_recording(source, recording, detector.held_out_from(recording.group))


@contextmanager
def _mapper(jobs: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """A ``map`` that runs in ``jobs`` processes."""
    if jobs <= 1:
        yield map
        return
    # Not forked: the progress bar has a thread, whose locks a child would inherit.
    pool = ProcessPoolExecutor(jobs, get_context("spawn"))
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
