"""Writing the audit trail."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from django.utils import timezone

from patients.access import Visitor
from patients.models import AuditEntry

#: Views of one page within this time are recorded once, since some pages refresh themselves.
_ONE_VIEW = timedelta(minutes=15)


def record(user: Visitor | None, patient_id: int | None, action: str, subject: str) -> None:
    """Note that ``user`` did ``action`` (view, change, export, erase) to a patient's record."""
    record_many(user, [patient_id], action, subject)


def record_many(
    user: Visitor | None, patient_ids: Iterable[int | None], action: str, subject: str
) -> None:
    """Record one action for several patients, such as all those in a list."""
    user_id: Any = user.pk if user else None
    username = user.get_username() if user else ""
    subject, ids = subject[:500], set(patient_ids)
    if action == AuditEntry.Action.VIEW and ids:
        recent = AuditEntry.objects.filter(
            user=user_id, action=action, subject=subject, at__gt=timezone.now() - _ONE_VIEW
        )
        ids -= set(recent.order_by().values_list("patient_id", flat=True))
    AuditEntry.objects.bulk_create(
        AuditEntry(
            user_id=user_id, username=username, patient_id=pk, action=action, subject=subject
        )
        for pk in ids
    )
