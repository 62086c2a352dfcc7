"""Whom a worker that is behind would take first: python -m benchmarks.urgency FOLDER...

Each recording's motion goes through ingest's test in windows of 5 s. For each folder this gives the
share of windows that are urgent, and how many of the default detector's alarms lie in one. Only
every second recording is used, since the test's limits were chosen on the others.
"""

import argparse
import os
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import django
import numpy as np

from biosignals import Signal, detect, make_detector, read
from biosignals.detector import MOTION

_SECONDS = 5


def urgent_windows(motion: Signal) -> list[bool]:
    from devices.ingest import urgency

    device, found, until = SimpleNamespace(patient_id=1, shaken=0.0), [], {1: 0.0}
    for start in np.arange(motion.start, motion.end, _SECONDS):
        message = SimpleNamespace(signals=[motion.between(start, start + _SECONDS)])
        arrival = SimpleNamespace(at=start, backlog=False)
        entry: Any = SimpleNamespace(device=device, arrival=arrival, message=message)
        urgency.note([entry], until)
        found.append(entry.urgent)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="folders of .npz recordings")
    folders = parser.parse_args().folders
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "backend.settings")
    django.setup()
    for folder in folders:
        windows, alarms = [], []
        for recording in map(read, sorted(folder.rglob("*.npz"))[1::2]):
            motion = next(recording.signals[name] for name in MOTION if name in recording.signals)
            windows += (own := urgent_windows(motion))
            for event in detect(recording, make_detector()):
                alarms.append(own[int((event.alarm - motion.start - 1e-3) // _SECONDS)])
        caught = f"{sum(alarms)} of {len(alarms)} alarms"
        print(f"{folder.name}: {np.mean(windows):.1%} of windows, {caught}")


if __name__ == "__main__":
    main()
