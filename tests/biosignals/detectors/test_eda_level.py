from biosignals import make_detector
from biosignals.events import events_from
from tests.biosignals.scenes import events, feed_verdicts, recording, scene, steps


def test_it_alarms_from_the_watchs_level_up():
    assert not events("eda-level", scene(eda=(1.3, 1.42)))
    (event,) = events("eda-level", scene(eda=(1.3, 1.43)))
    assert (event.alarm, event.end) == (65, 90)
    assert event.reason == "sweating: skin conductance is 1.43 µS"


def test_it_looks_only_every_5_seconds():
    assert not events("eda-level", recording(steps("eda", (6, 1), (2, 3), (10, 1))))


def test_the_level_is_editable():
    assert not events("eda-level", scene(eda=(1.3, 2.07)), level=3)


def test_it_runs_on_a_slow_uneven_feed():
    verdicts = feed_verdicts(make_detector("eda-level"), scene(eda=(1.3, 1.57)), 5, 1)
    assert len(events_from(verdicts)) == 1
