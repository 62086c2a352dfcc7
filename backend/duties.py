"""What the watchdog does across the apps."""

from backend.accounts.housekeeping import forget_expired
from backend.protection.checks import Checks
from core.work import Chore

DUTIES = [Chore("protection", 5, Checks().run), Chore("expired logins", 3600, forget_expired)]
