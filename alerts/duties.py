"""What the watchdog sees to for this app."""

from alerts import worker
from alerts.delivery import messages, polling, readiness
from core.work import Chore, Duty
from protection import heartbeat

messages.warm_up()  # for the children that the watchdog forks

DUTIES = [
    Duty("alerts.advance", worker.due_since, worker.advance),
    Duty("alerts.notify", worker.notices_due_since, worker.notify),
    Duty("alerts.poll", worker.polls_due_since, polling.poll),
    Chore("checking that contacts can be reached", 5, readiness.check_faults),
    Chore("checking the Twilio account", 120, readiness.check_twilio),
    Chore("sending the heartbeat", 20, heartbeat.send),
]
