"""Twilio's limits and refusals, met through its real client and the stand-in."""

import pytest

from alerts import phone_numbers
from alerts.channels import twilio_api, voice
from alerts.channels.base import Failure, OutgoingMessage
from operations.standin.rules import ONE_WAY
from tests.alerts.support import EFUA, KOFI, YAW


def call(phone):
    return voice.send(OutgoingMessage(delivery_id=0, address=phone, title="", body="Hello"))


@pytest.mark.parametrize("status", [400, 401, 403, 429, 503])
def test_a_call_beyond_the_limit_has_no_line_whatever_the_http_status(twilio, status):
    twilio.call_limit, twilio.call_limit_status = 2, status
    outcomes = [call(phone) for phone in (EFUA, KOFI, YAW)]
    assert [each.failure for each in outcomes] == [None, None, Failure.NO_LINE]
    assert outcomes[-1].code == twilio_api.NO_LINE


def test_a_call_holds_its_line_until_it_ends_or_its_time_is_over(story):
    story.twilio.call_limit = 1
    call(EFUA)
    story.wait(39)
    assert call(KOFI).failure == Failure.NO_LINE
    story.wait(1)
    assert not call(KOFI).failure
    story.twilio.answer(story.twilio.calls(KOFI)[0])
    story.wait(59)
    assert call(YAW).failure == Failure.NO_LINE
    story.wait(1)
    assert not call(YAW).failure
    story.end_call(YAW, "busy")
    assert not call(EFUA).failure


@pytest.mark.parametrize(
    ("before", "picked_up_too", "after", "status"),
    [
        ("queued", False, "canceled", "failed"),
        ("ringing", True, "canceled", "failed"),
        ("in-progress", False, "in-progress", "delivered"),
        ("in-progress", True, "completed", "delivered"),
        ("completed", False, "completed", "delivered"),
        ("no-answer", True, "no-answer", "failed"),
    ],
)
def test_hanging_up_tells_what_became_of_the_call(twilio, before, picked_up_too, after, status):
    sid = call(EFUA).sid
    twilio.records[sid].status, twilio.records[sid].callback = before, ""
    outcome = voice.hang_up(sid, picked_up_too)
    assert twilio.records[sid].status == after
    assert (outcome.status, outcome.ended) == (status, after != "in-progress")
    assert outcome.failure in (None, Failure.MISSED)


def test_a_call_that_is_hung_up_is_reported_by_its_callback(story):
    story.seizure()
    voice.hang_up(story.twilio.calls(EFUA)[0].sid, picked_up_too=False)
    assert "canceled" in story.efua.deliveries.get(channel="voice").detail


@pytest.mark.parametrize("key", "#*07")
def test_no_wrong_key_ends_a_call(story, key):
    story.seizure()
    for _ in range(2):
        assert "press 1" in story.press(EFUA, key).lower()
        assert story.twilio.calls(EFUA)[0].live and story.alert.state == "escalating"
    assert "on the way to Ama" in story.press(EFUA, "1")


def test_only_some_countries_can_text_back():
    two_way = [EFUA, "+447700900123", "+4915112345678", "+27821234567", "+18295550123", "", "ama"]
    assert all(map(phone_numbers.can_text_back, two_way))
    one_way = [f"{start}201234567" for start in ONE_WAY] + ["+18682911234", "+77710009998"]
    assert not any(map(phone_numbers.can_text_back, one_way))
