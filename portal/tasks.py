"""The periodic job that the watchdog runs for logins and invitations."""

from django.contrib.sessions.backends.db import SessionStore
from django.utils import timezone

from core.work import PeriodicJob
from patients.models import Invitation
from portal.accounts import recovery


def forget_expired() -> None:
    SessionStore.clear_expired()
    Invitation.objects.filter(expires_at__lte=timezone.now()).delete()
    recovery.forget_old_codes()


WATCHDOG_WORK = [PeriodicJob("expired logins", 3600, forget_expired)]
