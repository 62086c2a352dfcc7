import numpy as np
import pytest

from biosignals import BadInput, Recording, Signal, detect, make_detector
from biosignals.detector import Level
from biosignals.runner import Run


def wave(*parts, hz=25, seconds=5):
    time = np.arange(round(hz * seconds)) / hz
    return 1 + sum(mg / 1000 * np.sin(2 * np.pi * f * time) for mg, f in parts) + 0 * time


def measured(values, hz=25):
    frames = values.reshape(1, len(values), -1)
    return make_detector("osd").measure("acc", frames, hz, ())[0, :3].tolist()


@pytest.mark.parametrize("hz", [25, 32, 50, 100])
@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([], [1, 0, 0]),
        *[([(300, f)], [1406, 14062, 100]) for f in (3, 5, 7.8)],
        *[([(300, f)], [1406, 0, 0]) for f in (2, 2.8, 8)],
        ([(25, 5)], [9, 97, 107]),
        ([(26, 5)], [10, 105, 105]),
        ([(300, 5), (300, 2)], [2812, 14062, 50]),
    ],
)
def test_it_gives_the_reference_vectors_at_any_rate(parts, expected, hz):
    assert measured(wave(*parts, hz=hz), hz) == expected


def test_it_is_blind_to_shaking_at_right_angles_to_gravity():
    x = wave((300, 5)) - 1
    assert measured(np.column_stack([x, 0 * x, 0 * x + 1])) == [7, 0, 0]


def test_it_warns_on_the_second_frame_alarms_on_the_third_and_steps_down():
    values = np.concatenate([wave((300, 5)) if c == "x" else wave() for c in "xxx.x..x"])
    verdicts = Run(make_detector("osd")).feed([Signal("acc_mag", 25, values)])
    ok, warning, alarm = Level
    assert [v.level for v in verdicts] == [ok, warning, alarm, warning, alarm, warning, ok, ok]


@pytest.mark.parametrize("hz", [12.5, 16, 25, 62.5, 100])
def test_an_event_that_is_still_going_ends_with_the_recording(hz):
    values = np.concatenate([wave(hz=hz, seconds=20), wave((300, 4), hz=hz, seconds=32)])
    (event,) = detect(Recording({"acc_mag": Signal("acc_mag", hz, values)}), make_detector("osd"))
    assert (event.onset, event.alarm, event.end) == pytest.approx((20, 35, 52), abs=0.3)
    assert event.reason == "rhythmic shaking at 4 Hz for 15 s"


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"powr": 1}, "no parameter 'powr'"), ({"ratio": "x"}, "ratio"), ({"low": 9}, "above low")],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(BadInput, match=message):
        make_detector("osd", parameters)
