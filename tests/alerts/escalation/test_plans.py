from datetime import timedelta

import pytest
from django.core.exceptions import ValidationError

from alerts import phone_numbers
from alerts.escalation import plans, preview
from patients import places
from tests.alerts.receivers import web_receiver
from tests.alerts.support import EFUA, HOME, KOFI, NIGHT, NOON, YAW


@pytest.fixture
def family(patient):
    patient.contacts.create(name="Efua", phone=EFUA)
    patient.contacts.create(name="Kofi", phone=KOFI)
    home = patient.places.create(name="Home", lat=HOME[0], lon=HOME[1])
    plans.create_default(patient)
    for name, when in {
        "home": {"where": "place", "place": home},
        "home at night": {"where": "place", "place": home, "when": "night"},
        "travelling": {"where": "travelling"},
        "out": {"where": "elsewhere"},
        "convulsion": {"seizure_type": "tonic-clonic"},
    }.items():
        patient.plans.create(name=name, **when).steps.create(channel="voice")
    return patient


@pytest.mark.parametrize(
    ("fixes", "now", "seizure_type", "expected"),
    [
        ([(0, 0)], NOON, "absence", "home"),
        ([(0, 0)], NIGHT, "tonic-clonic", "home at night"),
        ([(0, 0.1)], NIGHT, "absence", "out"),
        ([(30, 0.005), (0, 0)], NOON, "absence", "travelling"),
        ([(3600, 0)], NIGHT, "absence", "Default"),
        ([], NOON, "generalized-tonic-clonic", "convulsion"),
    ],
)
def test_the_plan_is_chosen_by_place_hour_and_type(family, fixes, now, seizure_type, expected):
    places.record_locations(
        (family.pk, now - timedelta(seconds=ago), HOME[0] + north, HOME[1]) for ago, north in fixes
    )
    assert plans.choose(family, seizure_type, now).name == expected


def test_a_plan_that_reaches_nobody_is_passed_over(family):
    plan = family.plans.get(name="convulsion")
    plan.steps.update(role="doctor")
    assert plans.choose(family, "tonic-clonic", NOON).name == "Default"
    assert "reaches nobody" in preview.describe(plan)


def test_the_preview_is_in_plain_words(family):
    assert preview.describe(family.plans.get(name="Default")) == (
        "at once: text everyone and call Efua; after 45 s: call Kofi; "
        "then call round again until someone answers, for up to 60 minutes"
    )


def test_a_plan_s_own_steps_are_followed(story):
    story.patient.contacts.create(name="Dr Yaw", phone=YAW, role="doctor")
    story.plan.steps.all().delete()
    story.plan.steps.create(channel="voice", whom="contact", contact=story.kofi, after_seconds=10)
    story.plan.steps.create(channel="sms", role="doctor", after_seconds=70)
    story.seizure()
    story.wait(9)
    assert story.twilio.requests == []
    story.wait(61)
    seen = [(r["at"] - NIGHT.timestamp(), r["kind"], r["to"]) for r in story.twilio.requests]
    assert seen == [(10, "call", KOFI), (55, "call", KOFI), (70, "text", YAW)]


def test_a_plan_without_calls_repeats_its_texts(story):
    story.plan.steps.filter(channel="voice").delete()
    story.seizure()
    story.wait(600)
    assert len(story.texts(KOFI)) == 3


@pytest.mark.parametrize("why", ["cannot go", "hands back", "bad number", "no push server"])
def test_a_plan_with_nobody_left_to_try_gives_way_to_everyone(story, why):
    colleague = story.patient.contacts.create(name="Yaw", phone=YAW, ntfy_topic="yaw", position=3)
    story.plan.steps.all().delete()
    channel = "ntfy" if why == "no push server" else "voice"
    story.plan.steps.create(channel=channel, whom="contact", contact=colleague)
    if why == "bad number":
        story.twilio.misbehave(to=YAW, status=400, code=21211)
    story.seizure()
    if why == "cannot go":
        assert story.called() == [YAW]
        story.press(YAW, "3")
    elif why == "hands back":
        story.press(YAW, "1")
        story.reply(YAW, "3")
    assert story.called()[-1] == EFUA
    assert "may be having a seizure" in story.texts(KOFI)[0]


def test_a_plan_that_has_only_twilio_turns_to_push_when_twilio_is_down(story, settings):
    story.plan.steps.exclude(channel__in=["sms", "voice"]).delete()
    story.patient.contacts.update(ntfy_topic="family")
    story.twilio.misbehave(status=503)
    with web_receiver() as server:
        settings.ICTAL_NTFY_URL = server.url.rstrip("/")
        story.seizure()
        story.wait(14)
        assert not server.requests
        story.wait(1)
        assert b"may be having a seizure" in server.requests[0][1]


@pytest.mark.parametrize("own_plan", [True, False])
def test_a_mild_seizure_that_becomes_a_convulsion_gets_the_convulsion_s_plan(story, own_plan):
    mild = "focal-preserved-consciousness"
    if own_plan:
        story.patient.plans.create(name="Mild", seizure_type=mild).steps.create(channel="sms")
    episode = story.seizure(type=mild)
    assert "Suspected: focal preserved consciousness." in story.texts(KOFI)[0]
    assert story.called() == ([] if own_plan else [EFUA])
    episode.type = "tonic-clonic"
    episode.save()
    for _ in range(2):
        story.wait(10)
        story.cue("detected")
    assert story.called() == [EFUA]
    assert ["tonic-clonic" in text for text in story.texts(KOFI)] == [False, *[True] * own_plan]


def test_a_patient_with_no_plan_is_alerted_for_all_the_same(story):
    story.plan.delete()
    story.seizure()
    assert (story.called(), len(story.texts())) == ([EFUA], 2)


@pytest.mark.parametrize("number", ["911", "112", "999", "000", "+1 911", "+44999", "0049 112"])
def test_an_emergency_number_is_refused_with_the_reason(number):
    with pytest.raises(ValidationError, match="emergency number cannot be a contact"):
        phone_numbers.normalise(number)


@pytest.mark.parametrize("written", ["+44 7700 900123", "0044 (0)7700-900123", "+44.7700.900.123"])
def test_a_number_may_be_written_as_people_write_it(written):
    assert phone_numbers.normalise(written) == "+447700900123"


@pytest.mark.parametrize(
    ("written", "why"),
    [("07700 900123", "country code"), ("+1202555011", "digits"), ("+999 1234567", "No country")],
)
def test_a_number_that_cannot_be_dialled_is_refused(written, why):
    with pytest.raises(ValidationError, match=why):
        phone_numbers.normalise(written)
