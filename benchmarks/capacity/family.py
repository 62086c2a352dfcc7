"""The memory of one family's server, once it has been used for a seizure.

Django's models can be imported only once a stack is up, hence the imports inside the functions.
"""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import requests

from benchmarks.capacity import meter, signals
from benchmarks.capacity.load import Load, sending
from benchmarks.servers import MeasuredStack, whole_stack
from tests.servers import wait_for

_ONSET_SECONDS = 20
#: A browser opens this many connections. The rounds give every web worker each of the pages.
_AT_ONCE, _ROUNDS = 6, 20
#: After the pages, the server runs this long, in which every job that is not hourly has its turn.
_AFTERWARDS_SECONDS = 65
_LOGIN = {"username": "parent", "password": "only for this benchmark"}


def family() -> dict[str, Any]:
    """One family's server, after a seizure has been called, answered and looked at."""
    with whole_stack() as stack:
        from benchmarks.capacity.wearers import enrol

        load = Load(enrol(1), signals.wrist(), 3600, seizures={0: _ONSET_SECONDS})
        with sending(load, stack.mqtt_port):
            _answer_the_call(stack)
            _look_at_the_pages(stack)
            time.sleep(_AFTERWARDS_SECONDS)
            if problems := stack.status().problems:
                raise RuntimeError(f"the stack is not ready: {'; '.join(problems)}")
            return _memory(stack.processes)


def _answer_the_call(stack: MeasuredStack) -> None:
    from alerts.models import Response

    call = wait_for(stack.twilio.calls, seconds=120)[0]
    stack.twilio.press(call, "2")
    wait_for(Response.objects.exists, seconds=30)


def _look_at_the_pages(stack: MeasuredStack) -> None:
    from django.contrib.auth.models import User
    from django.urls import reverse

    from detection.models import Episode

    episode = Episode.objects.get()
    patient = episode.patient
    patient.team.create(user=User.objects.create_superuser(**_LOGIN))
    own = ("family-now", "family-history", "family-diary", "family-setup", "export-page")
    paths = [reverse(name, args=[patient.pk]) for name in own]
    paths += [
        reverse("watch-board"),
        reverse("family-episode", args=[patient.pk, episode.pk]),
        reverse("admin:index"),
        reverse("admin:patients_patient_seizures", args=[patient.pk]),
        reverse("admin:detection_episode_change", args=[episode.pk]),
        reverse("admin:detection_episode_traces", args=[episode.pk]),
    ]
    with requests.Session() as browser:
        login = stack.web + reverse("login")
        token = browser.get(login, timeout=60).cookies["csrftoken"]
        browser.post(login, _LOGIN | {"csrfmiddlewaretoken": token}, timeout=60)

    def load(path: str) -> None:
        options = {"cookies": browser.cookies, "allow_redirects": False, "timeout": 60}
        if (status := requests.get(stack.web + path, **options).status_code) != 200:
            raise RuntimeError(f"{path} was answered with {status}")

    with ThreadPoolExecutor(_AT_ONCE) as threads:
        list(threads.map(load, paths * _ROUNDS))


def _memory(processes: dict[str, psutil.Process]) -> dict[str, Any]:
    """Each process is counted with those of its descendants that have no name of their own."""
    from django.db import connection

    connection.close()  # This process's own connection is no part of the server.
    names = {process.pid: name for name, process in processes.items()}
    each, anonymous = dict.fromkeys(processes, 0), 0
    for process in (processes["up"], *processes["up"].children(recursive=True)):
        with suppress(psutil.NoSuchProcess, FileNotFoundError):
            name = next(names[p.pid] for p in (process, *process.parents()) if p.pid in names)
            each[name] += process.memory_full_info().pss
            anonymous += _not_from_files(process)
    return {
        "MB": meter.megabytes(processes),
        "MB that is not programs and libraries": round(anonymous / 1e6),
        "MB of each process": {name: round(size / 1e6) for name, size in each.items()},
    }


def _not_from_files(process: psutil.Process) -> int:
    """The bytes that no other program on the machine can share, and so make look smaller."""
    sizes = Path(f"/proc/{process.pid}/smaps_rollup").read_text()
    return 1024 * sum(map(int, re.findall(r"^Pss_(?:Anon|Shmem): +(\d+)", sizes, re.M)))
