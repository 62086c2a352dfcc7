import copy
import json
import random
import re
from pathlib import Path

import msgpack
import numpy as np
import pytest

from biosignals.units import SIGNALS
from devices import json_rows, wire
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
    [
        "2025-12-25T00:00:00Z",
        "2025-12-25T01:00:00+01:00",
        "2025-12-25 00:00:00",
        "20251225",
        1766620800,
        " 1766620800.0",
        "1766620800000",
        *(1766620800 * 1000**n for n in (1, 2, 3)),
    ],
)
def test_time_is_iso_or_unix_in_any_usual_unit(time):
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
        (b"\x81\xa1", "not valid MessagePack"),
        (b"\xdd\xff\xff\xff\xff", "not valid MessagePack"),
        (b"[" * 100_000 + b"]" * 100_000, "nested too deeply"),
        (b"\x91" * 100_000 + b"\x01", "nested too deeply"),
        (b'{"x":' + b"[" * 8 + b"]" * 8 + b"}", "nested too deeply"),
        (b" " * (wire.MAX_BYTES + 1), "too large"),
        ([], "is an object"),
        ({"signal": {}}, "unknown key 'signal'"),
        ({"time": 5_000_000_000}, "time must be"),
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
        (one("hr", ["high"]), "only numbers"),
        (one("ppg", ["1"] * 20_001, hz=100), "over 20000 values"),
        (b"[" + b"nan," * 20_001 + b"1]", "not valid JSON"),
        (one("hr", [True]), "only numbers"),
        (one("hr", [[[72]]]), "only numbers"),
        (one("hr", [72, [[[[[72]]]]]]), "nested too deeply"),
        (one("eeg", [[1] * 256, *[None] * 100_000]), "250000 values"),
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
        assert "".join([*message.refusals, message.reason]).isprintable()
        if message.signals:
            kept += 0 < PackedSamples.of_each([message.signals])[0].length <= wire.MAX_SECONDS
    assert 500 < kept / SCALE < 5500


MOTION = '"acc": {"hz": 25, "values": [[0, 0, 1], [0, 1, 0]]}'
FAILED = ["NaN", "-nan", "NAN", "+Infinity", "-inf", "INF", "ovf", "-nan(ind)", "1.#QNAN0", "1e999"]


def beside_motion(signal="", key=""):
    """Parse good motion with more JSON beside it, and check that the motion is whole."""
    signals = ", ".join(filter(None, [signal, MOTION]))
    text = ", ".join(filter(None, [key, f'"signals": {{{signals}}}']))
    message = parse(f"{{{text}}}".encode("latin-1"))
    assert message.whole
    assert message.signals[-1].values.tolist() == [[0, 0, 1], [0, 1, 0]]
    return message


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        ('"hr": {"hz": 1, "values": []}', "hr.values is empty"),
        ('"hr": 72', "hr must be an object"),
        ('"hr": {"hz": nan, "values": [72]}', "hr.hz must be"),
        ('"hr": {"hz": 0.0003, "values": [72, 72]}', "hr is too long"),
        ('"eeg": {"hz": 1, "values": [[1, 2], [1]]}', "eeg.values is ragged"),
        ('"temp": {"hz": 1, "values": [1], "unit": "\xb0C"}', "temp cannot be in"),
        ('"gyro": {"hz": 1, "values": [[1, 2, 3]]}', "ignored unknown signal 'gyro'"),
        ('"ACC": {"hz": 1, "values": [[9, 9, 9]]}', "ignored unknown signal 'ACC'"),
    ],
)
def test_a_bad_signal_costs_only_itself(signal, reason):
    message = beside_motion(signal)
    assert (len(message.signals), len(message.refusals)) == (1, 1)
    assert message.refusal.startswith(reason)


@pytest.mark.parametrize("key", ["time", "seq", "battery", "location", "event", "firmware"])
@pytest.mark.parametrize("value", ["nan", "-1", '"soon\n\xff"', "[1,]", "None"])
def test_a_bad_key_costs_only_itself(key, value):
    [reason] = beside_motion(key=f'"{key}": {value}').refusals
    assert key in reason


@pytest.mark.parametrize("value", [*FAILED, "1e300", "9" * 400, "true", '"high"', "{}", "[1, 2]"])
def test_a_bad_sample_is_missing(value):
    message = beside_motion(f'"temp": {{"hz": 1, "values": [36, {value}, 37]}}', '"event": "help"')
    np.testing.assert_array_equal(message.signals[0].values, [36, np.nan, 37])
    assert (message.event, message.refusal[:11]) == ("help", "temp.values")


@pytest.mark.parametrize("value", FAILED)
def test_a_failed_reading_is_never_altered_inside_text(value):
    reason = f'a \\"{value}\\", {value}, ]'
    key = f'"event": "fault", "reason": "{reason}", "battery": {value}'
    assert beside_motion(key=key).reason == reason.replace("\\", "")


def test_messagepack_s_nan_and_infinity_are_missing():
    message = parse(msgpack.packb(one("hr", [72, np.inf, np.nan]) | {"battery": np.nan}))
    np.testing.assert_array_equal(message.signals[0].values, [72, np.nan, np.nan])
    assert (message.battery, len(message.refusals)) == (None, 2)


@pytest.mark.parametrize("row", [[1, 2], [1, 2, 3, 4], [], 5, "5", "nan", False, {"x": 1}])
def test_an_odd_row_among_good_ones_is_a_missing_sample(row):
    message = parse(one("acc", [[0, 0, 1], row, [0, 1, 0]]))
    np.testing.assert_array_equal(message.signals[0].values, [[0, 0, 1], [np.nan] * 3, [0, 1, 0]])
    assert message.refusal.startswith("acc.values")


def test_each_bad_part_is_named_and_the_costliest_comes_first():
    eeg = '"eeg": {"hz": 1, "values": [[1, 2]], "channels": ["A"], "offset": -1, "gain": 2}'
    message = beside_motion(f'{eeg}, "hr": {{}}', '"boot": [], "rssi": -60')
    assert [signal.name for signal in message.signals] == ["eeg", "acc"]
    starts = ["hr.hz", "boot", "eeg.offset", "eeg names 1", "ignored unknown key 'rssi'", "ignored"]
    assert all(map(str.startswith, message.refusals, starts)) and len(message.refusals) == 6


def test_what_is_beyond_doubt_is_understood_without_complaint():
    message = parse(
        b"""{" Time": "1766620800", "SEQ": "7", "Battery": "81.5", "Event": " Help ",
        "Location": {"Lat": "5.5", "LON": -.25}, "Signals": {
            "Acc-Mag ": {"Hz": "25", "Values": ["1000", +500, 0250,], "Unit": " MG\t"},
            "SpO2": {"hz": 1, "values": 97},},}"""
    )
    assert (message.time, message.seq, message.battery) == (1766620800, 7, 81.5)
    assert (message.event, message.location, message.refusal) == ("help", (5.5, -0.25), "")
    found = {signal.name: signal.values.tolist() for signal in message.signals}
    assert found == {"acc_mag": [1, 0.5, 0.25], "spo2": [97]}


def test_the_limits_on_size_and_nesting_still_cost_every_sample():
    large = {name: {"hz": 1000, "values": [1] * 130_000} for name in ("ppg", "emg")}
    deep = one("hr", [72]) | {"extra": [[[[[[[[1]]]]]]]]}
    for message in (parse({"signals": large}), parse(deep)):
        assert (message.signals, message.whole) == ([], False)


def test_backlog_with_a_bad_time_is_kept_only_if_its_number_can_date_it():
    def resent(**keys):
        payload = json.dumps(one("hr", [72]) | {"time": "soon"} | keys).encode()
        message = wire.parse(payload, {}, backlog=True)
        return len(message.signals), message.event

    assert resent(event="cancel") == (0, "")
    assert resent(event="help") == (0, "help")
    assert resent(event="cancel", seq=3) == (1, "cancel")


def test_a_receiver_without_a_fix_gives_no_location():
    assert parse({"location": {"lat": 0, "lon": 0.0}}).location is None
    assert parse({"location": {"lat": 51.48, "lon": 0}}).location == (51.48, 0)


@pytest.mark.parametrize(("lasted", "kept"), [(15, 15), (-1, 0), (3601, 0), ("long", 0)])
def test_a_seizure_may_say_how_long_it_has_lasted(lasted, kept):
    message = wire.parse(json.dumps({"event": "seizure", "lasted": lasted}).encode(), {})
    assert (message.event, message.lasted, bool(message.refusal)) == ("seizure", kept, not kept)


def test_a_table_of_plain_numbers_reads_the_same_by_the_quick_way_however_it_is_damaged(
    monkeypatch,
):
    def parsed(payload):
        message = wire.parse(payload, {})
        signals = [(s.name, s.values.shape, s.values.tobytes()) for s in message.signals]
        return signals, message.refusals, message.event, message.reason

    random, payloads = np.random.default_rng(0), []
    for number in range(1500):
        rows = random.normal(0, 1, (40, random.choice([3, 3, 3, 1, 2]))).round(3).tolist()
        entry = {"hz": 25, "values": rows}
        message = {
            "signals": {random.choice(["acc", "acc", "eeg", "hr", "x"]): entry},
            "event": "help",
        }
        text = json.dumps(message, separators=(",", ":") if number % 2 else None)
        for at in random.integers(0, len(text), number % 3):
            other = random.choice([*'[],5 "-e.', "", "],[", "true", "null"])
            text = text[:at] + other + text[at + random.integers(2) :]
        payloads.append(text.encode())
    assert sum(json_rows.read(payload) is not None for payload in payloads) > 400
    quickly = list(map(parsed, payloads))
    monkeypatch.setattr(json_rows, "read", lambda payload: None)
    assert quickly == list(map(parsed, payloads))
