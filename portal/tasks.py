"""The periodic jobs: deleting what has expired, such as logins and drafts, and listing changes."""

from django.contrib.sessions.backends.db import SessionStore
from django.utils import timezone

from core.work import PeriodicJob
from detection.models import DiaryDraft
from patients import changes
from patients.models import Invitation
from portal import double_taps
from portal.accounts import recovery


def forget_expired() -> None:
    SessionStore.clear_expired()
    Invitation.objects.filter(expires_at__lte=timezone.now()).delete()
    recovery.forget_old_codes()
    DiaryDraft.objects.filter(created_at__lte=timezone.now() - DiaryDraft.KEPT).delete()
    double_taps.forget_old()


WATCHDOG_WORK = [
    PeriodicJob("expired logins", 3600, forget_expired),
    # A reader does this too. Without any, the triggers' notes would pile up.
    PeriodicJob("list of changes", 60, changes.settle),
]
