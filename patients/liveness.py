"""Whether the server's own parts work. Each writes the time to a row whenever it has worked."""

from datetime import datetime, timedelta

from django.db.models import Case, F, Value, When
from django.utils import timezone

from core import sql
from patients.models import Beat

#: This beats when a rehearsed alert has gone through, in the alert worker or in its fallback.
ALERTING = "alerting"
#: This beats when it is known, from fresh evidence, which channels can wake a contact.
CHANNEL_CHECK = "channel check"

#: A part counts as stopped after this long without a beat. Ingest beats only while it is connected
#: to the broker, and the watchdog only while its periodic checks succeed.
MAX_SILENCE = {
    "watchdog": timedelta(seconds=8),
    "ingest": timedelta(seconds=10),
    ALERTING: timedelta(seconds=45),
    CHANNEL_CHECK: timedelta(seconds=30),
}


def beat(name: str) -> None:
    """Note that the part called ``name`` works. Only those in ``MAX_SILENCE`` have to beat."""
    now, wait = timezone.now(), MAX_SILENCE.get(name, timedelta())
    since = Case(When(at__range=(now - wait, now + wait), then=F("since")), default=Value(now))
    if not Beat.objects.filter(name=name).update(at=now, since=since):
        Beat.objects.bulk_create([Beat(name=name, at=now, since=now)], ignore_conflicts=True)


def working_since(name: str) -> datetime | None:
    """Since when a part has worked without a break, or None if it is not working."""
    now, wait = timezone.now(), MAX_SILENCE[name]
    fresh = Beat.objects.filter(name=name, at__range=(now - wait, now + wait))
    return fresh.values_list("since", flat=True).first()


def silence(name: str) -> timedelta:
    """How far a part's last beat is from now, in either direction."""
    # This is raw SQL because it is asked every second, and the ORM would cost several times more.
    rows = sql.run("SELECT at FROM patients_beat WHERE name = %(name)s", {"name": name})
    return abs(timezone.now() - rows[0][0]) if rows else timedelta.max


def stopped() -> list[str]:
    """The parts that have been silent for too long.

    A beat that is dated far ahead, because the clock has since been put back, proves nothing.
    """
    now, last = timezone.now(), dict(Beat.objects.values_list("name", "at"))
    return [
        name
        for name, wait in MAX_SILENCE.items()
        if name not in last or abs(now - last[name]) > wait
    ]
