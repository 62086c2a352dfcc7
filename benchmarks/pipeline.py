"""What live detection costs by itself: ``python -m benchmarks.pipeline [--patients 1000]``.

Simulated 5 s windows of 25 Hz motion and 1 Hz pulse are put in a throwaway Postgres, and analysed
in batches of 100, as at 2,000 windows a second. Neither the broker nor Celery is timed.
"""

import argparse
import json
import statistics
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from benchmarks.ingest import cpu, start_servers
from biosignals import Recording
from biosignals.simulation import simulate

BATCH, ROUNDS, SEIZURES = 100, 8, 20
NAMES = ("acc", "hr")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=1000)
    patients = parser.parse_args().patients
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        _, postgres = start_servers(Path(folder), running)
        figures = {
            "default detectors": cost(patients, postgres, off=()),
            "alerting detector only": cost(patients, postgres, off=("threshold", "vitals")),
            "ms from a pending window to its cue": time_to_cue(),
        }
        print(json.dumps(figures, indent=2, ensure_ascii=False))


def enrol(count: int, off: tuple[str, ...] = ()) -> list[Any]:
    from detection.models import DetectorSetting
    from devices.models import Device
    from patients.models import Patient

    wearers = Patient.objects.bulk_create(Patient(name="Simulated") for _ in range(count))
    DetectorSetting.objects.bulk_create(
        DetectorSetting(patient=p, detector=name, mode="off") for p in wearers for name in off
    )
    return Device.objects.bulk_create(
        Device(patient=wearer, name="Watch", username=f"d{wearer.pk}") for wearer in wearers
    )


def store(devices: list[Any], recording: Recording, origin: float, number: int) -> None:
    """Give each device the recording's window of that number, as ingest would."""
    from django.utils import timezone

    from detection.times import moment
    from devices import packing, wire
    from devices.models import PendingWindow, Window

    start = 5 * number
    signals = [recording.signals[name].between(start, start + 5) for name in NAMES]
    data = packing.pack(replace(signal, start=origin + start) for signal in signals)
    row = {"start": moment(origin + start), "end": moment(origin + start + 5)}
    common = row | {"kinds": wire.kinds_of(NAMES), "received_at": timezone.now()}
    Window.objects.bulk_create(Window(device=d, data=data, stray=True, **common) for d in devices)
    PendingWindow.objects.bulk_create(
        PendingWindow(device=d, patient_id=d.patient_id, **common) for d in devices
    )


def cost(patients: int, postgres: psutil.Process, off: tuple[str, ...]) -> dict[str, int]:
    from detection import pipeline
    from devices import sql

    def state_bytes() -> int:
        return sql.run("SELECT pg_total_relation_size('detection_savedstate')", {})[0][0]

    devices, recording = enrol(patients, off), simulate("rest", 5 * ROUNDS)
    origin, worker, database, before = time.time() - 5 * ROUNDS, 0.0, 0.0, state_bytes()
    for number in range(ROUNDS):
        for first in range(0, patients, BATCH):
            store(devices[first : first + BATCH], recording, origin, number)
            database -= cpu(postgres)
            worker -= time.process_time()
            pipeline.drain()
            worker += time.process_time()
            database += cpu(postgres)
    return {
        "worker CPU µs a window": round(1e6 * worker / patients / ROUNDS),
        "Postgres CPU µs a window": round(1e6 * database / patients / ROUNDS),
        "bytes of state table a patient": (state_bytes() - before) // patients,
    }


def time_to_cue() -> dict[str, int]:
    from django.utils import timezone

    from detection import pipeline
    from detection.models import Cue

    recording, waits = simulate("tonic-clonic", 60), []
    for device in enrol(SEIZURES):
        origin = time.time() - 60
        for number in range(12):
            store([device], recording, origin, number)
            pending = timezone.now()
            pipeline.drain()
            if cue := Cue.objects.filter(episode__device=device).first():
                waits.append(1000 * (cue.created_at - pending).total_seconds())
                break
    return {"median": round(statistics.median(waits)), "worst": round(max(waits))}


if __name__ == "__main__":
    main()
