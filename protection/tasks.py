"""The periodic jobs that the watchdog runs to learn, and to show, that patients are watched."""

from django.utils import timezone

from alerts.duty import shifts
from alerts.escalation import reassurance
from core.work import PeriodicJob
from patients import away, flapping, uptime
from protection import daily, heartbeat
from protection.checks import Checks
from protection.outages import Outages


def update_notices() -> None:
    """These small jobs share one thread, and so one connection to the database."""
    now = timezone.now()
    reassurance.release(now)
    if uptime.is_steady(now):
        away.end_for_those_back(now)
        flapping.close_steady_links(now)
    daily.send_due(now)
    shifts.keep_up()


WATCHDOG_WORK = [
    PeriodicJob("finding the server's gaps", 5, Outages().run),
    PeriodicJob("protection", 5, Checks().run),
    PeriodicJob("keeping notices up to date", 10, update_notices),
    PeriodicJob("sending the heartbeat", 20, heartbeat.send),
]
