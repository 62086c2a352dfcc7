"""Keeps the doses of one medicine from overlapping."""

from datetime import date, timedelta
from itertools import pairwise
from typing import Any

from patients import audit, rows
from patients.models import Medicine

_DAY = timedelta(days=1)


def end_other_doses(medicine: Medicine, user: Any, old: dict[str, Any] | None = None) -> list[str]:
    """End each dose where the next begins, once one is added or moved. Says what was ended.

    ``old`` holds the values that an edit of ``medicine`` has just replaced.
    """
    if old is not None and not old.keys() & {"name", "starts"}:
        return []
    old_start = (old or {}).get("starts", medicine.starts)
    with rows.editing(medicine.patient_id):
        said = _replace_same_day(medicine, user) if old is None else []
        for dose, following in pairwise(medicine.doses()):
            # Earlier releases stored doses that start on one day. The first keeps only that day.
            last_day = max(dose.starts, following.starts - _DAY)
            overlaps = (dose.ends or date.max) > last_day
            # An end that was set by the old start follows its correction.
            follows = following == medicine and dose.ends and old_start - dose.ends == _DAY
            if (overlaps or follows) and dose.ends != last_day:
                subject = f"{audit.name_of(dose)}: ended by the next dose"
                audit.record(user, dose.patient_id, "change", subject, {"ends": dose.ends})
                Medicine.objects.filter(pk=dose.pk).update(ends=last_day)
                said.append(f"{dose} now ends on {last_day:%d %b %Y}, for the next dose.")
        medicine.refresh_from_db(fields=["ends"])
    return said


def _replace_same_day(new: Medicine, user: Any) -> list[str]:
    """Delete a dose that a new one leaves with no day of its own."""
    said = []
    for dose in new.doses():
        if dose.starts == new.starts and dose.pk < new.pk:
            subject = f"{audit.name_of(dose)}: replaced by a dose that starts on the same day"
            audit.record(user, dose.patient_id, "change", subject, audit.values_of(dose))
            dose.delete()
            said.append(
                f"{new} replaces {dose}, which started on the same day. "
                "If both are taken, write them as one dose."
            )
    return said
