"""What the watchdog does for this app when Celery does not."""

from detection import pipeline
from patients import work

DUTIES = [work.Duty("detection.detect", pipeline.due_since, pipeline.drain)]
