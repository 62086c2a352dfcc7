"""What the watchdog does for this app when Celery does not."""

from functools import partial

from core import work
from detection import jobs, pipeline, setups

setups.Choices().running()  # loads the usual detectors, for the children that the watchdog forks

DUTIES = [
    # In short turns, so that the watchdog sees that its child is alive.
    work.Duty("detection.detect", pipeline.due_since, partial(pipeline.drain, 1)),
    work.Duty("jobs.run", jobs.due_since, jobs.run_due),
]
