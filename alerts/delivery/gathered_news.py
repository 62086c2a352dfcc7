"""The words of a message that tells of several patients. Its queries do not grow with them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from django.utils.text import Truncator
from django.utils.translation import gettext as _
from django.utils.translation import pgettext

from alerts import labels, languages, reasons, text_size, wording
from alerts.escalation import reassurance
from alerts.models import Alert, ChannelName, Delivery, Response
from patients import monitoring, protection
from patients.models import Fault, Patient

#: The most characters, and the most segments of a text. Both leave room for how to answer.
_LONGEST, _MOST_SEGMENTS = 1200, 6


@dataclass(frozen=True)
class News:
    #: The first sentence, for a title.
    heading: str
    text: str
    needs_a_look: bool
    #: The names and rooms in it, which people have typed.
    names: list[str]


@dataclass(frozen=True)
class _Facts:
    """The ids of the patients of whom each is true as the message is sent."""

    watched: set[int]
    unprotected: set[int]
    in_emergency: set[int]


@dataclass(frozen=True)
class Gathered:
    """The deliveries that go in one message, and what is true of their patients ``now``."""

    together: list[Delivery]
    facts: _Facts
    now: datetime

    @classmethod
    def of(cls, sent: Delivery, now: datetime) -> Self:
        together = sent.in_same_message()
        return cls(together, _facts(together, now), now)

    def news(self) -> News:
        """The whole message, in the active language."""
        return _news(self.together, self.facts, self.now)

    def store_own_parts(self, sent: Delivery) -> None:
        """Record with each delivery only its own patient's part, as their care team can read it."""
        with languages.speaking_to(sent.contact):
            for each in self.together:
                each.body = f"Ictal: {_news([each], self.facts, self.now).text}"
        Delivery.objects.bulk_update(self.together, ["body"])


def of_what_remains(sent: Delivery, now: datetime) -> News:
    """The news for the page behind a message's link, which leaves out the faults that are over."""
    together = sent.in_same_message()
    remaining = [d for d in together if d.alert.fault and _is_present(d.alert.fault)] or together
    return _news(remaining, _facts(remaining, now), now)


def first_names(sent: Delivery) -> str:
    """Such as "Ama, Esi, Kojo and 4 more"."""
    alerts = sorted((each.alert for each in sent.in_same_message()), key=lambda a: a.patient.name)
    return _list(alerts, _short_name, 3).removesuffix(_stop())


def _facts(together: Sequence[Delivery], now: datetime) -> _Facts:
    patients = [each.alert.patient for each in together]
    if together[0].alert.kind == Alert.Kind.BEDTIME:
        statuses = protection.statuses(patients).items()
        lost = {pk for pk, status in statuses if status.state == protection.State.UNPROTECTED}
        return _Facts(set(), lost, set())
    if together[0].topic != Delivery.Topic.ALL_CLEAR:
        return _Facts(set(), set(), set())
    present = Fault.objects.filter(patient__in=patients, closed_at=None, clear_since=None)
    grave = present.filter(severity=Fault.Severity.UNPROTECTED)
    emergencies = reassurance.emergencies(now).filter(patient__in=patients, drill=False)
    return _Facts(
        monitoring.watched_at(now, [patient.pk for patient in patients]),
        set(grave.values_list("patient", flat=True)),
        set(emergencies.values_list("patient", flat=True)),
    )


def _news(together: Sequence[Delivery], facts: _Facts, now: datetime) -> News:
    sections: dict[tuple[str, str], list[Alert]] = defaultdict(list)
    for each in sorted(together, key=lambda each: (not _is_loss(each), each.alert.patient.name)):
        sections[_heading(each, facts), _cause(each)].append(each.alert)
    topic = together[0].topic
    details = {key: _details(alerts, topic, now) for key, alerts in sections.items()}

    def write(name: Callable[[Patient], str], most: int, with_details: bool) -> str:
        return " ".join(
            f"{key[0]} {_list(alerts, name, most)} {details[key] * with_details}".strip()
            for key, alerts in sections.items()
        )

    def fits(text: str) -> bool:
        is_text = together[0].channel == ChannelName.SMS
        segments = text_size.segments(text_size.compact(text, names)) if is_text else 0
        return len(text) <= _LONGEST and segments <= _MOST_SEGMENTS

    # Rooms are given up first and reasons next, so a name is left out only as a last resort.
    names = [_name_and_room(each.alert.patient) for each in together]
    everyone = len(together)
    tries = [(_name_and_room, everyone, True), (_short_name, everyone, True)]
    tries += [(_short_name, most, False) for most in (everyone, 100, 60, 40, 30, 20, 15, 10, 5, 1)]
    texts = (write(*each) for each in tries)
    text = next(filter(fits, texts), "") or Truncator(write(*tries[-1])).chars(_LONGEST // 3)
    (heading, _first_cause), alerts = next(iter(sections.items()))
    needs_a_look = any(map(_is_loss, together)) or together[0].alert.kind == Alert.Kind.BEDTIME
    return News(f"{heading} {_list(alerts, _short_name, 3)}", text, needs_a_look, names)


def _is_present(fault: Fault) -> bool:
    return not (fault.clear_since or fault.closed_at)


def _is_loss(delivery: Delivery) -> bool:
    fault, is_notice = delivery.alert.fault, delivery.topic == Delivery.Topic.ALERT
    return bool(is_notice and fault and fault.severity == Fault.Severity.UNPROTECTED)


def _heading(delivery: Delivery, facts: _Facts) -> str:
    alert, patient_id = delivery.alert, delivery.alert.patient_id
    if said := delivery.response:
        cannot_go = said.answer == Response.Answer.CANNOT_GO
        words = _("%s cannot go to:") if cannot_go else _("%s is seeing to the devices of:")
        return words % wording.tidy(said.name, wording.NAME)
    if delivery.topic == Delivery.Topic.ALL_CLEAR:
        return _heading_of_all_clear(alert, facts)
    if alert.kind == Alert.Kind.OPTED_OUT:
        return _("%s has opted out of texts about:") % wording.tidy(alert.sender, wording.NAME)
    if alert.kind == Alert.Kind.BEDTIME and patient_id in facts.unprotected:
        return _("It is bedtime. Not protected:")
    return _("Not being monitored:") if _is_loss(delivery) else _("Protection needs attention:")


def _heading_of_all_clear(alert: Alert, facts: _Facts) -> str:
    patient_id, fault = alert.patient_id, alert.fault
    if patient_id in facts.in_emergency:
        return _("An alert is still open for:")
    if alert.period_starts and fault and not fault.stops_monitoring:
        return _("Alerts can reach you again for:")
    if patient_id in facts.unprotected or (alert.period_starts and patient_id not in facts.watched):
        return _("One fault is over, but still not protected:")
    return _("All clear, being monitored again:") if alert.period_starts else _("All clear for:")


def _cause(delivery: Delivery) -> str:
    """What, besides the heading, must be the same for two patients to be listed together."""
    fault, is_gap = delivery.alert.fault, delivery.alert.period_starts is not None
    if not fault or delivery.response or (is_gap and delivery.topic == Delivery.Topic.ALL_CLEAR):
        return ""
    # A fault with no cure of its own says what to do in its detail.
    return fault.kind + (fault.cure or delivery.alert.reason)


def _details(alerts: list[Alert], topic: str, now: datetime) -> str:
    first, stop = min(alerts, key=lambda alert: alert.happened_at), _stop()
    if first.kind == Alert.Kind.OPTED_OUT:
        return _("Texting START to Ictal's number undoes it.")
    if topic == Delivery.Topic.RESPONSE:
        return ""
    if not (fault := first.fault):
        return _("See Ictal's Now page.")
    kind, period = labels.translated(str(fault)) + stop, _period(alerts, now)
    if topic == Delivery.Topic.ALL_CLEAR:
        if period:
            return _("The gaps were between %(starts)s and %(ends)s.") % period
        return _("This is over: %s") % kind
    is_shared = len({alert.reason for alert in alerts}) == 1
    parts = [reasons.of_fault(first.reason, fault) if is_shared else kind, fault.cure]
    if fault.severity == Fault.Severity.UNPROTECTED:
        parts.insert(0, _("Since %s.") % wording.clock(first.patient, first.happened_at, now))
    if period:
        words = _("The server was not watching from %(starts)s to %(ends)s, and works again.")
        parts.append(words % period)
    return wording.tidy(" ".join(parts), _LONGEST // 2)


def _period(alerts: list[Alert], now: datetime) -> dict[str, str]:
    times = [at for alert in alerts for at in (alert.period_starts, alert.period_ends) if at]
    ends = {"starts": min(times), "ends": max(times)} if times else {}
    return {name: wording.clock(alerts[0].patient, at, now) for name, at in ends.items()}


def _list(alerts: list[Alert], name: Callable[[Patient], str], most: int) -> str:
    patients = list(dict.fromkeys(alert.patient for alert in alerts))
    names = ", ".join(map(name, patients[:most]))
    if len(patients) > most:
        names = _("%(names)s and %(count)d more") % {"names": names, "count": len(patients) - most}
    return names + _stop()


def _name_and_room(patient: Patient) -> str:
    name = wording.tidy(patient.name, wording.NAME)
    return f"{name} ({wording.tidy(patient.room, wording.NAME)})" if patient.room else name


def _short_name(patient: Patient) -> str:
    return wording.tidy(patient.name, wording.SHORT_NAME)


def _stop() -> str:
    return pgettext("end of a sentence", ".")
