"""An alert's states, the events that move it between them, and the one table of those moves.

Nothing else changes the state of a stored alert. An event that the table does not list for a state
changes nothing, which is what makes a repeated or late event harmless. The table, and the rules
that it serves, are shown in docs/reference/alerts.md.
"""

from datetime import datetime
from enum import StrEnum, auto

from alerts.models import Alert

State = Alert.State


class Event(StrEnum):
    RING = auto()
    SOMEONE_COMING = auto()
    SOMEONE_THERE = auto()
    NOBODY_COMING = auto()
    NOT_ARRIVED = auto()
    TIME_UP = auto()
    EXPIRE = auto()
    CLOSE = auto()
    FALSE_ALARM = auto()
    CANCEL = auto()
    REPLACE = auto()
    PAUSE = auto()
    OFF_HOURS = auto()


_GRACE, _ESCALATING, _ACKNOWLEDGED, _ATTENDED, _UNANSWERED = Alert.OPEN

#: For each event, the states in which it counts, and the state that it leads to.
TRANSITIONS: dict[Event, tuple[tuple[Alert.State, ...], Alert.State]] = {
    Event.RING: ((_GRACE, State.NOTICE, State.SILENCED), _ESCALATING),
    Event.SOMEONE_COMING: ((_GRACE, _ESCALATING, _ATTENDED, _UNANSWERED), _ACKNOWLEDGED),
    Event.SOMEONE_THERE: ((_GRACE, _ESCALATING, _ACKNOWLEDGED, _UNANSWERED), _ATTENDED),
    Event.NOBODY_COMING: ((_GRACE, _ACKNOWLEDGED, _ATTENDED, _UNANSWERED), _ESCALATING),
    Event.NOT_ARRIVED: ((_ACKNOWLEDGED,), _ESCALATING),
    Event.TIME_UP: ((_ESCALATING,), _UNANSWERED),
    Event.EXPIRE: ((_GRACE, _ESCALATING, _ACKNOWLEDGED), _UNANSWERED),
    Event.CLOSE: ((*Alert.OPEN, State.NOTICE, State.SILENCED), State.CLOSED),
    Event.FALSE_ALARM: (Alert.OPEN, State.FALSE_ALARM),
    Event.CANCEL: (Alert.OPEN, State.CANCELLED),
    Event.REPLACE: ((*Alert.OPEN, State.SILENCED), State.REPLACED),
    Event.PAUSE: ((_ESCALATING,), State.SILENCED),
    Event.OFF_HOURS: ((State.SILENCED,), State.NOTICE),
}


def move(alert: Alert, event: Event, now: datetime) -> bool:
    """Give an alert the state that an event leads to, without saving it. False if there is none."""
    sources, target = TRANSITIONS[event]
    if alert.state not in sources:
        return False
    alert.state = target
    alert.closed_at = None if target in Alert.OPEN and event != Event.EXPIRE else now
    return True
