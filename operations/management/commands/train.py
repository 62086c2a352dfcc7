"""`ictal train`: fit a detector to one patient's labelled recordings."""

import json
import re
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from biosignals.detector import Detector
from biosignals.detectors import detector_classes, make_detector
from biosignals.errors import BadInput
from biosignals.files import read_all
from biosignals.models import save_model, train_model
from biosignals.recording import Recording
from biosignals.scoring.evaluation import sources_in
from operations.management import arguments
from operations.management.base import IctalCommand
from operations.management.terminal import progress_bar, table_text


class Command(IctalCommand):
    help = "Fit a detector to one patient's labelled recordings, and save the model as JSON."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("paths", nargs="+", type=Path, metavar="FILE", help="a recording, or a folder of them")
        add("--detector", required=True, metavar="NAME", help="the detector to fit")
        add("--out", required=True, type=Path, metavar="FILE", help="where to write the model")
        add(
            "--seizure",
            action="append",
            default=[],
            metavar="FILE@START-END",
            help="mark a seizure, in seconds, in place of that file's own labels",
        )
        add("--json", action="store_true", help="print the summary as JSON")
        arguments.add_detector_arguments(parser)
        arguments.add_file_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        name, out = options["detector"], options["out"]
        resting = arguments.resting_levels(options)
        detector = make_detector(name, arguments.parameters(options), resting=resting)
        if not detector.trainable:
            others = ", ".join(key for key, kind in detector_classes().items() if kind.trainable)
            raise BadInput(f"{name} cannot be trained: choose from {others}")
        paths = [source.path for source in sources_in(options["paths"])]
        if out.resolve() in [path.resolve() for path in paths]:
            raise BadInput(f"--out would overwrite the recording {out}")
        marks = _marks(options["seizure"], paths)
        recordings = []
        for path in paths:
            for recording in read_all(path, **arguments.file_options(options)):
                if lacking := _lacking(detector, recording):
                    raise BadInput(f"{path}: {lacking}")
                for warning in recording.warnings:
                    self.stderr.write(f"warning: {path}: {warning}")
                recording.seizures = sorted(marks.get(path.resolve(), recording.seizures))
                recordings.append(recording)
                if not recording.seizures:
                    self.stderr.write(f"note: {path} marks no seizure, so it is taken as normal")
        if len({recording.subject for recording in recordings} - {""}) > 1:
            self.stderr.write("warning: these recordings are of several people")
        with progress_bar("Training") as progress:
            model = train_model(detector, recordings, progress)
        save_model(model, out)

        summary = {"detector": name, "model": str(out), **model.get("summary", {})}
        self.stdout.write(json.dumps(summary) if options["json"] else _describe(summary))


def _marks(given: list[str], paths: list[Path]) -> dict[Path, list[tuple[float, float]]]:
    """The seizures that ``--seizure`` marks, by file."""
    marks: dict[Path, list[tuple[float, float]]] = {}
    for text in given:
        found = re.fullmatch(r"(.+)@(\d{1,9}(?:\.\d+)?)-(\d{1,9}(?:\.\d+)?)", text)
        if not found or float(found[2]) >= float(found[3]):
            raise BadInput(f"--seizure takes FILE@START-END, with the start first, not {text!r}")
        if (path := Path(found[1]).resolve()) not in [own.resolve() for own in paths]:
            raise BadInput(f"--seizure names {found[1]}, which is not among the recordings")
        marks.setdefault(path, []).append((float(found[2]), float(found[3])))
    return marks


def _lacking(detector: Detector[Any], recording: Recording) -> str:
    if set(recording.signals) & set(getattr(detector, "stand_ins", ())):
        return ""
    # The base class checks only the signals. The detector's own method would also want a model.
    return Detector.unable(detector, recording.signals)


def _describe(summary: dict[str, Any]) -> str:
    """A line for each entry, and a table for one that is a list of records."""
    lines = []
    for key, value in summary.items():
        title = key.replace("_", " ").capitalize()
        if value and isinstance(value, list) and isinstance(value[0], dict):
            header = [column.replace("_", " ") for column in value[0]]
            rows = [[_text(cell) for cell in row.values()] for row in value]
            lines.append(f"{title}:\n{table_text(header, rows)}")
        else:
            lines.append(f"{title}: {_text(value)}")
    return "\n".join(lines)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key.replace('_', ' ')} {_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ("; " if value and isinstance(value[0], list) else ", ").join(map(_text, value))
    return "-" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
