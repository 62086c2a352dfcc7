"""What the watchdog does for devices."""

from devices import partitions, retention
from patients.work import Chore

DUTIES = [
    Chore("partitions", 3600, partitions.create_ahead),
    Chore("retention", 3600, retention.sweep),
]
