"""Who is on duty now and next, as the board, the group's page and the API show it."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

from django.db.models import Q

from alerts.duty import overrides, rota, shifts
from alerts.models import Staff
from patients import access
from patients.models import Group, Role

_WEEK = timedelta(days=7)


@dataclass(frozen=True)
class OnDuty:
    staff: Staff
    until: datetime
    #: When a takeover from them would end, if no other time is given.
    usual_end: datetime
    is_all_week: bool


@dataclass(frozen=True)
class Period:
    starts: datetime
    ends: datetime
    staff: list[Staff]


@dataclass(frozen=True)
class Duty:
    """One group's duty, as one user sees it."""

    group: Group
    staff: list[Staff]
    #: The user's own place on the staff, if they can be on duty.
    me: Staff | None
    on_duty: list[OnDuty]
    #: When a duty that is taken from nobody would end.
    usual_end: datetime
    known: rota.Rota
    now: datetime

    @cached_property
    def week(self) -> list[Period]:
        """The coming week. The board refreshes often and does not show it, so it is on demand."""
        staff = {each.pk: each for each in self.staff}
        return [
            Period(each.starts, each.ends, [staff[pk] for pk in sorted(each.staff & staff.keys())])
            for each in self.known.periods(self.now, self.now + _WEEK)
        ]

    @property
    def is_mine(self) -> bool:
        return any(each.staff == self.me for each in self.on_duty)

    @property
    def off_duty(self) -> list[Staff]:
        working = [each.staff for each in self.on_duty]
        return [each for each in self.staff if each.person_id and each not in working]


def of(group: Group, user: Any, now: datetime) -> Duty:
    return of_groups([group], user, now)[0]


def for_board(group_ids: Collection[int | None], user: Any, now: datetime) -> list[Duty]:
    """For those of these groups in which the user takes turns. With none, it costs nothing."""
    if not (ids := set(group_ids) - {None}):
        return []
    # A doctor or an administrator may manage hundreds of households, and is on duty in none.
    at_home = Q(is_household=True, patients__team__user=user, patients__team__role=Role.FAMILY)
    own = Group.objects.filter(Q(members__user=user) | at_home, pk__in=ids)
    return of_groups(list(access.visible_groups(user, carers=True).filter(pk__in=own)), user, now)


def of_groups(groups: list[Group], user: Any, now: datetime) -> list[Duty]:
    everyone = Staff.objects.filter(group__in=groups).select_related("person", "user").in_bulk()
    return [_duty(each, everyone, user, now) for each in rota.of_groups(groups, now).values()]


def _duty(known: rota.Rota, everyone: dict[int, Staff], user: Any, now: datetime) -> Duty:
    staff = {pk: each for pk, each in everyone.items() if each.group_id == known.group.pk}
    spans = known.spans(now, now + shifts.AHEAD)
    return Duty(
        group=known.group,
        staff=list(staff.values()),
        me=next((s for s in staff.values() if s.user_id == user.pk and s.person_id), None),
        on_duty=[
            OnDuty(staff[pk], ends, overrides.usual_end(known, [pk], now), ends > now + _WEEK)
            for pk, ((starts, ends), *_) in sorted(spans.items())
            if starts == now and pk in staff
        ],
        usual_end=overrides.usual_end(known, [], now),
        known=known,
        now=now,
    )
