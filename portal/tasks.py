"""Housekeeping for the watchdog."""

from django.contrib.sessions.backends.db import SessionStore
from django.utils import timezone

from patients.models import Invitation


def forget_expired() -> None:
    SessionStore.clear_expired()
    Invitation.objects.filter(expires_at__lte=timezone.now()).delete()
