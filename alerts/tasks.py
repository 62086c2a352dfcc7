"""The `alert` worker's Celery tasks, and the same work as the watchdog knows it."""

from functools import partial

from celery import shared_task

from alerts import rehearsal, worker
from alerts.delivery import messages, polling, providers, push_replies, readiness
from alerts.sirens import on_server
from core.work import DueWork, PeriodicJob

messages.warm_up()

advance = shared_task(name="alerts.advance")(worker.advance)
notify = shared_task(name="alerts.notify")(worker.notify)
poll = shared_task(name="alerts.poll")(polling.poll)
rehearse = shared_task(name=rehearsal.TASK)(rehearsal.rehearse)

WATCHDOG_WORK = [
    DueWork("alerts.advance", worker.due_since, worker.advance),
    DueWork("alerts.notify", worker.notices_due_since, worker.notify),
    DueWork("alerts.poll", polling.due_since, polling.poll),
    DueWork(rehearsal.TASK, rehearsal.due_since, rehearsal.rehearse),
    PeriodicJob("asking for a rehearsal", rehearsal.EVERY.total_seconds(), rehearsal.request),
    PeriodicJob("checking that contacts can be reached", 5, readiness.check_faults),
    *(
        PeriodicJob(f"probing {each.title}", 5, partial(readiness.check_provider, each), slow=True)
        for each in providers.PROVIDERS
    ),
    PeriodicJob("listening for answers to pushes", 2, push_replies.Listener().listen, slow=True),
    PeriodicJob("keeping the server's siren running", 60, on_server.mark_if_needed),
    PeriodicJob("forgetting old replies", 3600, polling.forget_old_replies),
]
