"""The `alert` worker's Celery tasks, and the same work as the watchdog knows it."""

from celery import shared_task

from alerts import worker
from alerts.delivery import messages, polling, readiness
from core.work import DueWork, PeriodicJob

messages.warm_up()

advance = shared_task(name="alerts.advance")(worker.advance)
notify = shared_task(name="alerts.notify")(worker.notify)
poll = shared_task(name="alerts.poll")(polling.poll)

WATCHDOG_WORK = [
    DueWork("alerts.advance", worker.due_since, worker.advance),
    DueWork("alerts.notify", worker.notices_due_since, worker.notify),
    DueWork("alerts.poll", polling.due_since, polling.poll),
    PeriodicJob("checking that contacts can be reached", 5, readiness.check_faults),
    PeriodicJob("checking the Twilio account", 120, readiness.check_twilio),
]
