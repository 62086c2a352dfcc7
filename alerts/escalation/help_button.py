"""Telling a help button that is stuck from a wearer who needs help again.

Presses that are at most 90 s apart are one run. A press stands out from a run only after twice the
longest quiet in it, so each fresh alert doubles the quiet that the next one needs.
"""

from datetime import datetime, timedelta
from itertools import pairwise, takewhile

from alerts.delivery import outbox
from alerts.models import Alert
from detection.models import Cue
from detection.models.episodes import MERGE

#: So many presses may each be meant, however close together they are. So may the second number,
#: unless three alerts have been answered meanwhile.
MEANT_PRESSES, _MANY_PRESSES = 4, 10
_LEAST_QUIET = timedelta(seconds=15)
_HOUR = timedelta(hours=1)


def seems_stuck(press: Cue, now: datetime) -> bool:
    """Whether a device's press, which follows an answer, only continues a long run of presses."""
    if press.user_id:
        return False
    presses = press.episode.cues.filter(kind=Cue.Kind.HELP, user=None, pk__lt=press.pk)
    earlier = presses.filter(at__gt=press.at - _HOUR).order_by("-at").values_list("at", flat=True)
    gaps = (later - before for later, before in pairwise([press.at, *earlier]))
    run = list(takewhile(lambda gap: gap <= MERGE, gaps))
    if len(run) < 2 or run[0] > max(_LEAST_QUIET, 2 * max(run[1:])):
        return False
    alerts = press.episode.alerts.filter(kind=Alert.Kind.HELP)
    answered = alerts.filter(acknowledged_at__isnull=False).count()
    withdrawn = alerts.filter(acknowledged_at=None, state=Alert.State.CANCELLED).count()
    if answered >= 1 and _was_told(press, now):
        return True
    # Otherwise the first press after an answer rings, however many came before that answer.
    if len(run) >= _MANY_PRESSES:
        return answered + withdrawn >= 2
    return len(run) >= MEANT_PRESSES and answered >= 3


def tell_of_it(press: Cue, now: datetime) -> None:
    """Tell the contacts that the button may be stuck, once an hour. Needs the patient's lock."""
    episode = press.episode
    if not _was_told(press, now):
        notice = episode.patient.alerts.create(
            kind=Alert.Kind.STUCK_BUTTON,
            state=Alert.State.NOTICE,
            drill=episode.drill,
            happened_at=episode.onset,
            created_at=now,
        )
        outbox.send_notice(notice, now)


def _was_told(press: Cue, now: datetime) -> bool:
    notices = press.episode.patient.alerts.filter(kind=Alert.Kind.STUCK_BUTTON)
    return notices.filter(drill=press.episode.drill, created_at__gt=now - _HOUR).exists()
