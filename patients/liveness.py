"""Whether the watchdog and ingest are running. Each writes the time to a row as it works."""

from datetime import timedelta

from django.utils import timezone

from patients.models import Beat

#: A process counts as stopped after this long without a beat. Ingest beats only while it is
#: connected to the broker.
MAX_SILENCE = {"watchdog": timedelta(seconds=8), "ingest": timedelta(seconds=10)}


def beat(name: str) -> None:
    """Note that the process called ``name`` works."""
    now = timezone.now()
    if not Beat.objects.filter(name=name).update(at=now):
        Beat.objects.bulk_create([Beat(name=name, at=now)], ignore_conflicts=True)


def stopped() -> list[str]:
    """The processes that have been silent for too long."""
    now, last = timezone.now(), dict(Beat.objects.values_list("name", "at"))
    return [
        name for name, wait in MAX_SILENCE.items() if name not in last or now - last[name] > wait
    ]
