"""Writing a row of a patient's record without undoing or repeating another request's work."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from django.db import transaction
from django.db.models import Model

from core.locks import Part, lock_patient
from patients import access

M = TypeVar("M", bound=Model)

#: The kinds of row of which two identical ones are always a mistake.
_NEVER_TWICE = {"contact", "daynote", "medicine", "place", "rescuedose"}


@contextmanager
def editing(patient_id: int) -> Iterator[None]:
    """A transaction in which no other form saves to this record. Read the rows inside it."""
    with transaction.atomic():
        lock_patient(patient_id, Part.RECORD)
        yield


def columns_of(row: Model) -> dict[str, Any]:
    """A copy of what a row holds now, for ``save_changes``. A deferred file stays unread."""
    names = (field.attname for field in row._meta.concrete_fields)
    return {name: copy.deepcopy(vars(row)[name]) for name in names if name in vars(row)}


def save_changes(row: Model, before: dict[str, Any]) -> None:
    """Write only the columns that differ from ``before``."""
    row.save(update_fields=[name for name, was in before.items() if getattr(row, name) != was])


def add_once(row: M) -> M:
    """Save a new row. If it repeats a stored one, it becomes that one instead."""
    model: Any = type(row)
    if model._meta.model_name not in _NEVER_TWICE:
        row.save()
        return row
    fields = [f.attname for f in row._meta.concrete_fields if f.editable and not f.primary_key]
    fields = [name for name in fields if name != "ends"]  # A medicine's next dose may have set it.
    with editing(access.patient_id_of(row, access.path_to_patient(model) or "") or 0):
        if same := model.objects.filter(**{name: getattr(row, name) for name in fields}).first():
            vars(row).update(columns_of(same))
            row._state.adding = False
        else:
            row.save()
    return row
