"""What the watchdog does across the apps."""

from backend.protection.checks import Checks
from patients.work import Chore

DUTIES = [Chore("protection", 5, Checks().run)]
