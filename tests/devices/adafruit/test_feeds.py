"""Adafruit IO's topics and payloads, as its documentation and its libraries have them."""

import random
from contextlib import suppress

import pytest
from django.core.exceptions import ValidationError

from biosignals import BadInput
from devices.adafruit.board import Board, Value
from devices.adafruit.mapping import validate_feeds
from devices.adafruit.protocol import Topic, decode
from devices.models import Device
from patients import tokens
from tests.devices.adafruit.support import publish, readings
from tests.devices.support import NOW

HERE = {"lat": 38.5, "lon": -91.25}
FEED, GROUP = {"hr": "72"}, {"arm.hr": "72", "arm.spo2": "97"}


@pytest.mark.parametrize(
    ("topic", "payload", "values", "location"),
    [
        ("feeds/hr", "72", FEED, None),
        ("f/hr", " 72\r\n\0", FEED, None),
        ("feeds/hr", '"72"', FEED, None),
        ("feeds/hr", '{"value": 72}', FEED, None),
        ("f/hr/json", '{"value":"72","lat":38.5,"lon":"-91.25","ele":112}', FEED, HERE),
        ("feeds/hr/csv", "72", FEED, None),
        ("feeds/hr/csv", "72,38.5,-91.25,112", FEED, HERE),
        ("f/hr/csv", '"72",0.000000,0.000000,0.00', FEED, None),
        ("f/hr/csv", '"72",,,', FEED, None),
        ("feeds/arm.hr", "72", {"arm.hr": "72"}, None),
        ("feeds/arm", '{"hr": 72, "spo2": 97}', GROUP, None),
        ("feeds/arm", '{"value": {"hr": 72, "spo2": 97}}', GROUP, None),
        ("feeds/arm", r'"{\"hr\": 72, \"spo2\": 97}"', GROUP, None),
        ("groups/arm", '{"feeds": {"hr": 72, "spo2": "97"}}', GROUP, None),
        ("g/arm/json", '{"feeds":{},"location":{"lat":38.5,"lon":-91.25}}', {}, HERE),
        ("g/arm/csv", "hr,72\nspo2,97\n", GROUP, None),
        ("groups/arm/csv", "hr,72\r\nspo2,97\r\nlocation,38.5,-91.25", GROUP, HERE),
    ],
)
def test_every_spelling_reads_alike(topic, payload, values, location):
    data = decode(Topic.of(f"d1/{topic}"), payload.encode())
    assert (data.values, data.location) == (values, location)


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("feeds", b"1", "name is 1 to 128"),
        ("f/" + "x" * 129, b"1", "name is 1 to 128"),
        ("f/hr", b"7" * 4097, "4096 bytes"),
        ("g/arm", b"hr,72", "takes JSON"),
        ("g/arm", b"[" * 4000, "takes JSON"),
        ("g/arm/csv", b"".join(b"f%d,1\n" % n for n in range(33)), "over 32 values"),
    ],
    ids=range(6),
)
def test_what_cannot_be_read_is_refused_with_its_reason(topic, payload, reason):
    with pytest.raises(BadInput, match=reason):
        decode(Topic.of(f"d1/{topic}"), payload)


def test_garbled_payloads_give_a_value_or_a_refusal_and_memory_is_bounded():
    chance, board, understood = random.Random(1), Board({}, {}), 0
    sound = [
        '{"feeds":{"hr":72,"acc":[0,0,1]},"location":{"lat":1,"lon":2}}',
        'x,1\nhelp,"ON"',
        "7",
    ]
    for number in range(3000):
        text = list(chance.choice(sound))
        for _ in range(chance.randrange(3)):
            text[chance.randrange(len(text))] = chance.choice([*'{}[]",:.\0\n/#-e9é', "", "1e999"])
        topic = Topic.of(f"d1/{chance.choice('fg')}/hr/{chance.choice(['json', 'csv'])}")
        with suppress(BadInput):
            values = decode(topic, "".join(text).encode()).values
            results = board.read([Value(*pair, number) for pair in values.items()])
            understood += sum(isinstance(result, dict) for result in results)
    assert understood > 500 and len(board.heard) == 64


def test_usual_names_need_no_mapping(device, clock):
    sent = {"Heart Rate": 72, "SpO2": 97, "gsr": 2.5, "acc-sd": 0.01, "EMG": 0.2, "battery": "81%"}
    sent |= {"temperature": 98.6, "ax": 0, "ay": 0.1, "az": 1}
    assert not publish(device, *((f"feeds/{name}", value) for name, value in sent.items()))
    clock.shift(5)
    assert not publish(device, ("g/arm/csv", "temp,36.5\nacc,0,0,2\nlocation,38.5,-91.25"))
    assert readings(device) == {
        **{"hr": [72], "spo2": [97], "eda": [2.5], "acc_sd": [0.01], "emg_envelope": [0.2]},
        **{"temp": [37, 36.5], "acc": [[0, 0.1, 1], [0, 0, 2]]},
    }
    device.refresh_from_db()
    assert (device.battery, device.last_live.timestamp()) == (81, NOW + 5)
    assert device.patient.location.lat == 38.5


def test_a_bad_value_costs_only_itself(device):
    device.feeds = {"sweat": "eda counts"}
    device.save()
    refusals = publish(device, ("g/a/csv", "sweat,5\nspo2,high\nhr,72\nalarm,1\nhelp,perhaps"))
    causes = ["no calibration", "must be a number", "map it to seizure", "on or off"]
    assert all(cause in refusal for cause, refusal in zip(causes, refusals, strict=True))
    assert readings(device) == {"hr": [72]}


def test_a_failed_reading_or_a_bad_name_in_a_group_costs_only_itself(device):
    group = '{"feeds": {"temp": nan, "a#": 1, "acc": [null, 0, 1], "hr": 72, "help": 1}}'
    [refusal] = publish(device, ("g/a", group))
    assert "a feed's name" in refusal
    assert str(readings(device)["acc"]) == "[[nan, 0.0, 1.0]]"
    assert (readings(device)["hr"], device.events.get().kind) == ([72], "help")
    assert decode(Topic.of("d1/g/a/csv"), b"temp,\xff\nhr,72").values["a.hr"] == "72"


def test_a_board_whose_feeds_cannot_be_read_can_still_call_for_help(device):
    device.heard_feeds = {"a.hr": "damaged"}
    device.save()
    assert "could not read" in publish(device, ("g/a/csv", "hr,72\ncancel,1\nhelp,1"))[0]
    assert device.events.get().kind == "help"


def test_readings_that_waited_in_the_broker_are_spread_back_at_their_pace(device, clock):
    for pulse in (60, 61):
        publish(device, ("f/hr", pulse))
        clock.shift(5)
    clock.shift(100)
    publish(device, *(("f/hr", pulse) for pulse in (62, 63, 64)))
    publish(device, ("f/hr", 65))
    ends = [round(window.end.timestamp() - NOW, 2) for window in device.windows.order_by("start")]
    assert ends == [0, 5, 100, 105, 110, 110.01]
    assert readings(device) == {"hr": [60, 61, 62, 63, 64, 65]}


def test_a_cancel_switch_that_is_left_on_cancels_once(device, clock):
    for position in ("ON", "ON", "ON", "OFF", "1.00", "1"):
        publish(device, ("f/cancel", position), ("f/help", 0))
        clock.shift(5)
    publish(device, ("f/sos", 1), ("f/sos", 0), ("f/fault", "strap open"))
    events = [(e.kind, e.at.timestamp() - NOW, e.reason) for e in device.events.all()]
    assert events == [
        *[("cancel", 0, ""), ("cancel", 20, "")],
        *[("help", 30, ""), ("fault", 30, "strap open")],
    ]


@pytest.mark.parametrize(
    "feeds", [[], {"a": 1}, {"a": "pulse"}, {"a": "temp volts"}, {"#": "hr"}, {"a": "alarm ON"}]
)
def test_a_bad_mapping_is_refused(feeds):
    with pytest.raises(ValidationError):
        validate_feeds(feeds)


def test_an_unmapped_feed_is_shown_and_can_be_mapped(client, doctor, device):
    assert "not mapped" in publish(device, ("feeds/<b>Skin", 300))[0]
    client.force_login(doctor)
    page = f"/admin/devices/device/{device.pk}/change/"
    assert "&lt;b&gt;Skin</strong>" in client.get(page).text
    assert "cannot be in" in client.post(page, {"name": "A", "feeds": "b-skin: temp g"}).text
    client.post(page, {"name": "A", "feeds": "b-skin: temp K"})
    assert not publish(device, ("feeds/<b>Skin", 310.15))
    assert readings(device) == {"temp": [37]}

    path = f"/api/v1/devices/{device.pk}/"
    api = {"content_type": "application/json"}
    api["headers"] = {"Authorization": f"Bearer {tokens.issue(doctor, 'Test')}"}
    assert client.patch(path, {"feeds": {"b-skin": "nothing"}}, **api).status_code == 400
    [heard] = client.patch(path, {"feeds": {"b-skin": "ignore"}}, **api).json()["heard_feeds"]
    assert (heard["name"], heard["use"], heard["value"]) == ("<b>Skin", "ignore", "310.15")
    assert Device.objects.get().feeds == {"b-skin": "ignore"}
