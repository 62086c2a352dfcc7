"""What is left to do before a newly enrolled group is protected."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from alerts.duty import rota
from alerts.models import Staff
from patients.models import Group, Patient

_WEEK = timedelta(days=7)


@dataclass(frozen=True)
class Remaining:
    has_staff: bool
    #: Those who have not answered a test.
    untested: list[Staff]
    has_rota: bool
    #: The times in the coming week when someone should be on duty, and nobody is.
    gaps: list[rota.Period]


def of(group: Group, now: datetime) -> Remaining:
    staff = Staff.objects.filter(group=group, person__isnull=False).select_related("person")
    known = rota.of(group, now)
    empty = [each for each in known.periods(now, now + _WEEK) if not each.staff]
    return Remaining(
        has_staff=staff.exists(),
        untested=list(staff.filter(person__confirmed_at=None)),
        has_rota=bool(known.entries),
        gaps=[each for each in empty if _matters(group, each)],
    )


def _matters(group: Group, gap: rota.Period) -> bool:
    if group.duty_hours != Group.DutyHours.NIGHT:
        return group.duty_hours == Group.DutyHours.ALWAYS
    # New residents all have the usual night.
    usual, last = Patient(time_zone=group.time_zone), gap.ends - timedelta(seconds=1)
    return usual.is_night(gap.starts) or usual.last_time(usual.night_starts, last) >= gap.starts
