"""Faults that keep coming and going, which get one notice instead of a stream of them.

Each brief loss of monitoring stays a fault of its own, so that the status and the time monitored
are true, and one "unreliable link" fault gives the notice for all of them. Any other fault simply
stays open until it has kept away for longer.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median

from django.db.models import Count, Exists, F, OuterRef, Q

from patients import monitoring
from patients.models import Fault

#: A fault is flapping when it opens for the third time within this span. Each gap of the server's
#: own deserves its message, so those are allowed more.
_SPAN = timedelta(hours=6)
_FLAPS, _SERVER_FLAPS = 3, 6
#: The least and the most time for which a recurring loss must last before it gets a notice.
_LASTING = timedelta(seconds=150), timedelta(minutes=5)
#: The least and the most time for which a link, or any other flapping fault, must be steady.
_LINK_STEADY = timedelta(minutes=30), timedelta(hours=4)
_OTHER_STEADY = timedelta(minutes=10), timedelta(hours=4)
#: After this many notices of losses in an hour, of any kinds, the all-clear waits until there has
#: been no loss for the time that follows.
_NOTICES_AN_HOUR, _CALM = 3, timedelta(minutes=10)


def find(opened: Sequence[Fault], now: datetime) -> list[Fault]:
    """Put off the notices of those new losses that keep recurring. Returns the links to open."""
    losses = [fault for fault in opened if fault.stops_monitoring]
    if not losses:
        return []
    ids = {fault.patient_id for fault in losses}
    # A loss that was silenced, as for charging, says nothing about the link.
    counts = Q(noticed_at__isnull=False) | Q(tell_end=True) | Q(notice_after__isnull=False)
    brief = monitoring.losses().filter(
        counts,
        patient__in=ids,
        opened_at__gt=now - _SPAN,
        clear_since__lte=F("opened_at") + _LASTING[1],
    )
    earlier = defaultdict(list)
    lengths = brief.values_list("patient", "kind", "source", F("clear_since") - F("opened_at"))
    for patient_id, kind, source, length in lengths:
        earlier[patient_id, kind, source].append(length)
    links = {}
    for fault in losses:
        alike = earlier[fault.patient_id, fault.kind, fault.source]
        if len(alike) + 1 >= (_SERVER_FLAPS if fault.kind == Fault.Kind.SERVER else _FLAPS):
            usual = median(length.total_seconds() for length in alike)
            fault.notice_after = now + _clamp(timedelta(seconds=1.5 * usual), *_LASTING)
            links[fault.patient_id] = _link(fault, fault.notice_after)
    _put_off_what_is_known(losses, now)
    known = Fault.objects.filter(kind=Fault.Kind.LINK, closed_at=None, patient__in=list(links))
    return [links[pk] for pk in links.keys() - set(known.values_list("patient", flat=True))]


def is_unsteady(now: datetime) -> Q:
    """A filter for the faults of patients who keep being lost, and have been again just now."""
    own = monitoring.losses().filter(patient=OuterRef("patient")).exclude(kind=Fault.Kind.SERVER)
    told = own.filter(noticed_at__gt=now - timedelta(hours=1)).order_by().values("patient")
    often = told.annotate(count=Count("pk")).filter(count__gte=_NOTICES_AN_HOUR)
    return Q(
        Exists(often), Exists(own.filter(Q(clear_since=None) | Q(clear_since__gt=now - _CALM)))
    )


def _put_off_what_is_known(losses: Sequence[Fault], now: datetime) -> None:
    """While an all-clear waits, the contacts' last news is a loss, so only a long one is news."""
    awaited = monitoring.losses().filter(
        is_unsteady(now),
        patient__in={fault.patient_id for fault in losses},
        noticed_at__isnull=False,
        all_clear_at=None,
    )
    ids = set(awaited.values_list("patient", flat=True))
    for fault in losses:
        if fault.patient_id in ids and fault.kind != Fault.Kind.SERVER:
            fault.notice_after = max(fault.notice_after or now, fault.since + _LASTING[1])


def close_steady_links(now: datetime) -> None:
    """Close each "unreliable link" whose losses have stayed away for long enough."""
    links = Fault.objects.filter(kind=Fault.Kind.LINK, closed_at=None)
    own = monitoring.losses().filter(patient=OuterRef("patient"))
    lately = own.filter(Q(closed_at=None) | Q(clear_since__gt=now - _LINK_STEADY[0]))
    for link in links.filter(~Exists(lately)):
        losses = monitoring.losses().filter(patient=link.patient_id, kind=link.source)
        times = losses.filter(opened_at__gt=link.opened_at - _SPAN).order_by("-opened_at")
        openings = list(times.values_list("opened_at", flat=True)[:10])
        if not openings or now - openings[0] >= _steady_after(openings, *_LINK_STEADY):
            links.filter(pk=link.pk).update(clear_since=now, closed_at=now)


def keeps_returning(fault: Fault) -> bool:
    """Whether a fault that does not stop monitoring is flapping."""
    may_flap = fault.kind != Fault.Kind.LINK and not fault.stops_monitoring
    return may_flap and bool(settle_times([fault])[fault])


def settle_times(faults: Collection[Fault]) -> dict[Fault, timedelta]:
    """How long each must stay away before it closes, which is zero unless it is flapping."""
    if not faults:
        return {}
    others = Fault.objects.filter(
        patient__in={fault.patient_id for fault in faults},
        opened_at__gte=min(fault.opened_at for fault in faults) - _SPAN,
    )
    alike, found = defaultdict(list), {}
    for *key, opened_at in others.values_list("patient", "kind", "source", "opened_at"):
        alike[tuple(key)].append(opened_at)
    for fault in faults:
        own = alike[fault.patient_id, fault.kind, fault.source]
        openings = [at for at in own if fault.opened_at - _SPAN <= at <= fault.opened_at]
        is_flapping = len(openings) >= _FLAPS
        found[fault] = _steady_after(openings, *_OTHER_STEADY) if is_flapping else timedelta()
    return found


def _link(loss: Fault, notice_after: datetime) -> Fault:
    minutes = max(1, round((notice_after - loss.since).total_seconds() / 60))
    lead = "The link is unreliable"
    if loss.kind not in (Fault.Kind.NO_DATA, Fault.Kind.NO_VERDICTS):
        lead = f"Monitoring is unreliable ({str(loss).lower()})"
    return Fault(
        patient_id=loss.patient_id,
        kind=Fault.Kind.LINK,
        source=loss.kind,
        severity=Fault.Severity.DEGRADED,
        detail=f"{lead}: watching keeps stopping, and a seizure would be missed in each gap. "
        f"Until it is steady, only a gap of over {minutes} minutes gets a notice.",
        since=loss.since,
        opened_at=loss.opened_at,
    )


def _steady_after(openings: Sequence[datetime], least: timedelta, most: timedelta) -> timedelta:
    """Twice the longest time between openings, so that a slow rhythm does not pass for steady."""
    longest = max((b - a for a, b in pairwise(sorted(openings))), default=timedelta())
    return _clamp(2 * longest, least, most)


def _clamp(value: timedelta, least: timedelta, most: timedelta) -> timedelta:
    return max(least, min(value, most))
