"""Taking over and handing over. Each change has an end, after which the rota holds again."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any

from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.utils import dateformat

from alerts.delivery import outbox
from alerts.duty import rota, shifts
from alerts.models import Alert, Override, Staff
from core.locks import Part, patient_lock
from patients import access, audit
from patients.models import Group

#: With no end given, a duty that is taken from someone lasts at most the first of these, and one
#: that is taken from nobody at most the second.
_LONGEST_TAKEN, _LONGEST_NEW = timedelta(hours=24), timedelta(hours=12)
_NOBODY: Any = [None]


def usual_end(known: rota.Rota, relieved: Collection[int], now: datetime) -> datetime:
    """When the duty of those who are relieved would have ended, or else the present period."""
    spans = known.spans(now, now + _LONGEST_TAKEN)
    ends = [spans[pk][0][1] for pk in relieved if pk in spans and spans[pk][0][0] == now]
    return max(ends) if ends else known.periods(now, now + _LONGEST_NEW)[0].ends


def put_on_duty(
    user: Any, staff: Staff, relieved: Collection[Staff] | None, until: datetime | None = None
) -> datetime:
    """Put someone on duty from now, in place of `relieved`, or with None of all who are on duty.

    Returns when they then go off duty. A repeat changes nothing.
    """
    group = staff.group
    with shifts.changing(group) as now:
        known = rota.of(group, now)
        on_duty = known.on_duty(now)
        if relieved is None:
            relieved = list(Staff.objects.filter(pk__in=on_duty - {staff.pk}))
        for each in [*relieved] or _NOBODY:
            _require(user, group, staff, each)
        going = [each for each in relieved if each.pk in on_duty]
        if staff.pk in on_duty and not going and until is None:
            return _end_of_shift(known, staff, now)
        is_giving = staff.user_id != user.pk and not access.manages(user, group)
        if relieved and not going and (is_giving or staff.pk not in on_duty):
            raise ValidationError(f"{next(iter(relieved))} is no longer on duty. Nothing changed.")
        until = until or usual_end(known, [each.pk for each in going], now)
        if is_giving and until > _end_of_shift(known, going[0], now):
            raise ValidationError("You can hand over only until your own shift ends.")
        period = {"starts": now, "ends": until, "only_their_hours": False}
        for each in going or _NOBODY:
            _save(user, Override(group=group, staff=staff, replaces=each, **period))
        if staff.user_id != user.pk and _end_of_shift(known, staff, now) < until:
            transaction.on_commit(lambda: _tell(staff, user, now, until), robust=True)
        return _end_of_shift(rota.of(group, now), staff, now)


def _end_of_shift(known: rota.Rota, staff: Staff, now: datetime) -> datetime:
    """When someone goes off duty, which is now if they are not on it."""
    starts, ends = known.spans(now, now + shifts.AHEAD).get(staff.pk, [(now, now)])[0]
    return ends if starts == now else now


def add(user: Any, override: Override) -> Override:
    """Save a change to the rota that is agreed beforehand. It never changes the past."""
    group, staff = override.group, override.staff
    # A carer's own duty is all that they have to give.
    _require(user, group, staff, override.replaces if override.only_their_hours else None)
    with shifts.changing(group) as now:
        if override.ends <= now:
            raise ValidationError("That time is already over.")
        override.starts = max(override.starts or now, now)
        with _telling_of_new_hours(staff, user, override.starts, override.ends):
            _save(user, override)
    return override


def end(user: Any, override: Override) -> None:
    """End an override now, or drop it if it has yet to begin. Whoever gets it back is told."""
    group = override.group
    if not access.manages(user, group):
        raise PermissionDenied("Only a manager can end this. A carer can hand the duty back.")
    with shifts.changing(group) as now:
        unended = Override.objects.filter(pk=override.pk, ends__gt=now)
        if not unended.exists():
            return
        audit.record_for_group(user, group.pk, f"ended: {override}", {"ends": override.ends})
        with _telling_of_new_hours(
            override.replaces, user, max(now, override.starts), override.ends
        ):
            unended.filter(starts__gte=now).delete()
            unended.update(ends=now)


def _require(user: Any, group: Group, coming: Staff | None, going: Staff | None) -> None:
    """A carer can take a duty, or give their own to someone. Only a manager can leave a gap."""
    is_own = any(each and each.user_id == user.pk for each in (coming, going))
    if not ((is_own and coming) or access.manages(user, group)):
        raise PermissionDenied("A carer can only take over, or hand over their own duty.")


def _save(user: Any, override: Override) -> None:
    override.clean()
    override.save()
    zone = override.group.zone
    starts, ends = (
        dateformat.format(at.astimezone(zone), "j M H:i") for at in (override.starts, override.ends)
    )
    audit.record_for_group(user, override.group_id, f"{override}, from {starts} to {ends}")


@contextmanager
def _telling_of_new_hours(
    staff: Staff | None, user: Any, starts: datetime, ends: datetime
) -> Iterator[None]:
    """If the block gives someone else more duty in a period, tell them of its first shift."""
    if staff is None or staff.user_id == user.pk:
        yield
        return
    before = rota.of(staff.group, starts).spans(starts, ends).get(staff.pk, [])
    yield
    after = rota.of(staff.group, starts).spans(starts, ends).get(staff.pk, [])
    if new := [span for span in after if span not in before]:
        transaction.on_commit(lambda: _tell(staff, user, *new[0]), robust=True)


def _tell(staff: Staff, user: Any, starts: datetime, ends: datetime) -> None:
    """Tell someone that another person has put them on duty. A message needs some patient."""
    if contact := staff.contacts.order_by("pk").first():
        with patient_lock(contact.patient_id, Part.ALERTS):
            notice = contact.patient.alerts.create(
                kind=Alert.Kind.ON_DUTY,
                state=Alert.State.NOTICE,
                sender=access.name_of(user),
                period_starts=starts,
                period_ends=ends,
            )
            outbox.tell(notice, contact, notice.created_at)
