"""What the watchdog does across the apps."""

from core.work import Chore
from portal.tasks import forget_expired
from protection.checks import Checks

DUTIES = [Chore("protection", 5, Checks().run), Chore("expired logins", 3600, forget_expired)]
