"""`ictal inspect`: show what a file holds, and how Ictal understands it."""

import json
from argparse import ArgumentParser
from typing import Any

from biosignals import Recording, Signal, read
from biosignals.units import SIGNALS
from operations.management import arguments
from operations.management.base import IctalCommand
from operations.management.terminal import table_text


class Command(IctalCommand):
    help = "List every channel that a file holds, recognised or not, with its labels and faults."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", metavar="FILE", help="a recording, or the folder of an export")
        parser.add_argument("--json", action="store_true", help="print JSON")
        arguments.add_file_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        summary = _summarise(read(options["file"], **arguments.file_options(options)))
        self.stdout.write(json.dumps(summary) if options["json"] else _describe(summary))


def _summarise(recording: Recording) -> dict[str, Any]:
    known = [row for signal in recording.signals.values() for row in _rows(signal, True)]
    return {
        "seconds": round(float(recording.seconds), 6),
        "started_at": recording.started_at and recording.started_at.isoformat(),
        "signals": known + [row for other in recording.unrecognised for row in _rows(other, False)],
        "seizures": [[round(onset, 6), round(end, 6)] for onset, end in recording.seizures],
        "warnings": recording.warnings,
    }


def _rows(signal: Signal, recognised: bool) -> list[dict[str, Any]]:
    """A row for the signal, or for each of its named channels."""
    row = {
        "name": signal.name,
        "hz": signal.hz,
        "unit": SIGNALS[signal.name].unit if recognised else signal.unit,
        "samples": len(signal.values),
        "start": round(float(signal.start), 6),
        "recognised": recognised,
    }
    named = signal.channels if signal.name == "eeg" else ()
    return [row | {"channel": channel} for channel in named] or [row]


def _describe(summary: dict[str, Any]) -> str:
    began = f", from {summary['started_at']}" if summary["started_at"] else ""
    rows = [
        [
            f"{row['name']} {row.get('channel', '')}".strip(),
            f"{row['hz']:g}",
            row["unit"],
            f"{row['samples']:,}",
            f"{row['start']:g}",
            "yes" if row["recognised"] else "no",
        ]
        for row in summary["signals"]
    ]
    lines = [f"{summary['seconds']:g} s{began}"]
    if rows:
        lines.append(table_text(["signal", "Hz", "unit", "samples", "start", "recognised"], rows))
    lines += [f"seizure: {onset:g} to {end:g} s" for onset, end in summary["seizures"]]
    return "\n".join(lines + [f"warning: {warning}" for warning in summary["warnings"]])
