"""The periodic jobs that the watchdog runs for this app."""

from core.work import PeriodicJob
from devices.storage import deferred, joining, partitions, refusals

WATCHDOG_WORK = [
    PeriodicJob("partitions", 3600, partitions.create_ahead),
    PeriodicJob("retention", 3600, partitions.drop_expired),
    PeriodicJob("joining short windows", 60, joining.Joiner().run),
    PeriodicJob("refusals", 3600, refusals.trim),
    PeriodicJob("vacuum", 5, partitions.PendingVacuum().run),
    PeriodicJob("shrinking the table of deferred messages", 60, deferred.shrink),
]
