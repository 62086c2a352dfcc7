"""The `detect` and `jobs` workers' Celery tasks, and the same work as the watchdog knows it."""

from functools import partial

from celery import shared_task

from core.work import DueWork
from detection.jobs import runner
from detection.pipeline import loop
from detection.tuning.setups import Choices

detect = shared_task(name="detection.detect")(loop.detect)
run_jobs = shared_task(name="jobs.run")(runner.run_due)

WATCHDOG_WORK = [
    # The watchdog's child works for one second at a time, so that it can show that it is alive.
    DueWork("detection.detect", loop.due_since, partial(loop.drain, 1), Choices().running),
    DueWork("jobs.run", runner.due_since, runner.run_due),
]
