"""Writing the audit trail."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from django.utils import timezone

from patients.access import Visitor
from patients.models import AuditEntry

#: Views of one page within this time are recorded once, since some pages refresh themselves.
_ONE_VIEW = timedelta(minutes=15)


def record(
    user: Visitor | None,
    patient_id: int | None,
    action: str,
    subject: str,
    old: dict[str, Any] | None = None,
) -> None:
    """Note that ``user`` did ``action`` (view, change, export, erase) to a patient's record.

    ``old`` holds the values that a change replaced or removed.
    """
    record_many(user, [patient_id], action, subject, old)


def record_many(
    user: Visitor | None,
    patient_ids: Iterable[int | None],
    action: str,
    subject: str,
    old: dict[str, Any] | None = None,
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
    shared = {"user_id": user_id, "username": username, "action": action, "subject": subject}
    AuditEntry.objects.bulk_create(AuditEntry(patient_id=pk, old=old or {}, **shared) for pk in ids)
