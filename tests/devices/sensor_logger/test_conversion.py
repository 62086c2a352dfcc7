"""From pushes to windows, with no database."""

import json
import random

import numpy as np
import pytest

from biosignals.errors import BadInput
from devices import wire
from devices.ingest.intake import encode
from devices.sensor_logger import decoding, stream
from devices.sensor_logger.stream import Stream
from devices.storage import windows
from tests import fuzzing
from tests.devices.sensor_logger.support import (
    DOWN,
    G,
    batched,
    on_the_table,
    push,
    reading,
    sway,
    times,
    wrist,
    xyz,
)
from tests.devices.support import NOW


class Converter:
    """Converts each push from the stored state alone, as any web worker would."""

    def __init__(self, pushes=(), of_watch=True):
        self.of_watch, self.state = of_watch, b""
        self.signals, self.refusals, self.news = [], [], []
        for one in pushes:
            self.take(json.dumps(one).encode())

    def take(self, body):
        own = Stream.loads(self.state)
        made = own.take(decoding.decode(body), self.of_watch, NOW)
        self.state = own.dumps()
        self.refusals += filter(None, [made.refusal])
        self.news += filter(None, [made.news])
        for window in [*made.windows, made.news]:
            message = wire.parse(encode(window), {})
            assert not message.refusal
            self.signals += windows.shifted(message.signals, message.time)

    def stretches(self, name="acc"):
        return windows.join(signal for signal in self.signals if signal.name == name)

    def spans(self):
        return [(round(s.start - NOW, 2), round(s.end - NOW, 2)) for s in self.stretches()]

    def error(self, size=0.5, hz=4.0):
        """How far its one unbroken stretch is from the sway, in g, but for its first moment."""
        [acc] = self.stretches()
        seconds = acc.start - NOW + np.arange(len(acc.values)) / acc.hz
        return np.abs(acc.values - DOWN - sway(seconds, size, hz))[6:].max()


@pytest.mark.parametrize(("hz", "period"), [(50, 1), (100, 0.2), (99.7, 1), (400, 1), (62, 6)])
def test_uneven_readings_join_on_one_grid_whatever_the_rate_and_the_batch(hz, period):
    made = Converter(batched(wrist(times(0, 12, hz, jitter=0.6)), period))
    [(start, end)] = made.spans()
    assert start == 0 and 11.2 < end < 12
    assert made.error() < 0.02 and not made.refusals


@pytest.mark.parametrize(("hz", "left"), [(2, 1), (8, 1), (17, 0), (21, 0), (46, 0), (71, 0)])
def test_shaking_keeps_its_size_and_vibration_does_not_fold_into_it(hz, left):
    seconds = times(0, 3, 200)
    error = Converter(batched(wrist(seconds, sway(seconds, 1, hz)))).error(left, hz)
    assert error < (0.02 if hz < 25 else 0.1)  # Uneven times turn some fast vibration into noise.


@pytest.mark.parametrize("period", [0.2, 1])
def test_pushes_that_are_shuffled_and_repeated_give_the_very_same_samples(period):
    pushes, rng = batched(wrist(times(0, 16, 50)), period), random.Random(1)
    middle = pushes[1:-1] + rng.sample(pushes[1:-1], 8)
    middle.sort(key=lambda one: one["messageId"] * period + rng.uniform(0, 2.5))
    [plain], made = Converter(pushes).stretches(), Converter([pushes[0], *middle, *pushes[::-1]])
    [mixed] = made.stretches()
    shared = min(len(plain.values), len(mixed.values))
    assert shared > 15 * 25 and np.allclose(mixed.values[:shared], plain.values[:shared], atol=1e-6)
    assert (starts := [signal.start for signal in made.signals]) == sorted(starts)


def test_a_lost_push_leaves_its_gap_and_a_very_late_one_fills_it():
    pushes = batched(wrist(times(0, 30, 50)))
    made = Converter(pushes[:5] + pushes[6:])
    assert made.spans() == [(0, 5.04), (6, 29.76)]
    for late in (pushes[5], pushes[5], pushes[2]):
        made.take(json.dumps(late).encode())
    assert made.spans() == [(0, 29.76)]


def test_a_brief_loss_is_missing_samples_and_is_not_drawn_over():
    pushes = batched(wrist(times(0, 8)), 0.2)
    [acc] = Converter(pushes[:10] + pushes[11:]).stretches()
    assert np.flatnonzero(np.isnan(acc.values[:, 0])).tolist() == [51, 52, 53, 54]


def test_a_clock_that_is_put_back_or_a_stray_time_does_not_stop_the_stream():
    pushes = batched(wrist(times(0, 20, 50)))
    pushes[3]["payload"] += wrist([100]) + wrist([9e8])
    made = Converter(pushes)
    assert made.spans() == [(0, 19.76)]
    made.signals.clear()
    for one in pushes[:3]:
        made.take(json.dumps(one | {"messageId": 20 + one["messageId"]}).encode())
    assert made.spans() == [(0, 2.76)]


def forms(seconds, moving, unit):
    """Every way in which the app sends motion, with whether it is a watch's."""
    apart = times(-0.1, seconds[-1] + 0.1, 37, seed=1)
    yield True, wrist(seconds, moving, unit)
    for owner in ("", "watch"):
        halves = xyz(f"{owner}accelerometer", seconds, moving * unit)
        yield bool(owner), halves + xyz(f"{owner}gravity", apart, DOWN * unit)
        yield (
            bool(owner),
            halves + xyz(f"{owner}totalacceleration", seconds, (moving + DOWN) * unit),
        )
    yield False, xyz("accelerometeruncalibrated", seconds, (moving + DOWN) * unit)


@pytest.mark.parametrize("unit", [1, G])
@pytest.mark.parametrize("size", [0.1, 8])
def test_every_form_comes_out_in_g_even_if_it_begins_with_violent_shaking(unit, size):
    seconds = times(0, 3)
    for of_watch, readings in forms(seconds, sway(seconds, size), unit):
        made = Converter(batched(readings), of_watch)
        assert made.error(size) < 0.015 * size and not made.refusals, readings[-1]["name"]


@pytest.mark.parametrize("shift", [-1, 1])
def test_gravity_may_come_in_the_neighbouring_push(shift):
    seconds, apart = times(0, 8), times(0, 8, 60, seed=2)

    def turning(at):
        return np.column_stack([np.zeros(len(at)), np.sin(at), np.cos(at)])

    moving = batched(xyz("accelerometer", seconds, sway(seconds) * G))
    gravity = batched(xyz("gravity", apart, turning(apart) * G))
    halves = [[[], *(p["payload"] for p in own), []] for own in (moving, gravity)]
    pushes = [push(halves[0][n] + halves[1][(n + shift) % 10], n) for n in range(10)]
    made = Converter(pushes, of_watch=False)
    [acc] = made.stretches()
    at = acc.start - NOW + np.arange(len(acc.values)) / 25
    assert len(at) > 7 * 25 and not made.refusals
    assert np.abs(acc.values - sway(at) - turning(at))[6:].max() < 0.01


def test_motion_without_gravity_or_too_slow_is_refused_with_the_cure():
    seconds = times(0, 4)
    made = Converter(batched(xyz("accelerometer", seconds, sway(seconds))), of_watch=False)
    assert not made.signals and "turn on Gravity" in made.refusals[0]
    made = Converter(batched(wrist(times(0, 4, 10))))
    assert not made.signals and set(made.refusals) == {stream.TOO_SLOW}


@pytest.mark.parametrize("late", [0, 12])
def test_each_pulse_reading_stands_for_a_few_seconds_even_if_it_comes_late(late):
    pushes = batched(wrist(times(0, 40, 50)))
    for second, bpm in [(2, 61), (7, 64), (12, 118)]:
        for one in pushes[second + late :] if bpm == 118 else [pushes[second + late]]:
            one["payload"].append(reading("heart rate", second + 0.1, bpm=bpm))
    [pulse] = Converter(pushes).stretches("hr")
    assert pulse.start - NOW == pytest.approx(2 + late, abs=1)
    assert pulse.values.tolist() in ([61] * 5 + [64] * 5 + [118] * count for count in (7, 8))


def test_only_a_good_and_new_location_and_a_known_charge_are_passed_on():
    def fix(second, lat, accuracy=5):
        return reading("location", second, latitude=lat, longitude=1, horizontalAccuracy=accuracy)

    pushes = [
        [fix(1, 10), fix(2, 11, -1), fix(3, 12, 3000), reading("battery", 1, batteryLevel=0.815)],
        [fix(0, 13), reading("battery", 2, batteryLevel=-1)],
        [fix(4, 14), reading("battery", 200, batteryLevel=1)],
    ]
    assert Converter(map(push, pushes)).news == [
        {"battery": 81.5, "location": {"lat": 10, "lon": 1}},
        {"battery": 100},
    ]


def test_a_damaged_push_is_refused_or_gives_only_sound_messages():
    rng, outcomes = random.Random(0), set()
    for turn in range(600 * fuzzing.SCALE):
        if turn % 30 == 0:
            made = Converter(of_watch=turn % 60 == 0)
        start, seconds = turn % 30 * 0.3, times(turn % 30 * 0.3, turn % 30 * 0.3 + 0.3, 30)
        readings = [*wrist(seconds), *on_the_table(start, start + 0.3)[10:]]
        readings += [reading("heart rate", start, bpm=70)]
        readings += xyz("totalacceleration", seconds, DOWN * G) if turn % 4 == 0 else []
        sound = push(readings, turn)
        odd = [*fuzzing.ODD, *(round((NOW + s) * 1e9) for s in (-200, -1, 50, 1e6)), "watch", 1999]
        body = json.dumps(fuzzing.reshaped(fuzzing.reshaped(sound, rng, odd), rng, odd))
        try:
            made.take(fuzzing.damaged(json.dumps(sound), rng) if turn % 3 == 0 else body.encode())
            outcomes.add(bool(made.signals))
        except BadInput:
            outcomes.add("refused")
        assert len(made.state) < 50_000
    assert outcomes == {True, False, "refused"}


@pytest.mark.parametrize("period", [0.2, 1])
def test_the_rate_is_judged_alike_however_short_the_pushes(period):
    slow = Converter(batched(wrist(times(0, 20, 7)), period))
    assert set(slow.refusals) == {stream.TOO_SLOW} and all(end < 1.5 for _, end in slow.spans())
    uneven = np.cumsum(np.random.default_rng(0).uniform(0.025, 0.075, 1200))
    enough = Converter(batched(wrist(uneven), period))
    assert not enough.refusals and len(enough.spans()) == 1


def test_a_second_phone_may_take_over_but_two_at_once_are_refused():
    def of_phone(name, second):
        return push(on_the_table(second, second + 1), second, name) | {"deviceId": name}

    own = Converter([of_phone("old" if n < 5 else "new", n) for n in range(10)], of_watch=False)
    assert not own.refusals and own.spans()[-1][1] > 9
    both = Converter([of_phone(name, n) for n in range(10) for name in "ab"], of_watch=False)
    assert both.refusals == [stream.TWO_PHONES] * 18 and both.spans()[-1][1] < 1


def test_an_old_location_that_comes_alone_is_not_taken_for_a_new_one():
    def fix(second, latitude):
        return reading("location", second, latitude=latitude, longitude=1, horizontalAccuracy=5)

    pushes = [[*wrist(times(0, 1)), fix(0, 1)], [fix(-3 * 3600, 50)], [fix(2, 3)]]
    own = Converter(push(readings, number) for number, readings in enumerate(pushes))
    assert [news["location"]["lat"] for news in own.news] == [1, 3]


@pytest.mark.parametrize("period", [1, 10])
def test_gravity_in_another_push_is_found_in_any_order(period):
    seconds = times(0, 40, 50)
    halves = xyz("accelerometer", seconds, G * sway(seconds)), xyz("gravity", seconds, G * DOWN)
    pushes = [one | {"messageId": None} for half in halves for one in batched(half, period)]
    random.Random(0).shuffle(pushes)
    assert sum(end - start for start, end in Converter(pushes, of_watch=False).spans()) > 36
