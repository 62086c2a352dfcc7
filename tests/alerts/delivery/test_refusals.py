"""What follows when Twilio refuses some texts or calls, or a number never rings."""

import pytest

from alerts.channels import twilio_errors
from alerts.channels.base import Failure, Outcome
from alerts.delivery import outcomes, providers, readiness
from alerts.escalation import notices
from operations import diagnostics
from operations.standin import NUMBER, Rules
from patients import faults
from patients.models import Patient
from tests.alerts.support import EFUA, KOFI, YAW

BERLIN = "+4915112345678"


def present_faults(story):
    """The severity and the words of each fault whose cause is still there."""
    readiness.check_provider(providers.TWILIO)
    readiness.check_faults()
    present = story.patient.faults.filter(closed_at=None, clear_since=None)
    return list(present.order_by("pk").values_list("severity", "detail"))


def send_test(story, contact, ends=None):
    story.wait(61)
    notices.send_test(contact)
    story.settle()
    if ends:
        story.end_call(contact.phone, ends)


def test_a_missing_profile_is_the_account_s_fault_and_only_a_plus_one_call_clears_it(story):
    story.twilio.rules = Rules(has_profile=False)
    abroad = story.patient.contacts.create(name="Yaw", phone=BERLIN, position=3)
    untried = Patient.objects.create(name="Esi")
    untried.contacts.create(name="Abena", phone=YAW, takes_texts=False)
    send_test(story, story.efua)
    story.twilio.report(story.twilio.texts(EFUA)[0], "delivered")
    send_test(story, abroad, "completed")

    [(severity, detail)] = present_faults(story)
    assert severity == "degraded" and "Customer Profile" in detail and "Efua" not in detail
    assert (untried.faults.get().severity, untried.faults.get().detail) == ("unprotected", detail)
    assert story.called() == [BERLIN] and not readiness.phone_problem()
    result = diagnostics.check_twilio()
    assert result.level == "problem" and "Customer Profile" in result.fix

    story.twilio.rules = Rules()
    send_test(story, story.efua)
    assert present_faults(story) == [] and untried.faults.get().clear_since


def test_with_no_profile_and_no_texts_nobody_is_told_to_add_a_contact(story):
    story.twilio.rules = Rules(has_profile=False)
    story.patient.contacts.update(takes_texts=False)
    story.seizure()
    [(severity, detail)] = present_faults(story)
    assert severity == "unprotected" and "may not call +1 numbers" in detail


def test_one_blocked_number_is_not_taken_for_a_missing_profile(story):
    story.twilio.misbehave(to=KOFI, kind="call", status=400, code=21216)
    story.seizure()
    story.wait(50)
    [(_, detail)] = present_faults(story)
    assert "Kofi" in detail and "lift the block" in detail


@pytest.mark.parametrize(
    ("rules", "code"),
    [
        (Rules(borrowed_numbers=(NUMBER,)), 21660),
        (Rules(voice_only=True), 21661),
        (Rules(unreachable_countries=("+1",)), 21612),
        (Rules(trial=True, verified=(EFUA, KOFI)), 572006),
        (None, 21408),
    ],
)
def test_a_text_that_the_account_may_not_send_becomes_a_call(story, rules, code):
    if rules:
        story.twilio.rules = rules
    else:  # Twilio keeps the geographic permissions of texts apart from those of calls.
        story.twilio.misbehave(kind="text", status=400, code=code)
    story.seizure()
    assert story.kofi.deliveries.get(channel="sms").error_code == code
    assert sorted(story.called()) == [EFUA, KOFI]
    [(severity, detail)] = present_faults(story)
    assert severity == "degraded" and twilio_errors.RESTRICTIONS[code].cure in detail


def test_a_contact_who_has_ictals_own_number_is_named_as_the_obstacle(story):
    story.efua.phone = NUMBER
    story.efua.save()
    send_test(story, story.efua)
    assert [each.error_code for each in story.efua.standing_obstacles] == [21266]


def test_a_country_that_is_not_enabled_is_refused_both_ways(story):
    story.twilio.rules = Rules(disabled_countries=("+1",))
    send_test(story, story.efua)
    assert {each.error_code for each in story.efua.standing_obstacles} == {21215, 21408}


@pytest.mark.parametrize("status", [None, 401])
def test_an_account_that_is_not_active_protects_nobody(story, status):
    if status:
        story.twilio.misbehave(status=status, code=10001)
    else:
        story.twilio.rules = Rules(active=False)
    story.seizure()
    assert "not active" in story.kofi.deliveries.get(channel="sms").detail
    [(severity, detail)] = present_faults(story)
    assert severity == "unprotected" and "reactivate" in detail
    assert not story.kofi.standing_obstacles


def test_what_to_do_fits_into_a_fault_whatever_the_code_and_the_name(story):
    story.efua.name = "Efua " * 20
    for code, (happened, cure) in twilio_errors.RESTRICTIONS.items():
        story.efua.phone = BERLIN
        story.efua.save()
        refusal = Outcome.failed(Failure.ADDRESS, f"{happened} (error {code})", code)
        outcomes.note_obstacle(story.efua, "sms", refusal, story.patient.created_at)
        [(_, detail)] = present_faults(story)
        assert detail.endswith(f"{cure} A test that gets through clears this.")


@pytest.mark.parametrize("cure", ["no-answer", "busy", "completed", "a new number"])
def test_a_number_whose_calls_always_fail_has_a_fault_until_one_rings(story, cure):
    send_test(story, story.kofi, "failed")
    assert present_faults(story) == []
    send_test(story, story.kofi, "failed")
    send_test(story, story.kofi, "canceled")
    [(severity, detail)] = present_faults(story)
    assert severity == "degraded" and "Calls to Kofi fail" in detail and "Check the" in detail

    if cure == "a new number":
        story.patient.contacts.filter(name="Kofi").update(phone=YAW)
    else:
        send_test(story, story.kofi, cure)
    assert present_faults(story) == []
    story.clock.shift(faults.SETTLE)
    readiness.check_faults()
    assert story.patient.faults.get().closed_at


def test_calls_that_fail_only_now_and_then_are_no_fault(story):
    for ending in ("failed", "no-answer", "failed", "busy", "no-answer"):
        send_test(story, story.kofi, ending)
        assert present_faults(story) == []


def test_the_only_contact_s_failing_number_protects_nobody_unless_its_texts_arrive(story):
    story.kofi.delete()
    for _ in range(2):
        send_test(story, story.efua, "failed")
    assert present_faults(story)[0][0] == "unprotected"
    story.twilio.report(story.twilio.texts(EFUA)[-1], "delivered")
    assert present_faults(story)[0][0] == "degraded"


def test_an_alert_whose_calls_never_connect_has_reached_nobody(story):
    story.patient.contacts.update(takes_texts=False)
    story.seizure()
    story.end_call(EFUA, "failed")
    story.wait(16)
    story.twilio.report(story.twilio.calls(KOFI)[0], "failed")
    assert "an alert has reached nobody" in readiness.failures()


@pytest.mark.parametrize("status", [400, 403, 429])
def test_a_call_with_no_line_blames_nobody_and_is_placed_when_one_is_free(story, status):
    story.twilio.call_limit, story.twilio.call_limit_status = 1, status
    for contact in (story.efua, story.kofi):
        notices.send_test(contact)
        story.settle()
    story.wait(10)
    assert story.called() == [EFUA] and present_faults(story) == []
    assert not story.kofi.standing_obstacles and not readiness.phone_problem()
    story.end_call(EFUA, "busy")
    assert story.called() == [EFUA, KOFI]
