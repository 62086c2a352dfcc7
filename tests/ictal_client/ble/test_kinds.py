"""The decoders, on packets written from the firmware's source and the Bluetooth SIG's tables."""

from math import isfinite
from random import Random

import pytest

from ictal_client import messages
from ictal_client.ble import kinds
from ictal_client.ble.kinds import bangle, battery, heart_rate, oximeter, pinetime
from ictal_client.ble.profile import BadPacket, Profile, Unusable
from ictal_client.ble.windows import WearerWindows
from tests.fuzzing import SCALE, damaged
from tests.ictal_client.ble.support import run

NOTHING = {"spo2": None, "hr": None}
#: With every optional field, and a measurement that is ongoing and validated.
EVERY_FIELD = "1f 6100 4800 ffffffff ffffffff a000 010000 ffff"
GOOD = [
    (pinetime.decode_motion, "000400fe0000 0000000100f0", {"acc": [[1, -0.5, 0], [0, 0.25, -4]]}),
    (pinetime.decode_motion, "", {"acc": []}),
    (bangle.decode_magnitudes, "40 80 ff 00", {"acc_mag": [1, 2, 255 / 64, 0]}),
    (bangle.decode_axes, "e803 0cfe 0000", {"acc": [[1, -0.5, 0]]}),
    (bangle.decode_axes, "e803 0000 0000" * 3 + "0000", {"acc": [[1, 0, 0]] * 3}),
    (bangle.decode_pulse, "06 48", {"hr": 72}),
    (bangle.decode_pulse, "06 ff", {"hr": None}),
    (bangle.decode_pulse, "06 00", {"hr": None}),
    (heart_rate.decode, "00 48", {"hr": 72}),
    (heart_rate.decode, "01 0401", {"hr": 260}),
    (heart_rate.decode, "1e 48 1000 5503 6003", {"hr": 72}),
    (heart_rate.decode, "02 48", {"hr": 72}),
    (heart_rate.decode, "04 48", {"hr": None}),
    (battery.decode, "00", {"battery": 0}),
    (battery.decode, "64", {"battery": 100}),
    (oximeter.decode_continuous, "00 6100 4800", {"spo2": 97, "hr": 72}),
    (oximeter.decode_continuous, "00 cff3 0710", {"spo2": 97.5, "hr": 70}),
    (oximeter.decode_continuous, "00 ff07 4800", {"spo2": None, "hr": 72}),
    (oximeter.decode_continuous, "00 7f00 fe07", NOTHING),
    (oximeter.decode_continuous, "00 0008 ff0f", NOTHING),
    (oximeter.decode_continuous, EVERY_FIELD, {"spo2": 97, "hr": 72}),
    (oximeter.decode_continuous, "05 4600 4800 00000000 0040", NOTHING),
    (oximeter.decode_continuous, "08 4600 4800 000800", NOTHING),
    (oximeter.decode_spot_check, "13 6100 4800 ea070c1effffff 8000", {"spo2": 97, "hr": 72}),
    (oximeter.decode_spot_check, "03 4600 4800 ea070c1e030000 0002", NOTHING),
]


@pytest.mark.parametrize(("decode", "packet", "readings"), GOOD)
def test_a_packet_is_decoded(decode, packet, readings):
    assert decode(bytes.fromhex(packet)) == readings


@pytest.mark.parametrize(
    ("decode", "packet", "cause"),
    [
        (pinetime.decode_motion, "0004 0000 0000 00", "whole samples"),
        (pinetime.decode_motion, "ff7f 0000 0000", "range"),
        (bangle.decode_axes, "00" * 20, "only zeros"),
        (bangle.decode_magnitudes, "00" * 18, "only zeros"),
        (heart_rate.decode, "", "too short"),
        (heart_rate.decode, "01 48", "too short"),
        (heart_rate.decode, "01 ffff", "over 300"),
        (battery.decode, "65", "0 to 100"),
        (oximeter.decode_continuous, "00 6100 48", "too short"),
        (oximeter.decode_continuous, "04 6100 4800 00", "too short"),
    ],
)
def test_a_packet_that_makes_no_sense_says_why(decode, packet, cause):
    with pytest.raises(BadPacket, match=cause):
        decode(bytes.fromhex(packet))


def test_damaged_packets_are_refused_or_become_messages_that_can_be_sent():
    rng, windows, now, refused, sent = Random(15), WearerWindows(), 0.0, 0, 0
    for _ in range(6000 * SCALE):
        decode, packet, _ = rng.choice(GOOD)
        packet = rng.choice([damaged(bytes.fromhex(packet), rng), rng.randbytes(rng.randrange(24))])
        now += rng.choice([0, 0, 0.01, 0.1, 0.1, 0.7, 5])
        try:
            windows.add("address", decode(packet), now, 10, Profile("", (), may_pad=True))
        except BadPacket:
            refused += 1
        for start, signals, level in windows.take(now):
            described = {name: messages.describe(name, each) for name, each in signals.items()}
            sent += bool(messages.encode(described))
            assert isfinite(start) and start <= now and 0 <= (level or 0) <= 100
            for name, most in {"hr": 300, "spo2": 100}.items():
                [value] = signals[name].values if name in signals else [None]
                assert value is None or 0 < value <= most
    assert refused > 1000 and sent > 500


class Gatt(dict):
    has = dict.__contains__

    async def read(self, uuid):
        return self[uuid]


def identify(*uuids, values=()):
    return run(kinds.identify(Gatt(dict.fromkeys(uuids) | dict(values))))


def test_a_device_gives_every_standard_service_that_it_has():
    uuids = [oximeter.CONTINUOUS, heart_rate.MEASUREMENT, battery.SOURCE.uuid]
    profile = identify(*reversed(uuids), oximeter.SPOT_CHECK)
    assert (profile.kind, [source.uuid for source in profile.sources]) == ("oximeter", uuids)


@pytest.mark.parametrize("motion", [bangle.MOTION, "a19585e9-0002-39d0-015f-b3e2b9a0c854"])
def test_a_bangle_that_states_no_format_sends_magnitudes_and_has_its_own_pulse(motion):
    motion, pulse = identify(motion, heart_rate.MEASUREMENT).sources
    assert motion.decode(b"\x40") == {"acc_mag": [1]} and pulse.decode(b"\x06\xff") == {"hr": None}


def test_a_bangle_gets_its_status_only_if_its_widget_takes_one():
    assert identify(bangle.MOTION).status is None
    status = "000085e9-0006-1000-8000-00805f9b34fb"
    assert identify(bangle.MOTION, status).status == status


@pytest.mark.parametrize(
    ("uuids", "values", "advice"),
    [
        ([pinetime.MOTION, heart_rate.MEASUREMENT], {}, "PineTimeSD"),
        ([bangle.MOTION], {bangle.FORMAT: b"\x01"}, "ACC_FMT"),
        ([bangle.MOTION], {bangle.FORMAT: b""}, "ACC_FMT"),
        ([battery.SOURCE.uuid], {}, "no standard heart-rate or oximeter service"),
    ],
)
def test_a_device_that_cannot_work_says_what_to_do(uuids, values, advice):
    with pytest.raises(Unusable, match=advice):
        identify(*uuids, values=values)
