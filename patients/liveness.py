"""Whether the watchdog and ingest are running. Each writes the time to a row as it works."""

from datetime import datetime, timedelta

from django.db.models import Case, F, Value, When
from django.utils import timezone

from patients.models import Beat

#: A process counts as stopped after this long without a beat. Ingest beats only while it is
#: connected to the broker.
MAX_SILENCE = {"watchdog": timedelta(seconds=8), "ingest": timedelta(seconds=10)}


def beat(name: str) -> None:
    """Note that the process called ``name`` works."""
    now = timezone.now()
    since = Case(When(at__lt=now - MAX_SILENCE[name], then=Value(now)), default=F("since"))
    if not Beat.objects.filter(name=name).update(at=now, since=since):
        Beat.objects.bulk_create([Beat(name=name, at=now, since=now)], ignore_conflicts=True)


def working_since(name: str) -> datetime | None:
    """Since when a process has worked without a break, or None if it is not working."""
    fresh = Beat.objects.filter(name=name, at__gte=timezone.now() - MAX_SILENCE[name])
    return fresh.values_list("since", flat=True).first()


def stopped() -> list[str]:
    """The processes that have been silent for too long."""
    now, last = timezone.now(), dict(Beat.objects.values_list("name", "at"))
    return [
        name for name, wait in MAX_SILENCE.items() if name not in last or now - last[name] > wait
    ]
