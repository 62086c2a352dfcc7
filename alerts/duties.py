"""What the watchdog sees to for this app."""

from alerts import worker
from alerts.delivery import messages, polling, readiness
from core.work import DueWork, PeriodicJob
from protection import heartbeat

messages.warm_up()  # for the children that the watchdog forks

DUTIES = [
    DueWork("alerts.advance", worker.due_since, worker.advance),
    DueWork("alerts.notify", worker.notices_due_since, worker.notify),
    DueWork("alerts.poll", worker.polls_due_since, polling.poll),
    PeriodicJob("checking that contacts can be reached", 5, readiness.check_faults),
    PeriodicJob("checking the Twilio account", 120, readiness.check_twilio),
    PeriodicJob("sending the heartbeat", 20, heartbeat.send),
]
