"""The patient and the days that an export covers."""

from dataclasses import dataclass
from datetime import date, datetime

from django.db.models import Q, QuerySet

from detection.models import Episode
from patients.models import Patient
from portal import history


@dataclass(frozen=True)
class Scope:
    """A patient's days from ``first`` to ``last``, both included. None sets no limit."""

    patient: Patient
    first: date | None = None
    last: date | None = None

    def holds(self, start: str, end: str = "") -> Q:
        """A filter for rows in these days, given the names of their start and any end field."""
        inside = Q()
        if self.first:
            lookup = f"{end}__gt" if end else f"{start}__gte"
            inside &= Q(**{lookup: history.midnight(self.patient, self.first)})
        if self.last:
            inside &= Q(**{f"{start}__lt": history.midnight(self.patient, self.last + history.DAY)})
        return inside

    def episodes(self) -> QuerySet[Episode]:
        """The episodes in these days, oldest first and without drills.

        One with no date lies in no range of days, so it is there only when no limit is set.
        """
        own = Episode.objects.filter(self.holds("onset"), patient=self.patient, drill=False)
        if self.first or self.last:
            own = own.exclude(timing=Episode.Timing.UNDATED)
        return own.order_by("onset", "pk")

    def period(self) -> history.Period:
        """The figures of these days."""
        past = history.History(self.patient)
        return past.between(self.first or past.first, self.last or past.today + history.DAY)

    def summary(self) -> history.Summary:
        return history.Summary(history.History(self.patient), self.first, self.last)

    def began(self, episode: Episode) -> datetime | date | None:
        """An episode's onset on the patient's clock, or as much of that as is known."""
        if episode.timing == Episode.Timing.UNDATED:
            return None
        onset = self.patient.local(episode.onset)
        return onset if episode.timed else onset.date()
