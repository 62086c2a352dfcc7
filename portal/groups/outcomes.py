"""What became of a group's alerts: who answered, who arrived, and how long each took."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import islice

from django.db.models import Q, QuerySet

from alerts.escalation import responses
from alerts.models import Alert, Response, Shift
from patients.models import Group
from portal.exports import streams

Answer = Response.Answer

#: Someone who cannot go has not answered the alert, and a wearer's cancel is no answer.
_TAKING_IT_ON = set(responses.ANSWERS) - {Answer.CANNOT_GO}
_BATCH = 500
COLUMNS = (
    *("alert", "raised_at", "patient", "name", "room", "kind", "drill", "state", "on_duty"),
    *("went_to_everyone", "answered_by", "answer", "answered_at", "seconds_to_answer"),
    *("arrived_by", "arrived_at", "seconds_to_arrive", "closed_at", "replaced_by"),
)


@dataclass(frozen=True)
class Outcome:
    alert: Alert
    #: The names of those who were on duty when it was raised.
    on_duty: list[str]
    answered: Response | None
    arrived: Response | None

    @property
    def seconds_to_answer(self) -> int | None:
        return self._seconds_to(self.answered)

    @property
    def seconds_to_arrive(self) -> int | None:
        return self._seconds_to(self.arrived)

    def _seconds_to(self, said: Response | None) -> int | None:
        return max(0, round((said.at - self.alert.created_at).total_seconds())) if said else None


def alerts_of(group: Group) -> QuerySet[Alert]:
    """The emergencies of the group's present patients, and the other alerts that rang."""
    counts = Q(kind__in=(*Alert.EMERGENCIES, *Alert.EARLIER)) | Q(started_at__isnull=False)
    found = Alert.objects.filter(counts, patient__group=group)
    return found.select_related("patient").order_by("created_at", "pk")


def of(group: Group, alerts: QuerySet[Alert]) -> Iterator[Outcome]:
    rows = streams.in_batches(alerts, _BATCH)
    while batch := list(islice(rows, _BATCH)):
        first, last = batch[0].created_at, batch[-1].created_at
        shifts = list(group.shifts.filter(starts__lte=last, ends__gt=first).order_by("pk"))
        said = _responses_with_successors(batch)
        for alert in batch:
            answered = next((r for r in said[alert.pk] if r.answer in _TAKING_IT_ON), None)
            arrived = next((r for r in said[alert.pk] if r.answer == Answer.WITH_THEM), None)
            yield Outcome(alert, _names_at(shifts, alert.created_at), answered, arrived)


def as_csv(group: Group, alerts: QuerySet[Alert]) -> streams.Stream:
    def local(at: datetime | None) -> str:
        return at.astimezone(group.zone).isoformat(" ", "seconds") if at else ""

    def who(said: Response | None) -> tuple[str, str, str]:
        return (said.name, said.answer, local(said.at)) if said else ("", "", "")

    yield streams.BOM + streams.csv_line(COLUMNS)
    for each in of(group, alerts):
        alert, patient = each.alert, each.alert.patient
        by_contact = alert.asked_by_id and patient.contacts.filter(user=alert.asked_by_id).exists()
        to_everyone = alert.widened or alert.kind in Alert.URGENT or bool(by_contact)
        yield streams.csv_line(
            [
                *(alert.pk, local(alert.created_at), patient.pk, patient.name, patient.room),
                *(alert.kind, _yes(alert.drill), alert.state, ", ".join(each.on_duty)),
                *(_yes(to_everyone), *who(each.answered), each.seconds_to_answer),
                *(*who(each.arrived)[::2], each.seconds_to_arrive),
                *(local(alert.closed_at), alert.replaced_by_id),
            ]
        )


def _yes(is_so: bool) -> str:
    return "yes" if is_so else "no"


def _names_at(shifts: list[Shift], at: datetime) -> list[str]:
    return [shift.name for shift in shifts if shift.starts <= at < shift.ends]


def _responses_with_successors(batch: list[Alert]) -> dict[int, list[Response]]:
    """Each alert's responses in time order. An alert that took its place answers for it too."""
    episodes = {alert.episode_id for alert in batch} - {None}
    related = Alert.objects.filter(Q(pk__in=[a.pk for a in batch]) | Q(episode__in=episodes))
    successor = dict(related.values_list("pk", "replaced_by"))
    own = defaultdict(list)
    for response in Response.objects.filter(alert__in=successor):
        own[response.alert_id].append(response)
    found = {}
    for alert in batch:
        chain = [alert.pk]
        while (later := successor.get(chain[-1])) and later not in chain:
            chain.append(later)
        said = (
            each
            for pk in chain
            for each in own[pk]
            if each.at >= alert.created_at or pk == alert.pk
        )
        found[alert.pk] = sorted(said, key=lambda each: (each.at, each.pk))
    return found
