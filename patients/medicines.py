"""Ends a medicine's old dose where its new one begins."""

from datetime import date, timedelta
from typing import Any

from patients import audit, rows
from patients.models import Medicine

_DAY = timedelta(days=1)


def end_other_doses(medicine: Medicine, user: Any, old: dict[str, Any] | None = None) -> list[str]:
    """End each dose where the next begins, once one is added or moved. Says what was ended.

    ``old`` holds the values that an edit of ``medicine`` has just replaced. Doses that start on one
    day do not end each other, since they may be the morning's and the evening's.
    """
    if old is not None and not old.keys() & {"name", "starts"}:
        return []
    old_start = (old or {}).get("starts", medicine.starts)
    with rows.editing(medicine.patient_id):
        doses, said = _doses_of(medicine), []
        for dose in doses:
            if dose.starts == medicine.starts and dose.pk < medicine.pk:
                said.append(
                    f"{medicine} starts on the same day as {dose}, so both count as taken. "
                    "If one replaces the other, delete that one."
                )
            following = next((each for each in doses if each.starts > dose.starts), None)
            if following is None:
                continue
            last_day = following.starts - _DAY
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


def _doses_of(medicine: Medicine) -> list[Medicine]:
    """The patient's doses of a medicine, oldest first, whatever the case or spacing of its name."""
    own, name = Medicine.objects.filter(patient=medicine.patient_id), medicine.name.casefold()
    return [dose for dose in own if dose.name.casefold().split() == name.split()]
