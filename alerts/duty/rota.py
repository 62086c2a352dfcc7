"""Who is on duty at a time, from the weekly rota and its overrides. Nothing is changed here."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from alerts.models import Override, RotaEntry
from patients.models import Group
from patients.monitoring import Span

_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Period:
    """A time in which the same staff are on duty. With no ``staff`` it is a gap."""

    starts: datetime
    ends: datetime
    staff: frozenset[int]


@dataclass(frozen=True)
class Rota:
    """A group's weekly entries, and those of its overrides that end after some time."""

    group: Group
    entries: list[RotaEntry]
    overrides: list[Override]

    def on_duty(self, at: datetime) -> frozenset[int]:
        return self.periods(at, at + timedelta(seconds=1))[0].staff

    def periods(self, start: datetime, end: datetime) -> list[Period]:
        """The whole time from ``start`` to ``end``, cut wherever someone comes or goes."""
        weekly = list(self._weekly(start, end))
        edges = {at for _, *span in weekly for at in span}
        edges |= {at for each in self.overrides for at in (each.starts, each.ends)}
        found: list[Period] = []
        for first, last in pairwise([start, *sorted(at for at in edges if start < at < end), end]):
            staff = {pk for pk, starts, ends in weekly if starts <= first < ends}
            # A later override wins, so that a duty can be handed on and handed back.
            for each in self.overrides:
                if each.starts <= first < each.ends:
                    staff = _overridden(staff, each)
            if found and found[-1].staff == staff:
                found[-1] = replace(found[-1], ends=last)
            else:
                found.append(Period(first, last, frozenset(staff)))
        return found

    def spans(self, start: datetime, end: datetime) -> dict[int, list[Span]]:
        """For each member of staff, the unbroken times on duty from ``start`` to ``end``."""
        found: dict[int, list[Span]] = defaultdict(list)
        for period in self.periods(start, end):
            for pk in sorted(period.staff):
                goes_on = found[pk] and found[pk][-1][1] == period.starts
                found[pk].append((found[pk].pop()[0] if goes_on else period.starts, period.ends))
        return dict(found)

    def _weekly(self, start: datetime, end: datetime) -> Iterator[tuple[int, datetime, datetime]]:
        # A time that a change of hour skips or repeats gives the same instant for the shift that
        # ends then and for the one that starts, so no gap opens between them.
        zone = self.group.zone
        day, last = start.astimezone(zone).date() - 2 * _DAY, end.astimezone(zone).date()
        while (day := day + _DAY) <= last:
            for entry in self.entries:
                if entry.weekday == day.weekday():
                    starts = datetime.combine(day, entry.starts, zone)
                    ends = datetime.combine(
                        day + _DAY * (entry.ends <= entry.starts), entry.ends, zone
                    )
                    yield entry.staff_id, starts.astimezone(UTC), ends.astimezone(UTC)


def _overridden(staff: set[int], override: Override) -> set[int]:
    going, coming = override.replaces_id, override.staff_id
    if going and override.only_their_hours and going not in staff:
        return staff
    return staff - {going} | ({coming} if coming else set())


def of(group: Group, since: datetime) -> Rota:
    return of_groups([group], since)[group.pk]


def of_groups(groups: Iterable[Group], since: datetime) -> dict[int, Rota]:
    """Each group's rota from a time onwards, in two queries however many there are."""
    found = {group.pk: Rota(group, [], []) for group in groups}
    for entry in RotaEntry.objects.filter(staff__group__in=found).select_related("staff"):
        found[entry.staff.group_id].entries.append(entry)
    for override in Override.objects.filter(group__in=found, ends__gt=since):
        found[override.group_id].overrides.append(override)
    return found
