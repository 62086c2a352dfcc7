"""Writing the audit trail."""

import re
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from django.core.files import File
from django.db.models import BinaryField, Model
from django.utils import timezone

from patients.access import Visitor
from patients.models import AuditEntry

#: Views of one page within this time are recorded once, since some pages refresh themselves.
_ONE_VIEW = timedelta(minutes=15)
#: The names of the fields whose values are never kept. A topic or a URL can be a password.
_SECRET = re.compile("secret|password|digest|token|topic|url")
HIDDEN = "(a secret)"
#: Fields that only follow from a change to another, which is recorded itself.
_DERIVED = {"diary_only_changes", "person", "groupmember_ptr"}
_NOTHING: tuple[Any, ...] = (None, "", [], {})
#: What people have entered that goes with a row when it is deleted.
_PARTS = {
    "episode": ("reviews", "rescue_doses"),
    "place": ("plans",),
    "plan": ("steps",),
}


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


def record_for_group(
    user: Visitor | None, group_id: int, subject: str, old: dict[str, Any] | None = None
) -> None:
    """Note a change to a group's staff, rota or plans."""
    who: dict[str, Any] = {"user_id": user.pk, "username": user.get_username()} if user else {}
    change = AuditEntry.Action.CHANGE
    AuditEntry.objects.create(
        group_id=group_id, action=change, subject=subject[:500], old=old or {}, **who
    )


def name_of(row: Model) -> str:
    return f"{row._meta.verbose_name} {row.pk}"


def values_of(row: Model) -> dict[str, Any]:
    """All that deleting a row would remove, as ``old`` for ``record``."""
    fields = (f for f in row._meta.concrete_fields if not f.primary_key and f.name != "patient")
    # Reading a file's bytes only to leave them out could take hundreds of megabytes.
    fields = (f for f in fields if not isinstance(f, BinaryField) and f.name not in _DERIVED)
    held = {f.name: _kept(f, getattr(row, f.attname)) for f in fields}
    return {name: value for name, value in (held | parts_of(row)).items() if value not in _NOTHING}


def parts_of(row: Model) -> dict[str, Any]:
    """The rows that belong to a row, such as a plan's steps, as they are stored."""
    found = {}
    for name in _PARTS.get(row._meta.model_name or "", ()):
        parts = getattr(row, name)
        found[name] = [values_of(part) for part in parts.order_by("pk")]
        for values in found[name]:
            del values[parts.field.name]
    return found


def replaced(row: Model, before: dict[str, Any]) -> dict[str, Any]:
    """Those of ``before``, from ``rows.columns_of``, that the row no longer holds."""
    fields = (
        f for f in row._meta.concrete_fields if f.attname in before and f.name not in _DERIVED
    )
    changed = (f for f in fields if getattr(row, f.attname) != before[f.attname])
    return {f.name: _kept(f, before[f.attname]) for f in changed}


def _kept(field: Any, value: Any) -> Any:
    if value in _NOTHING or isinstance(value, bool):
        return value
    if _SECRET.search(field.name) or isinstance(field, BinaryField):
        return HIDDEN
    # The other row may be gone when this is read. A patient's name must not outlast their record.
    if field.is_relation and field.name != "patient":
        return f"{field.related_model._base_manager.filter(pk=value).first()} ({value})"
    return value.name if isinstance(value, File) else value
