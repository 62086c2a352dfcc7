"""How long a large diary takes to import and to undo: ``python -m benchmarks.diaries [ROWS]``.

The command runs as its own process. The page's requests go through Django's whole stack in this
one. Both use a real Postgres, whose own processor time is not counted.
"""

import csv
import io
import json
import re
import resource
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

import openpyxl

from benchmarks import servers
from operations.launcher.stack import ictal_command

_HEADER = ["Date", "Time", "Length", "Type", "Triggers", "Notes"]
_START, _STEP = datetime(2012, 1, 1, tzinfo=UTC), timedelta(minutes=227)
_OVERLAPPING = 1000


def files(count: int) -> dict[str, bytes]:
    """One diary as CSV, as a workbook and as Seizure Tracker's JSON. No two rows are alike."""
    onsets = [_START + _STEP * number for number in range(count)]
    rows: list[list[Any]] = [
        [at.date(), at.time(), f"{5 + n % 200} s", "absence", "tired", f"Seen at school, no. {n}"]
        for n, at in enumerate(onsets)
    ]
    text, content, book = io.StringIO(), io.BytesIO(), openpyxl.Workbook(write_only=True)
    csv.writer(text).writerows([_HEADER, *([f"{row[0]:%d/%m/%Y}", *row[1:]] for row in rows)])
    sheet = book.create_sheet()
    for row in [_HEADER, *rows]:
        sheet.append(row)
    book.save(content)
    seizures = [
        {"Date_Time": f"{day} {clock}", "length_sec": length[:-2], "type": kind}
        | {"triggertired": "1", "descriptnotes": notes}
        for day, clock, length, kind, _, notes in rows
    ]
    return {
        "diary.csv": text.getvalue().encode(),
        "diary.xlsx": content.getvalue(),
        "diary.json": json.dumps({"Seizures": seizures}).encode(),
    }


@contextmanager
def timed(name: str) -> Iterator[None]:
    def cpu() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    began, used = time.perf_counter(), cpu()
    yield
    print(f"{time.perf_counter() - began:6.1f} {cpu() - used:6.1f}  {name}", flush=True)


@contextmanager
def lock_watched(patient_id: int) -> Iterator[None]:
    """Take the lock on a patient's episodes again and again, and print the longest wait."""
    from django.db import connection

    from core.locks import Part, patient_lock

    def watch() -> float:
        longest = 0.0
        while not done.wait(0.05):
            began = time.perf_counter()
            with patient_lock(patient_id, Part.EPISODES):
                longest = max(longest, time.perf_counter() - began)
        connection.close()
        return longest

    done = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        longest = pool.submit(watch)
        try:
            yield
        finally:
            done.set()
    print(
        f"{longest.result():6.2f} {'':6}  the longest wait for detection's lock, in the next step"
    )


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    with servers.servers_only() as stack:
        from django.contrib.auth.models import User
        from django.core.files.uploadedfile import SimpleUploadedFile
        from django.test import Client

        from detection.models import Episode
        from patients.models import Patient

        patient = Patient.objects.create(name="Ama", time_zone="UTC")
        client = Client(HTTP_HOST="localhost")
        client.force_login(User.objects.create(username="admin", is_superuser=True))
        page = f"/patient/{patient.pk}/diary/import/"
        client.get(page)

        def command(*arguments: object) -> int:
            run = ictal_command("importdiary", "Ama", *map(str, arguments))
            return subprocess.run(run, capture_output=True, check=False).returncode

        print(f"{'s':>6} {'CPU s':>6}  {count:,} rows")
        for name, content in files(count).items():
            (path := stack.folder / name).write_bytes(content)
            for step in ("", " again"):
                with timed(f"{name}: command{step}"):
                    command(path)
                assert patient.episodes.count() == count
            with timed(f"{name}: undo"):
                command("--undo", patient.diary_imports.get().pk)
            with timed(f"{name}: page, upload and preview"):
                address = client.post(page, {"file": SimpleUploadedFile(name, content)})["Location"]
                [shown] = re.findall(r'name="import" value="(\w+)"', client.get(address).text)
            with timed(f"{name}: page, import"):
                client.post(address, {"import": shown})
            assert patient.episodes.count() == count
            command("--undo", patient.diary_imports.get().pk)
        starts = [_START + _STEP * number for number in range(min(count, _OVERLAPPING))]
        Episode.objects.bulk_create(
            Episode(patient=patient, onset=at, alarm_at=at, end=at + timedelta(seconds=3))
            for at in starts
        )
        with (
            timed(f"command, with {len(starts):,} rows on detected events"),
            lock_watched(patient.pk),
        ):
            command(stack.folder / "diary.csv")
        with timed("undoing that"), lock_watched(patient.pk):
            command("--undo", patient.diary_imports.get().pk)
        for name, content in files(100_000).items():
            (path := stack.folder / name).write_bytes(content)
            with timed(f"{name}: command refuses 100,000 rows"):
                assert command(path) == 1


if __name__ == "__main__":
    main()
