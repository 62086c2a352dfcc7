"""`ictal worker QUEUE`: run a Celery worker."""

import os
import socket
import time
from argparse import ArgumentParser
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from celery.signals import task_postrun, task_prerun, worker_ready
from django.db import close_old_connections

from alerts import rehearsal
from backend.celery import app
from core import sign_of_life, work
from core.ready_file import report_ready
from detection.pipeline import loop
from operations.management.base import IctalCommand
from operations.standby import Standby
from operations.watchdog import every_job

#: With too little processor time, detection gives way to ingest and alerts, because it takes
#: convulsing wearers first and the broker cannot. Training and uploads give way to everything.
_NICENESS = {"detect": 5, "alert": 0, "jobs": 15}


class Command(IctalCommand):
    help = "Run one Celery worker. Start more, here or elsewhere, to share a queue's load."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("queue", choices=list(_NICENESS))

    def handle(self, *args: Any, queue: str, **options: Any) -> None:
        _give_way(_NICENESS[queue])
        os.environ["CELERY_SKIP_CHECKS"] = "1"  # Django's checks would import every page.
        app.conf.update(
            worker_enable_remote_control=False,
            # Otherwise Celery opens a new Postgres connection for each task.
            CELERY_DB_REUSE_MAX=1_000_000,
        )
        task_prerun.connect(lambda **_: close_old_connections(), weak=False)
        task_postrun.connect(lambda **_: sign_of_life.give(), weak=False)
        worker_ready.connect(_begin, weak=False)
        if queue == "alert":
            worker_ready.connect(lambda **_: rehearsal.request(), weak=False)
            # This starts at once, because the worker is not ready for as long as Redis is away.
            Standby(every_job()).start()
        if queue == "detect":
            worker_ready.connect(lambda **_: work.collect_garbage_seldom(), weak=False)
            worker_ready.connect(_save_idle_wearers, weak=False)
        # Workers never talk to each other, and a pool of one is the smallest and quickest to start.
        worker = app.Worker(
            hostname=f"{queue}-{os.getpid()}@{socket.gethostname()}",
            queues=[queue],
            pool_cls="solo",
            loglevel="WARNING",
            quiet=True,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        worker.start()
        raise SystemExit(worker.exitcode)


def _give_way(niceness: int) -> None:
    os.nice(niceness)
    # Linux may share the processor among sessions first, and `ictal up` starts each in its own.
    if not (niceness and _is_alone_in_session()):
        return
    with suppress(OSError):
        # The whole machine may make only ten such changes a second, and workers start together.
        for _ in range(10):
            with suppress(BlockingIOError):
                Path("/proc/self/autogroup").write_text(str(niceness))
                return
            time.sleep(0.1)


def _is_alone_in_session() -> bool:
    """A worker that a script ran with `exec` leads the session of all else that it started."""
    own = os.getpid()
    for pid in psutil.pids():
        with suppress(OSError):
            if pid != own and os.getsid(pid) == own:
                return False
    return os.getsid(0) == own


def _begin(sender: Any, **_: Any) -> None:
    report_ready()
    # The consumer's timer runs in the loop that takes tasks, and so stops if that loop hangs.
    sender.timer.call_repeatedly(sign_of_life.EVERY_SECONDS, sign_of_life.give)


def _save_idle_wearers(sender: Any, **_: Any) -> None:
    sender.timer.call_repeatedly(2, loop.save_idle)
