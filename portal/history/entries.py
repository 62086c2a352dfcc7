"""Which episodes count as what, and the little of each that the figures need."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from django.db.models import (
    Case,
    Exists,
    ExpressionWrapper,
    F,
    Field,
    Func,
    OuterRef,
    Q,
    QuerySet,
    Subquery,
    Value,
    When,
)
from django.utils import timezone

from biosignals.seizure_types import FALL
from detection.models import Cue, Episode, Review
from patients.models import Patient
from portal.history.words import counted, dated

#: These are plain strings, which thousands of entries are compared with sooner than with choices.
STATUSES = CONFIRMED, UNSURE, UNREVIEWED, REJECTED = "confirmed", "unsure", "unreviewed", "rejected"
TIMED, UNDATED = Episode.Timing.TIME.value, Episode.Timing.UNDATED.value
LONG = timedelta(minutes=5)

_ONLY_HELP = Q(source=Episode.Source.HELP, detector="")
#: A filter for the episodes that count as seizures only once they are confirmed.
HELP_OR_FALL = _ONLY_HELP | Q(type=FALL)
#: A filter for episodes that may be seizures. Long seizures and clusters are counted from these, so
#: that they show before anyone has reviewed them.
POSSIBLE = Q(status=CONFIRMED) | ~Q(status=REJECTED) & ~HELP_OR_FALL

_CALLED_AGAIN = Cue.objects.filter(
    Q(at__gt=OuterRef("at")) | Q(at=OuterRef("at"), pk__gt=OuterRef("pk")),
    episode=OuterRef("episode"),
    kind__in=[Cue.Kind.HELP, Cue.Kind.DETECTED, Cue.Kind.FALL],
)
_CANCELS = Cue.objects.filter(~Exists(_CALLED_AGAIN), kind=Cue.Kind.CANCEL)
#: Whether an episode is a call for help that was taken back, which leaves nothing to decide.
WITHDRAWN = Case(
    When(_ONLY_HELP & Q(status=UNREVIEWED), then=Q(pk__in=_CANCELS.values("episode"))),
    default=False,
)


@dataclass(slots=True)
class EpisodeSummary:
    """An episode, with its onset on the patient's clock. It stands for ``count`` events."""

    onset: datetime
    day: date
    #: The onset in Unix seconds.
    at: float
    pk: int
    seconds: float
    type: str
    status: str
    count: int
    timing: str
    source: str
    device_id: int | None
    possible: bool
    withdrawn: bool

    @property
    def stands(self) -> bool:
        """Whether it is a seizure or an open event."""
        return self.status != REJECTED and not self.withdrawn

    @property
    def timed(self) -> bool:
        return self.timing == TIMED

    @property
    def when(self) -> str:
        """Its day, and its time if that is known."""
        return f"{dated(self.day)}, {self.onset:%H:%M}" if self.timed else dated(self.day)

    @property
    def ago(self) -> str:
        """How long ago it began: in hours for the first 24, and then in days of the calendar."""
        now = timezone.now()
        days = (now.astimezone(self.onset.tzinfo).date() - self.day).days
        hours, minutes = divmod(max(0, (now - self.onset) // timedelta(minutes=1)), 60)
        if self.timed and hours < 24:
            return f"{counted(hours, 'hour') if hours else counted(minutes, 'minute')} ago"
        return f"{counted(days, 'day')} ago" if days > 0 else "today"


def read(
    episodes: QuerySet[Episode], patients: Iterable[Patient]
) -> dict[int, list[EpisodeSummary]]:
    """Each patient's entries by their id, in the order of ``episodes`` and without drills."""
    zones, found = {patient.pk: patient.zone for patient in patients}, defaultdict(list)
    rows = episodes.filter(drill=False).values_list(
        *("patient", _in_seconds(F("onset")), "pk", _in_seconds(F("end") - F("onset")), "type"),
        *(
            "status",
            "count",
            "timing",
            "source",
            "device",
            ExpressionWrapper(POSSIBLE, Field()),
            WITHDRAWN,
        ),
    )
    for row in rows:
        if zone := zones.get(row[0]):
            onset = datetime.fromtimestamp(row[1], zone)
            found[row[0]].append(EpisodeSummary(onset, onset.date(), *row[1:]))
    return found


def _in_seconds(time: Any) -> Func:
    """A plain number is read several times sooner than a time, and a diary can hold thousands."""
    return Func(Value("epoch"), time, function="date_part", output_field=Field())


def total(entries: Iterable[EpisodeSummary]) -> int:
    """How many events some entries stand for."""
    return sum([entry.count for entry in entries])


def last_seizures(patients: list[Patient]) -> dict[int, EpisodeSummary]:
    """The latest seizure of each patient who has had one."""
    seizures = Episode.objects.filter(patient=OuterRef("pk"), status=CONFIRMED, drill=False)
    latest = Subquery(seizures.exclude(timing=UNDATED).values("pk")[:1])
    ids = Patient.objects.filter(pk__in=[patient.pk for patient in patients]).values_list(latest)
    found = read(Episode.objects.filter(pk__in=ids), patients)
    return {pk: entry for pk, (entry,) in found.items()}


def awaiting_review(episodes: QuerySet[Episode]) -> QuerySet[Episode]:
    """The review queue: the episodes that no doctor has reviewed.

    The family's verdict stands meanwhile, but does not take an episode out of the queue. Drills,
    imported diaries and withdrawn calls for help are never in it.
    """
    standing = Review.objects.filter(episode=OuterRef("pk"), outdated=False)
    reviewed = standing.filter(role=Review.Role.DOCTOR)
    waiting = episodes.filter(~Exists(reviewed), drill=False, diary_import=None)
    return waiting.alias(taken_back=WITHDRAWN).filter(taken_back=False)
