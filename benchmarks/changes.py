"""What noting changes adds to a diary's import: ``python -m benchmarks.changes [ROWS]``.

Imports with and without the triggers take turns. The triggers run in Postgres, so its processor
time shows their cost even on a busy machine.
"""

import io
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median

import psutil

from benchmarks import diaries, servers

_ROUNDS = 3


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    with servers.servers_only() as stack:
        from django.contrib.auth.models import User
        from django.core.management import call_command
        from django.test import Client

        from core import sql
        from patients import changes
        from patients.models import Patient

        postgres = psutil.Process(sql.run("SELECT pg_backend_pid()", {})[0][0])
        figures = defaultdict(list)

        @contextmanager
        def timed(name: str) -> Iterator[None]:
            began, used = time.perf_counter(), sum(postgres.cpu_times()[:2])
            yield
            spent = sum(postgres.cpu_times()[:2]) - used
            figures[name].append((time.perf_counter() - began, spent))

        (path := stack.folder / "diary.csv").write_bytes(diaries.files(count)["diary.csv"])
        tables = sql.run(
            "SELECT tgrelid::regclass::text FROM pg_trigger WHERE tgname = 'note_change'", {}
        )
        for number, switch in enumerate(["DISABLE", "ENABLE"] * _ROUNDS):
            for (table,) in tables:
                sql.run(f"ALTER TABLE {table} {switch} TRIGGER USER", {})
            patient = Patient.objects.create(name=f"Ama {number}")
            with timed(f"import, triggers {switch.lower()}d"):
                call_command("importdiary", patient.name, str(path), stdout=io.StringIO())
            assert patient.episodes.count() == count
            if switch == "ENABLE":
                with timed("listing its changes"):
                    changes.settle()
                client, user = Client(HTTP_HOST="localhost"), User.objects.create(username=number)
                patient.team.create(user=user)
                client.force_login(user)
                client.get("/api/v1/changes/?page_size=1")
                with timed("a page of 1,000 changes"):
                    assert client.get("/api/v1/changes/?page_size=1000").status_code == 200
        print(f"{'s':>6} {'Postgres CPU s':>15}  {count:,} rows, median of {_ROUNDS}")
        for name, runs in figures.items():
            elapsed, spent = map(median, zip(*runs, strict=True))
            print(f"{elapsed:6.2f} {spent:15.2f}  {name}")


if __name__ == "__main__":
    main()
