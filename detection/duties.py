"""What the watchdog does for this app when Celery does not."""

from functools import partial

from core import work
from detection.jobs import runner
from detection.pipeline import loop
from detection.tuning import setups

setups.Choices().running()  # loads the usual detectors, for the children that the watchdog forks

DUTIES = [
    # In short turns, so that the watchdog sees that its child is alive.
    work.DueWork("detection.detect", loop.due_since, partial(loop.drain, 1)),
    work.DueWork("jobs.run", runner.due_since, runner.run_due),
]
