"""What the watchdog does across the apps."""

from core.work import PeriodicJob
from portal.tasks import forget_expired
from protection.checks import Checks

DUTIES = [
    PeriodicJob("protection", 5, Checks().run),
    PeriodicJob("expired logins", 3600, forget_expired),
]
