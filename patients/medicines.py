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
        own = Medicine.objects.filter(patient=medicine.patient_id)
        doses = [each for each in own if _name(each) == _name(medicine)]
        said = []
        for dose, following in pairwise(doses):
            # Of two that start on one day, the one that was entered first has only that day.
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


def _name(medicine: Medicine) -> list[str]:
    return medicine.name.casefold().split()
