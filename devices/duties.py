"""What the watchdog does for devices."""

from devices import partitions, refusals, vacuum
from patients.work import Chore

DUTIES = [
    Chore("partitions", 3600, partitions.create_ahead),
    Chore("retention", 3600, partitions.drop_expired),
    Chore("refusals", 3600, refusals.trim),
    Chore("vacuum", 5, vacuum.QueueCleaner().run),
]
