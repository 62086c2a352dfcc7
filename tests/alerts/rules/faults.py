"""Faults that are put into Ictal on purpose, to show that the judge notices them."""

from alerts.escalation import replies, responses, schedule, triggers, widening
from alerts.models import Alert


def newest_alert(patch):
    """A bare reply goes to the newest alert."""

    def newest(_reply, answerable, _sent_at):
        return [max(answerable, key=lambda told: told.alert.pk)]

    patch.setattr(replies, "_could_mean", newest)
    patch.setattr(replies, "_points_elsewhere", lambda *_: False)


def first_contact(patch):
    """Each press of help starts again with the first contact."""

    def start_again(cue, last, now):
        if last:
            last.turn = 0
        triggers._raise(cue, Alert.Kind.HELP, last, now, **triggers._of_a_press(cue))

    patch.setitem(triggers._HANDLERS, "help", start_again)


def second_tap(patch):
    """A second "I'm on my way" counts as "I'm with them"."""
    record = responses.record

    def promote(alert, response, now):
        before = {
            said.answer for said in responses.current_answers(alert) if said.who == response.who
        }
        if before == {response.answer} == {"on_my_way"}:
            response.answer = "with_them"
        record(alert, response, now)

    patch.setattr(responses, "record", promote)


def days_off(patch):
    """The rota is ignored, so that staff are rung on their days off."""
    patch.setattr(schedule, "on_duty", lambda _patient, _contacts: [])


def nobody_else(patch):
    """An alert stays with those on duty, however long they do not answer."""
    patch.setattr(widening, "is_due", lambda *_: False)


FAULTS = {f.__name__: f for f in (newest_alert, first_contact, second_tap, days_off, nobody_else)}
