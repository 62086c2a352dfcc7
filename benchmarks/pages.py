"""How fast each page answers in a large clinic: ``python -m benchmarks.pages [--only TEXT]``.

Requests go through Django's whole stack, in this process, to a real Postgres. Each page is
fetched once to warm it, and then five times. The exit status is 1 if a median is over the target.
"""

import argparse
import gc
import sys
import time
from statistics import median
from typing import Any

import psutil

from benchmarks import servers

TARGET_MS = 300
_REPEATS = 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=1000)
    parser.add_argument("--only", action="append", help="only the addresses that contain this")
    options = parser.parse_args()
    with servers.servers_only():
        from django.test import Client

        from benchmarks import clinic

        doctor, episode = clinic.build(options.patients)
        client = Client(HTTP_HOST="localhost", HTTP_ACCEPT_ENCODING="gzip")
        client.force_login(doctor)
        client.get("/account/")
        gc.collect()
        gc.freeze()  # as `ictal web` does once it has loaded
        print(f"{'ms':>6} {'CPU ms':>7} {'queries':>8} {'kB':>6}  page")
        medians = {}
        for path in addresses(doctor, episode):
            if any(text in path for text in options.only or [""]):
                clinic.keep_alive()
                wall, cpu, queries, size = measure(client, path)
                print(f"{wall:6.0f} {cpu:7.0f} {queries:8} {size / 1000:6.0f}  {path}", flush=True)
                medians[path] = wall
    slow = [path for path, ms in medians.items() if ms > TARGET_MS]
    print(f"{len(slow)} of {len(medians)} pages took over {TARGET_MS} ms.")
    sys.exit(bool(slow))


def addresses(doctor: Any, episode: Any) -> list[str]:
    """The doctor's pages, every admin list that a doctor may open, and the family's pages."""
    from django.contrib import admin
    from django.http import HttpRequest
    from django.urls import reverse

    from detection.models import Episode

    request = HttpRequest()
    request.user = doctor
    patient = episode.patient_id
    record = f"/admin/patients/patient/{patient}"
    clip = f"/admin/detection/episode/{episode.pk}"
    lists = [
        reverse(f"admin:{model._meta.app_label}_{model._meta.model_name}_changelist")
        for model, page in admin.site._registry.items()
        if page.has_view_permission(request)
    ]
    family = ["", "where/", "history/", "diary/", f"episodes/{episode.pk}/", "setup/"]
    family += ["days/new/", "diary/import/"]
    entry = Episode.objects.filter(diary_import__isnull=False).latest("onset")
    diarist = entry.patient_id
    five_years = f"?first={episode.onset.year - 4}-01-01"
    figures = [
        f"/api/v1/patients/{pk}/{page}{days}"
        for pk in (patient, diarist)
        for page in ("report.pdf", "history/")
        for days in ("", five_years)
    ]
    return [
        "/admin/",
        *(f"{record}/{page}" for page in ("change/", "seizures/", "seizures/?months=60")),
        "/admin/patients/patient/add/",
        f"{clip}/change/?queue=all",
        f"{clip}/traces/",
        f"{clip}/traces/?start=-3&end=7&low=0.5&high=70&notch=50",
        f"/admin/detection/episode/?patient__id__exact={patient}",
        f"/admin/alerts/alert/{episode.alerts.get().pk}/change/",
        f"/admin/detection/patientdetectors/{patient}/change/",
        *sorted(lists),
        "/watch/",
        *(f"/patient/{patient}/{page}" for page in family),
        f"/team/{patient}/",
        "/account/",
        f"/exports/{patient}/",
        *(f"/admin/patients/patient/{diarist}/seizures/?months={months}" for months in (12, 60)),
        f"/admin/patients/patient/{diarist}/change/",
        f"/admin/detection/episode/?patient__id__exact={diarist}",
        *(f"/patient/{diarist}/{page}" for page in ("", "history/", "diary/import/")),
        f"/patient/{diarist}/episodes/{entry.pk}/correct/",
        *figures,
    ]


def measure(client: Any, path: str) -> tuple[float, float, int, int]:
    """Median milliseconds, mean CPU milliseconds with Postgres's, queries, and bytes."""
    from django.db import connection
    from django.test.utils import CaptureQueriesContext

    def fetch() -> int:
        answer = client.get(path)
        if answer.status_code != 200:
            raise SystemExit(f"{path} answered {answer.status_code}")
        return len(answer.getvalue())

    with CaptureQueriesContext(connection) as captured:
        size = fetch()
    queries, times = len(captured), []
    postgres = psutil.Process(connection.connection.info.backend_pid)
    spent = time.process_time() + servers.cpu(postgres)
    for _ in range(_REPEATS):
        began = time.perf_counter()
        fetch()
        times.append(time.perf_counter() - began)
    spent = time.process_time() + servers.cpu(postgres) - spent
    return median(times) * 1000, spent / _REPEATS * 1000, queries, size


if __name__ == "__main__":
    main()
