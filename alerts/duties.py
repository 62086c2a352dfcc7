"""What the watchdog sees to for this app."""

from alerts import heartbeat, messages, polling, progress, readiness
from core.work import Chore, Duty

messages.warm_up()  # for the children that the watchdog forks

DUTIES = [
    Duty("alerts.advance", progress.due_since, progress.advance),
    Duty("alerts.notify", progress.notices_due_since, progress.notify),
    Duty("alerts.poll", progress.polls_due_since, polling.poll),
    Chore("checking that contacts can be reached", 5, readiness.check_faults),
    Chore("checking the Twilio account", 120, readiness.check_twilio),
    Chore("sending the heartbeat", 20, heartbeat.send),
]
