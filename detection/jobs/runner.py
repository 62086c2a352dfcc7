"""Queueing and running jobs. A worker leases a job's row, so another takes over if it dies."""

import logging
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from importlib import import_module
from typing import Any

from django.db import transaction
from django.db.models import Min, QuerySet
from django.utils import timezone

from biosignals import BadInput
from biosignals.detector import Progress
from core import leases, work
from core.transactions import brief_transaction, isolated
from detection.models import Job

log = logging.getLogger(__name__)

#: A function that saves what a job made and returns its result. It is called only if the lease
#: still holds.
Finish = Callable[[], dict[str, Any]]

_RUNNING = Job.State.RUNNING
_LEASE = timedelta(seconds=30)
_RENEW_SECONDS, _LONGEST_SECONDS = 5, 6 * 3600
_MOST_ATTEMPTS, _MOST_WAITING = 3, 20
# Each module has `run(job, progress) -> Finish`, and is imported only when a job needs it.
_MODULES = {
    "train": "training",
    "what_if": "what_if",
    "propose": "proposals",
    "upload": "uploads",
    "mark": "marks",
}


def start(patient_id: int, kind: str, user: Any, **arguments: Any) -> Job:
    """Queue a job, or return the same one if it is already waiting."""
    unfinished = Job.objects.filter(patient_id=patient_id, due_at__isnull=False)
    if same := unfinished.filter(kind=kind, arguments=arguments, state=Job.State.WAITING).first():
        return same
    if unfinished.count() >= _MOST_WAITING:
        raise BadInput(f"this patient already has {_MOST_WAITING} jobs waiting: let them finish")
    job = Job.objects.create(patient_id=patient_id, kind=kind, arguments=arguments, created_by=user)
    work.wake("jobs.run")
    return job


def run_due() -> None:
    """Run every job that is waiting, or whose worker has gone."""
    while job := Job.objects.filter(due_at__lte=timezone.now()).order_by("id").first():
        unclaimed = Job.objects.filter(pk=job.pk, attempts=job.attempts, due_at=job.due_at)
        job.attempts += 1
        if leases.take(unclaimed, _LEASE, attempts=job.attempts, state=_RUNNING, progress=0):
            with isolated(log, "Job %s failed", job.pk) as attempt:
                _run(job)
            if attempt.failed:
                _fail(job, "an error in Ictal: see its log")


def due_since(now: datetime) -> datetime | None:
    """When the oldest waiting job fell due. None while a job is running, since the rest queue."""
    if Job.objects.filter(due_at__gt=now, state=_RUNNING).exists():
        return None
    return Job.objects.filter(due_at__lte=now).aggregate(since=Min("due_at"))["since"]


def part_of(progress: Progress, first: float, last: float) -> Progress:
    """The progress of a step that takes the whole from ``first`` to ``last``."""
    return lambda share: progress(first + (last - first) * share)


def _if_ours(job: Job) -> QuerySet[Job]:
    """The job's row, unless another worker has taken it over and so counted another attempt."""
    return Job.objects.filter(pk=job.pk, attempts=job.attempts, state=_RUNNING)


def _renew(jobs: list[Job]) -> None:
    for job in jobs:
        leases.take(_if_ours(job), _LEASE)


_leases = leases.Renewer(_renew, _RENEW_SECONDS, _LONGEST_SECONDS)


def _run(job: Job) -> None:
    reported = 0.0

    def progress(share: float) -> None:
        nonlocal reported
        if time.monotonic() - reported > 0.5:
            reported = time.monotonic()
            _if_ours(job).update(progress=share)

    try:
        if job.attempts > _MOST_ATTEMPTS:
            raise BadInput("its worker stopped each time, perhaps for want of memory")
        with _leases.holding(job):
            finish = import_module(f"detection.jobs.{_MODULES[job.kind]}").run(job, progress)
        # An upload may take long to save, but locks nothing that detection waits for.
        with transaction.atomic() if job.kind == Job.Kind.UPLOAD else brief_transaction():
            if _if_ours(job).update(state=Job.State.DONE, due_at=None, progress=1):
                Job.objects.filter(pk=job.pk).update(result=finish())
    except BadInput as error:
        _fail(job, str(error).replace("\0", ""))


def _fail(job: Job, error: str) -> None:
    _if_ours(job).update(state=Job.State.FAILED, due_at=None, error=error)
