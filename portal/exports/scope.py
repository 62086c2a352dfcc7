"""The patient and the days that an export covers."""

from dataclasses import dataclass
from datetime import date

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
        """The episodes in these days, oldest first and without drills."""
        own = Episode.objects.filter(self.holds("onset"), patient=self.patient, drill=False)
        return own.order_by("onset", "pk")
