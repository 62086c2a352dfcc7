"""The periodic job that deletes expired logins, invitations, sent forms and diary drafts."""

from django.contrib.sessions.backends.db import SessionStore
from django.utils import timezone

from core.work import PeriodicJob
from detection.models import DiaryDraft
from patients.models import Invitation
from portal import double_taps
from portal.accounts import recovery


def forget_expired() -> None:
    SessionStore.clear_expired()
    Invitation.objects.filter(expires_at__lte=timezone.now()).delete()
    recovery.forget_old_codes()
    DiaryDraft.objects.filter(created_at__lte=timezone.now() - DiaryDraft.KEPT).delete()
    double_taps.forget_old()


WATCHDOG_WORK = [PeriodicJob("expired logins", 3600, forget_expired)]
