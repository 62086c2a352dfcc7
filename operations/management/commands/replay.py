"""`ictal replay`: send recordings through the live pipeline, as a wearable would."""

import json
from argparse import ArgumentParser
from dataclasses import asdict
from typing import Any

from biosignals import files
from devices.playback.arguments import add_player_arguments, player_for
from devices.playback.replay import parse_event, replay
from operations.management.arguments import add_file_arguments, file_options
from operations.management.base import IctalCommand
from operations.management.terminal import progress_bar


class Command(IctalCommand):
    help = (
        "Act as a wearable over MQTT, sending recordings as one timeline that ends when the "
        "sending does. A seizure in them alerts the patient's contacts. It returns once receipts "
        "show that everything is stored. Example: ictal replay night.npz --patient 1"
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("paths", nargs="+", metavar="FILE", help="recordings, joined in this order")
        add(
            "--event",
            action="append",
            default=[],
            metavar="KIND@SECONDS",
            help="also send an event, such as seizure@42, counted from the first file's start",
        )
        add("--real-time", action="store_true", help="send at the pace of the recording")
        add("--window", type=float, metavar="SECONDS", help="the length of each window")
        add("--json", action="store_true", help='print {"origin", "seconds", "windows"}')
        add_player_arguments(parser)
        add_file_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        events = [parse_event(text) for text in options["event"]]
        recordings = [files.read(path, **file_options(options)) for path in options["paths"]]
        recording = files.join(recordings) if len(recordings) > 1 else recordings[0]
        for warning in recording.warnings:
            self.stderr.write(f"warning: {warning}")
        pace = {"real_time": options["real_time"], "window": options["window"]}
        with player_for(options) as player, progress_bar("Sending") as progress:
            sent = replay(player, recording, events, progress=progress, **pace)
        self.stdout.write(
            json.dumps(asdict(sent))
            if options["json"]
            else f"Sent {sent.seconds:g} s in {sent.windows} windows, and all are stored."
        )
