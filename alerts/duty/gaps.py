"""The fault of having nobody on duty, which is found early enough to be put right."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from django.db.models import Exists, OuterRef, Q, QuerySet

from alerts.duty import rota
from alerts.duty.rota import Span
from alerts.models import Override, RotaEntry, Step
from core import sql
from patients import away
from patients.faults import Finding
from patients.models import Fault, Group, Patient

#: A gap is told this long before it begins. One at night is told this long before the night,
#: while the staff are still awake.
WARNING = timedelta(hours=2)
#: A new group with no rota yet is being set up, so its staff are not told for this long.
_SET_UP = timedelta(minutes=15)

_covered = Group.objects.exclude(duty_hours=Group.DutyHours.NEVER)
_has_groups = sql.has_rows(_covered)


def findings(now: datetime) -> Iterator[Finding]:
    """The patients whose plans count on someone being on duty, when nobody is or will be."""
    if not _has_groups():
        return
    own_plan = Q(plan__patient=OuterRef("pk")) | Q(plan__group=OuterRef("group"))
    counts_on_it = Exists(Step.objects.filter(own_plan, whom=Step.Whom.ON_DUTY))
    patients = Patient.objects.filter(counts_on_it, group__in=_covered, diary_only=False)
    patients = patients.exclude(pk__in=away.in_force(now).values("patient"))
    rotas = rota.of_groups(_covered.all(), now)
    ahead = {pk: each.periods(now, now + timedelta(days=1) + WARNING) for pk, each in rotas.items()}
    for patient in patients.filter(group__in=rotas).only(
        "group", "time_zone", "night_starts", "night_ends"
    ):
        group = rotas[patient.group_id or 0].group
        uncovered = (
            max(period.starts, starts)
            for period in ahead[group.pk]
            for starts, ends in _hours_to_cover(group, patient, now)
            if not period.staff and max(period.starts, starts) < min(period.ends, ends)
        )
        if at := min(uncovered, default=None):
            yield Finding(patient.pk, Fault.Kind.NO_DUTY, _detail(group, at, now))


def being_set_up(now: datetime) -> QuerySet[Group]:
    entries = RotaEntry.objects.filter(staff__group=OuterRef("pk"))
    overrides = Override.objects.filter(group=OuterRef("pk"))
    return Group.objects.filter(~Exists(entries), ~Exists(overrides), created_at__gt=now - _SET_UP)


def _hours_to_cover(group: Group, patient: Patient, now: datetime) -> list[Span]:
    spans = [(now, now + WARNING)] if group.duty_hours == Group.DutyHours.ALWAYS else []
    if patient.night_starts == patient.night_ends:
        return spans
    for starts in {patient.last_time(patient.night_starts, at) for at in (now, now + WARNING)}:
        day = patient.local(starts).date() + timedelta(patient.night_ends < patient.night_starts)
        spans.append(
            (starts, datetime.combine(day, patient.night_ends, patient.zone).astimezone(UTC))
        )
    return spans


def _detail(group: Group, at: datetime, now: datetime) -> str:
    if at <= now:
        return "Nobody is on duty, so alerts go to everyone."
    return (
        f"Nobody is on duty from {at.astimezone(group.zone):%H:%M}, so alerts then go to everyone."
    )
