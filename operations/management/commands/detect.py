"""`ictal detect`: run a detector over files, with no server."""

import json
from argparse import ArgumentParser
from dataclasses import asdict
from datetime import timedelta
from typing import Any

from biosignals import BadInput, Event, detect, make_detector, read
from biosignals.detectors import DEFAULT_DETECTOR
from biosignals.files.coverage import check_coverage
from biosignals.models import load_model
from operations.management import arguments
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Find suspected seizures in recordings, with the code that watches live signals."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("files", nargs="+", metavar="FILE", help="a recording, or the folder of an export")
        add("--detector", metavar="NAME", help=f"default: the model's, or {DEFAULT_DETECTOR}")
        add("--model", metavar="FILE", help="a model from `ictal train`")
        add("--json", action="store_true", help="print the events as JSON")
        arguments.add_detector_arguments(parser)
        arguments.add_file_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        model = load_model(options["model"], options["detector"]) if options["model"] else None
        name = options["detector"] or (model["detector"] if model else DEFAULT_DETECTOR)
        resting = arguments.resting_levels(options)
        detector = make_detector(name, arguments.parameters(options), model, resting)
        results = []
        for file in options["files"]:
            recording = read(file, **arguments.file_options(options))
            self._warn(file, recording.warnings)
            try:
                self._warn(file, check_coverage(recording, detector))
            except BadInput as error:
                raise BadInput(f"{file}: {error}") from None
            events = detect(recording, detector)
            results.append({"file": file, "events": [_plain(event) for event in events]})
            if not options["json"]:
                self.stdout.write(_describe(file, name, recording.seconds, events))
        if options["json"]:
            self.stdout.write(json.dumps(results))

    def _warn(self, file: str, warnings: list[str]) -> None:
        for warning in warnings:
            self.stderr.write(f"warning: {file}: {warning}")


def _plain(event: Event) -> dict[str, Any]:
    return {k: v if isinstance(v, str) else round(float(v), 6) for k, v in asdict(event).items()}


def _describe(file: str, detector: str, seconds: float, events: list[Event]) -> str:
    count = f"{len(events) or 'no'} event{'' if len(events) == 1 else 's'}"
    lines = [f"{file}: {detector} finds {count} in {_clock(seconds)}"]
    lines += [
        f"  {_clock(e.onset)} to {_clock(e.end)}, alarm at {_clock(e.alarm)}: "
        f"{e.reason} (suspected type: {e.type})"
        for e in events
    ]
    return "\n".join(lines)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
