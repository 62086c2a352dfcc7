"""What happened in a shift, and what it left for the next."""

from dataclasses import dataclass
from datetime import datetime

from django.db.models import Q

from alerts.models import Alert, Shift
from alerts.models.alert import LIFETIME
from detection.models import DayNote, Episode, RescueDose
from patients.models import Fault
from portal.groups import outcomes


@dataclass(frozen=True)
class Summary:
    shift: Shift
    #: The shift's end, or now while it runs.
    until: datetime
    alerts: list[outcomes.Outcome]
    episodes: list[Episode]
    doses: list[RescueDose]
    day_notes: list[DayNote]
    #: The faults that left someone unprotected in the shift.
    losses: list[Fault]
    #: What was not yet over at ``until``.
    open_alerts: list[Alert]
    open_faults: list[Fault]

    @property
    def is_running(self) -> bool:
        return self.until < self.shift.ends


def of(shift: Shift, now: datetime) -> Summary:
    group, starts, until = shift.group, shift.starts, min(shift.ends, now)

    def during(field: str) -> Q:
        # What happens at the very end of a shift belongs to the next.
        before_end = "lt" if until == shift.ends else "lte"
        return Q((f"{field}__gte", starts), (f"{field}__{before_end}", until))

    alerts = outcomes.alerts_of(group)
    unclosed = Q(closed_at__gt=until) | Q(state__in=Alert.OPEN, closed_at=None)
    episodes = Episode.objects.filter(patient__group=group, drill=False, upload=None)
    days = [at.astimezone(group.zone).date() for at in (starts, until)]
    timed = Q(during("onset") | Q(onset__lt=starts, end__gte=starts), timing=Episode.Timing.TIME)
    untimed = Q(timing=Episode.Timing.DAY, diary_import=None) & during("created_at")
    doses = RescueDose.objects.filter(during("given_at"), episode__patient__group=group)
    notes = DayNote.objects.filter(patient__group=group, day__range=days)
    faults = Fault.objects.filter(
        Q(closed_at=None) | Q(closed_at__gte=starts), patient__group=group, since__lte=until
    )
    met = [f for f in faults.select_related("patient").order_by("since") if _lasted_to(f, starts)]
    return Summary(
        shift=shift,
        until=until,
        alerts=list(outcomes.of(group, alerts.filter(during("created_at")))),
        episodes=list(episodes.filter(timed | untimed).select_related("patient").order_by("onset")),
        doses=list(doses.select_related("episode__patient", "recorded_by").order_by("given_at")),
        day_notes=list(notes.select_related("patient")),
        losses=[fault for fault in met if fault.severity == Fault.Severity.UNPROTECTED],
        open_alerts=list(
            alerts.filter(unclosed, fault=None, created_at__range=(until - LIFETIME, until))
        ),
        open_faults=[f for f in met if _lasted_to(f, until) and f.kind != Fault.Kind.NO_DUTY],
    )


def _lasted_to(fault: Fault, at: datetime) -> bool:
    ended = fault.clear_since or fault.closed_at
    return ended is None or ended > at
