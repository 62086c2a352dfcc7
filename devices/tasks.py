"""What the watchdog does for devices."""

from core.work import Chore
from devices.storage import partitions, refusals, vacuum

DUTIES = [
    Chore("partitions", 3600, partitions.create_ahead),
    Chore("retention", 3600, partitions.drop_expired),
    Chore("refusals", 3600, refusals.trim),
    Chore("vacuum", 5, vacuum.QueueCleaner().run),
]
