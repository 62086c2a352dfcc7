"""The periodic jobs that the watchdog runs to learn, and to show, that patients are watched."""

from core.work import PeriodicJob
from protection import heartbeat
from protection.checks import Checks

WATCHDOG_WORK = [
    PeriodicJob("protection", 5, Checks().run),
    PeriodicJob("sending the heartbeat", 20, heartbeat.send),
]
