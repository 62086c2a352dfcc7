"""The open alerts and a status tile for each patient, for the watch board and the "Now" page.

The number of queries does not grow with the number of patients.
"""

from dataclasses import dataclass
from typing import Any

from django.db.models import Exists, OuterRef, QuerySet
from django.utils import timezone

from alerts import reach
from alerts.models import Alert
from alerts.reach import Reach
from biosignals.seizure_types import FALL_REASON
from detection.models import Buzzer
from devices.models import Device
from patients import liveness, protection
from patients.models import Fault, Patient
from patients.protection import State
from portal.family import slots
from portal.groups import duty
from protection import limits

#: An alert in one of these states has nobody on the way, so the board sounds for it.
UNANSWERED = (Alert.State.ESCALATING, Alert.State.UNANSWERED)
_STATES = list(State)
_TONES = dict(zip(_STATES, ("bad", "warn", "idle", "idle", "good"), strict=True))


@dataclass(frozen=True)
class OpenAlert:
    """An alert that can be answered, or an emergency that has yet to become one."""

    reach: Reach
    #: What the user who is looking has answered.
    my_answer: str

    @property
    def alert(self) -> Alert | None:
        return self.reach.alert

    @property
    def is_emergency(self) -> bool:
        return self.alert is None or self.alert.is_emergency

    @property
    def is_fall(self) -> bool:
        return self.alert is not None and self.alert.is_fall

    @property
    def title(self) -> str:
        return _title(self.alert) if self.alert else "Needs help"

    @property
    def name_and_title(self) -> str:
        patient = self.reach.patient
        return (
            f"{', '.join(filter(None, [patient.name, patient.room_label]))}: {self.title.lower()}"
        )

    @property
    def sounding(self) -> bool:
        return self.alert is not None and self.alert.state in UNANSWERED

    @property
    def tone(self) -> str:
        return "bad" if self.sounding or self.reach.nobody else "warn"

    @property
    def rank(self) -> tuple[object, ...]:
        found, urgent = self.reach, self.alert is not None and self.alert.kind in Alert.URGENT
        stranded = found.nobody and not found.drill
        ordinary = found.drill, not self.is_emergency, not urgent
        return not stranded, not self.sounding, *ordinary, found.since


@dataclass(frozen=True)
class IdleCard:
    """The card of an alert that is over, which only keeps the later cards in their places."""

    alert: Alert

    @property
    def title(self) -> str:
        return _title(self.alert)


@dataclass(frozen=True)
class Tile:
    """One patient at a glance. A lower ``rank`` is worse."""

    patient: Patient
    status: protection.Protection
    word: str
    reason: str
    tone: str
    rank: int
    #: This is empty unless the patient should be watched now and is not. It then identifies the
    #: patient and the cause, so that the board can chime once for each new one.
    unwatched: str
    #: What does not work for this patient even when nothing is at fault, or "".
    limits: str


@dataclass(frozen=True)
class Overview:
    """The open alerts and the tiles, each worst first, and the alerts' cards in their slots."""

    open_alerts: list[OpenAlert]
    cards: list[OpenAlert | IdleCard]
    tiles: list[Tile]
    duties: list[duty.Duty]


def of(patients: QuerySet[Patient], request: Any) -> Overview:
    now, ids = timezone.now(), patients.values("pk")
    heard = Device.objects.filter(patient=OuterRef("pk"), drill=False, last_seen__isnull=False)
    known = patients.annotate(heard=Exists(heard), lacks_motion=limits.lacks_motion(now))
    everyone = list(known.defer("rescue_plan"))
    statuses = protection.statuses(everyone)
    open_alerts = _open_alerts(reach.of_patients(ids, now), request.user)
    by_alert = {each.alert: each for each in open_alerts}
    alerts = Alert.objects.filter(patient__in=ids)
    arranged = slots.arrange(alerts, now, request.session, request.path) if open_alerts else []
    # An alert that was raised between the two queries gets its buttons at the next refresh.
    cards = [by_alert.get(alert) or IdleCard(alert) for alert in arranged]
    worst = {
        each.reach.patient.pk: each
        for each in reversed(open_alerts)
        if each.is_emergency and not each.reach.drill
    }
    buzzers = Buzzer.objects.filter(patient__in=ids, drill=False, from_event=False, until__gt=now)
    warnings = dict(buzzers.values_list("patient", "reason"))
    stopped, tiles = liveness.stopped(), []
    for each in everyone:
        status, unwatched = statuses[each.pk], ""
        # A patient whose device has never connected is still being set up, so the board is quiet.
        expected = each.heard and each.is_expected_to_wear(now) and not status.away
        if status.state == State.UNPROTECTED and expected:
            causes = {f.kind for f in status.faults if f.severity == Fault.Severity.UNPROTECTED}
            unwatched = " ".join([str(each.pk), *(stopped or sorted(causes))])
        alert, warning = worst.get(each.pk), warnings.get(each.pk)
        tiles.append(_tile(each, status, alert, warning, unwatched, each.lacks_motion))
    duties = duty.for_board({each.group_id for each in everyone}, request.user, now)
    return Overview(open_alerts, cards, sorted(tiles, key=lambda tile: tile.rank), duties)


def _open_alerts(found: list[Reach], user: Any) -> list[OpenAlert]:
    shown = [
        OpenAlert(each, next((said.answer for said in each.answers if said.user_id == user.pk), ""))
        for each in found
        if each.alert is None or slots.has_card(each.alert)
    ]
    return sorted(shown, key=lambda each: each.rank)


def _title(alert: Alert) -> str:
    name = alert.get_kind_display()
    is_suspected = alert.kind in (Alert.Kind.SEIZURE, Alert.Kind.FALL)
    return f"Possible {name.lower()}" if is_suspected else name


def _tile(
    patient: Patient,
    status: protection.Protection,
    open_alert: OpenAlert | None,
    warning: str | None,
    unwatched: str,
    lacks_motion: bool,
) -> Tile:
    state = status.state
    word, reason, tone, rank = state.label, status.reason, _TONES[state], _STATES.index(state)
    lacking = limits.NO_MOTION if lacks_motion and state != State.UNPROTECTED else ""
    if lacking and state == State.PROTECTED:
        word = f"{word}, with limits"
        reason = "The device detects seizures by itself, and Ictal passes on its alarms."
    if open_alert:
        word, reason = "Alert open", f"{word}. {reason}" if state == State.UNPROTECTED else reason
        tone = "bad" if state == State.UNPROTECTED else open_alert.tone
        rank = -4 if open_alert.tone == "bad" else -3
    elif warning is not None and state in (State.PROTECTED, State.DEGRADED):
        word = "Signs of a fall" if warning.startswith(FALL_REASON) else "Signs of a seizure"
        reason, tone, rank = f"Noticed: {warning}.", "warn", -2
    elif unwatched:
        rank = -1
    elif status.away and state != State.DIARY:
        word, rank = f"Away, {state}", len(_STATES)
        tone = "idle" if state == State.UNPROTECTED else tone
    return Tile(patient, status, word, reason, tone, rank, unwatched, lacking)
