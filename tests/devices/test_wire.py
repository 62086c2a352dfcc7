import copy
import json
import random
import re
from pathlib import Path

import msgpack
import numpy as np
import pytest

from biosignals.units import SIGNALS
from devices import wire
from devices.calibration import PRESETS, validate_calibration
from devices.ingest.entries import PackedSamples
from tests.fuzzing import ODD, SCALE, damaged, reshaped

DOCS = (Path(__file__).parents[2] / "docs" / "reference" / "wire-format.md").read_text()
EXAMPLE = json.loads(re.search(r"```json\n(.*?)```", DOCS, re.DOTALL)[1])


def parse(message, calibration=None):
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    return wire.parse(payload, calibration or {})


def one(name, values, **keys):
    return {"signals": {name: {"hz": 1, "values": values, **keys}}}


@pytest.mark.parametrize("payload", [EXAMPLE, msgpack.packb(EXAMPLE)])
def test_the_documented_example_is_understood(payload):
    message = parse(payload)
    assert (message.time, message.battery, message.event) == (1766620800, 81, "help")
    assert (message.location, message.refusal) == ((5.76, -0.22), "")
    acc, hr, eeg = message.signals
    assert (acc.values.shape, hr.values.tolist(), eeg.channels) == ((2, 3), [72], ("FP2-F8",))


def test_every_signal_has_a_number_of_its_own():
    assert wire.kinds_of(SIGNALS) == 2 ** len(SIGNALS) - 1


@pytest.mark.parametrize(
    "time",
    ["2025-12-25T00:00:00Z", "2025-12-25T01:00:00+01:00", "2025-12-25 00:00:00", 1766620800],
)
def test_time_is_unix_or_iso(time):
    assert parse({"time": time}).time == 1766620800


@pytest.mark.parametrize(
    ("name", "unit", "sent", "stored"),
    [
        ("acc_mag", "mg", 1500, 1.5),
        ("acc_sd", "m/s2", 9.80665, 1),
        ("temp", "degF", 212, 100),
        ("emg", "V", 0.002, 2),
        ("eeg", "mV", 0.05, 50),
        ("eda", "uS", 3, 3),
        ("ppg", "counts", 512, 512),
    ],
)
def test_units_become_the_default(name, unit, sent, stored):
    assert parse(one(name, [sent], unit=unit)).signals[0].values.item() == pytest.approx(stored)


@pytest.mark.parametrize(
    ("preset", "name", "counts", "stored"),
    [
        ("threshold-board", "acc", [511.5, 613.8, 0], [0, 1, -5]),
        ("vote-belt", "emg_envelope", [200], [1.75]),
        ("rules-nodemcu", "acc", [195, 335, 1023], [-1, 1, 10.8286]),
        ("rules-nodemcu", "temp", [0.87 / 3.3 * 1023], [37]),
        ("eda-watch", "eda", [2.88 / 5 * 1023], [1.43]),
        ("eeg-headband", "eeg", [2048, 0], [0, -1650]),
    ],
)
def test_counts_follow_each_board_and_are_never_clipped(preset, name, counts, stored):
    validate_calibration(points := PRESETS[preset].points)
    [signal] = parse(one(name, [counts], unit="counts"), points).signals
    np.testing.assert_allclose(signal.values.ravel(), stored, atol=1e-3)


def test_null_is_a_missing_sample_or_axis():
    [acc] = parse(one("acc", [None, [1, None, 3]])).signals
    np.testing.assert_array_equal(acc.values, [[np.nan] * 3, [1, np.nan, 3]])
    assert parse(one("acc", [None, None])).signals[0].values.shape == (2, 3)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"", "empty"),
        (b"{time: 1}", "not valid JSON"),
        (b'{"time": "\xff"}', "not valid JSON"),
        (b'{"signals": {"hr": {"hz": 1, "values": [NaN]}}}', "send null"),
        (b"\x81\xa1", "not valid MessagePack"),
        (b"\xdd\xff\xff\xff\xff", "not valid MessagePack"),
        (b"[" * 100_000 + b"]" * 100_000, "nested too deeply"),
        (b"\x91" * 100_000 + b"\x01", "nested too deeply"),
        (b'{"x":' + b"[" * 8 + b"]" * 8 + b"}", "nested too deeply"),
        (b" " * (wire.MAX_BYTES + 1), "too large"),
        ([], "is an object"),
        ({"signal": {}}, "unknown key 'signal'"),
        ({"time": 1766620800000}, "milliseconds"),
        ({"time": "yesterday"}, "ISO 8601"),
        ({"time": True}, "time must be"),
        ({"seq": -1}, "seq must be"),
        ({"event": "panic"}, "unknown event 'panic'"),
        ({"battery": 101}, "battery must be"),
        ({"location": {"lat": 91, "lon": 0}}, "location.lat"),
        (one("gyro", [1]), "unknown signal 'gyro'"),
        (one("acc", []), "empty"),
        (one("acc", [[1, 2, 3], [1, 2]]), "ragged"),
        (one("acc", [[1, 2, 3], 1]), "ragged"),
        (one("acc", [1, 2, 3]), "must have 3"),
        (one("eeg", [[]]), "must have 1 to 256"),
        (one("eeg", [[1, 2]], channels=["A"]), "names 1 channels"),
        (one("hr", ["72"]), "only numbers"),
        (one("hr", [True]), "only numbers"),
        (one("hr", [[[72]]]), "nested"),
        (one("hr", [1e300]), "finite"),
        (msgpack.packb(one("hr", [float("inf")])), "finite"),
        (one("hr", [72], hz=0), "hr.hz must be"),
        (one("hr", [72], hz=None), "hr.hz is missing"),
        (one("hr", [72] * 3601), "too long"),
        (one("ppg", [1] * 250_001, hz=1000), "250000 values"),
        (one("temp", [1], unit="furlongs"), "cannot be in 'furlongs'"),
        (one("eda", [1], unit="counts"), "no calibration for eda"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_with_its_cause(message, reason):
    parsed = parse(message)
    assert reason in parsed.refusal
    assert not parsed.signals


def test_a_bad_window_keeps_its_event_and_a_bad_battery_its_window():
    assert parse(one("acc", []) | {"event": "help"}).event == "help"
    assert parse({"time": "soon", "event": "help"}).event == "help"
    assert parse(one("hr", [72]) | {"battery": -1, "firmware": "2"}).signals


@pytest.mark.filterwarnings("error")
def test_fuzzed_messages_are_refused_or_can_be_packed():
    rng, kept = random.Random(0), 0
    sound = copy.deepcopy(EXAMPLE) | {"boot": 1, "seq": 2, "reason": "x", "receipt": True}
    sound["signals"]["acc"] |= {"unit": "counts", "offset": 0.5}
    sound["signals"]["eeg"] |= {"unit": "V"}
    packable = [*(odd for odd in ODD if odd != "\ud800"), b"\xff", msgpack.ExtType(1, b"")]
    packable.append(msgpack.Timestamp(2**62))
    ways = [
        lambda: msgpack.packb(reshaped(sound, rng, packable)),
        lambda: json.dumps(reshaped(sound, rng)).encode(),
        lambda: damaged(msgpack.packb(sound), rng),
        lambda: damaged(json.dumps(sound), rng),
    ]
    for way in ways * 1500 * SCALE:
        payload = way()
        message = wire.parse(payload, PRESETS["rules-nodemcu"].points)
        assert (message.refusal + message.reason).isprintable()
        if message.signals:
            kept += 0 < PackedSamples.of(message).length <= wire.MAX_SECONDS
    assert 500 < kept / SCALE < 5000


@pytest.mark.parametrize("reading", [b"NaN", b"-nan", b"Infinity"])
def test_a_reading_that_json_cannot_hold_does_not_cost_the_event(reading):
    message = parse(b'{"signals": {"hr": {"hz": 1, "values": [%b]}}, "event": "help"}' % reading)
    assert (message.event, message.signals, message.whole) == ("help", [], False)
    assert "send null" in message.refusal


def test_a_receiver_without_a_fix_gives_no_location():
    assert parse({"location": {"lat": 0, "lon": 0.0}}).location is None
    assert parse({"location": {"lat": 51.48, "lon": 0}}).location == (51.48, 0)


@pytest.mark.parametrize(("lasted", "kept"), [(15, 15), (-1, 0), (3601, 0), ("long", 0)])
def test_a_seizure_may_say_how_long_it_has_lasted(lasted, kept):
    message = wire.parse(json.dumps({"event": "seizure", "lasted": lasted}).encode(), {})
    assert (message.event, message.lasted, bool(message.refusal)) == ("seizure", kept, not kept)
