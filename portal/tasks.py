"""The periodic job that the watchdog runs for logins, invitations and sent forms."""

from django.contrib.sessions.backends.db import SessionStore
from django.utils import timezone

from core.work import PeriodicJob
from patients.models import Invitation
from portal import double_taps
from portal.accounts import recovery


def forget_expired() -> None:
    SessionStore.clear_expired()
    Invitation.objects.filter(expires_at__lte=timezone.now()).delete()
    recovery.forget_old_codes()
    double_taps.forget_old()


WATCHDOG_WORK = [PeriodicJob("expired logins", 3600, forget_expired)]
