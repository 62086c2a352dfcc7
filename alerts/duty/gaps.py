"""The fault of having nobody on duty, which is found early enough to be put right."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from django.db.models import Exists, OuterRef, Q, QuerySet

from alerts.duty import rota
from alerts.models import Override, RotaEntry, Step
from core import sql
from patients import away
from patients.faults import Finding
from patients.models import Fault, Group, Patient
from patients.monitoring import Span

#: A gap is told this long before it begins. One at night is told this long before the night,
#: while the staff are still awake.
WARNING = timedelta(hours=2)
#: A new group with no rota yet is being set up, so its staff are not told for this long.
_SET_UP = timedelta(minutes=15)
_MOST_NAMED = 7
_NOW = "Nobody is on duty, so alerts go to everyone."
#: A gap that is found to be under way is one that was told if it was due to begin this lately.
_LONGEST_UNCHECKED_MINUTES = 120
_PATIENT_FIELDS = ("group", "time_zone", "night_starts", "night_ends")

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
    told = Fault.objects.filter(kind=Fault.Kind.NO_DUTY, closed_at=None, noticed_at__isnull=False)
    known = dict(told.values_list("patient", "detail"))
    for patient in patients.filter(group__in=rotas).only(*_PATIENT_FIELDS):
        group = rotas[patient.group_id or 0].group
        spans = _hours_to_cover(group, patient, now)
        gaps = (_uncovered_from(each, spans) for each in ahead[group.pk] if not each.staff)
        if not (starts := [at for at in gaps if at]):
            continue
        detail = _detail(group, starts[:_MOST_NAMED], now)
        if patient.pk in known and _is_news(detail, known[patient.pk], group, now):
            # A gap that nobody was told of needs a notice of its own, and so a new fault.
            told.filter(patient=patient).update(clear_since=now, closed_at=now, all_clear_at=now)
        yield Finding(patient.pk, Fault.Kind.NO_DUTY, detail)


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
        ends = datetime.combine(day, patient.night_ends, patient.zone).astimezone(UTC)
        # The warning of a gap early in the morning would otherwise come in the night.
        spans.append((starts, ends + WARNING * (group.duty_hours == Group.DutyHours.ALWAYS)))
    return spans


def _uncovered_from(gap: rota.Period, spans: list[Span]) -> datetime | None:
    overlaps = ((max(gap.starts, starts), min(gap.ends, ends)) for starts, ends in spans)
    return min((starts for starts, ends in overlaps if starts < ends), default=None)


def _detail(group: Group, starts: list[datetime], now: datetime) -> str:
    first, *later = (f"{at.astimezone(group.zone):%H:%M}" for at in starts)
    if starts[0] <= now:
        opening = _NOW
    else:
        opening = f"Nobody is on duty from {first}, so alerts then go to everyone."
    return " ".join([opening, *(f"There is another gap from {at}." for at in later)])


def _is_news(detail: str, before: str, group: Group, now: datetime) -> bool:
    """Whether a fault's detail has a gap that it did not have a moment ago."""
    times, known = (set(re.findall(r"\d\d:\d\d", each)) for each in (detail, before))
    if detail.startswith(_NOW) and not before.startswith(_NOW):
        lately = (now - timedelta(minutes=each) for each in range(_LONGEST_UNCHECKED_MINUTES))
        if known.isdisjoint(f"{at.astimezone(group.zone):%H:%M}" for at in lately):
            return True
    return bool(times - known)
