"""What the watchdog does for devices."""

from core.work import PeriodicJob
from devices.storage import partitions, refusals, vacuum

DUTIES = [
    PeriodicJob("partitions", 3600, partitions.create_ahead),
    PeriodicJob("retention", 3600, partitions.drop_expired),
    PeriodicJob("refusals", 3600, refusals.trim),
    PeriodicJob("vacuum", 5, vacuum.QueueCleaner().run),
]
