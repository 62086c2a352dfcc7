import numpy as np
import pytest

from detection.episodes import clips
from detection.models import Episode, SavedState
from detection.pipeline import backlog, claims, loop
from devices.models import Device
from devices.storage import joining
from patients.models import Patient
from tests.detection.support import Wearable, is_pending, poison, shaking, use


@pytest.mark.parametrize("backlog", [False, True])
def test_a_seizure_wholly_inside_late_windows_is_found_with_its_true_time(wrist, backlog):
    windows = wrist.windows(shaking(900, (100, 140)))
    wrist.wait_until(900)
    wrist.send(*windows[-3:])
    loop.drain()
    state = bytes(SavedState.objects.get().data)
    wrist.send(*windows[10:40], backlog=backlog)
    loop.drain()
    assert wrist.episodes() == [(100, 115, 140)]
    assert bytes(SavedState.objects.get().data) == state
    assert wrist.state == "ok"


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "seconds"), [(0, 5), (1, 5), (2, 3), (3, 7)])
def test_shuffled_windows_give_the_same_episode(wrist, seed, seconds):
    random = np.random.default_rng(seed)
    windows = wrist.windows(shaking(200, (40, 70)), seconds)
    wrist.wait_until(200)
    for index in random.permutation(len(windows)):
        wrist.send(windows[index], backlog=random.random() < 0.3)
        if random.random() < 0.5:
            loop.drain()
    loop.drain()
    ((onset, alarm, end),) = wrist.episodes()
    assert (onset, alarm, end) == pytest.approx((40, 55, 70), abs=0 if seconds == 5 else 5)


@pytest.mark.parametrize("backlog", [False, True])
def test_one_swapped_window_does_not_hide_the_shortest_seizure(wrist, backlog):
    windows = wrist.windows(shaking(30, (5, 20)))
    wrist.wait_until(30)
    for index in (0, 2, 1, 3):
        wrist.send(windows[index], backlog=backlog and index == 1)
        loop.drain()
    assert wrist.episodes() == [(5, 20, 20)]


def test_a_seizure_that_begins_in_a_backlog_and_goes_on_live_alarms_in_time(wrist):
    windows = wrist.windows(shaking(60, (30, 60)))
    wrist.wait_until(45)
    for part, late in ((windows[:2], False), (windows[2:8], True), (windows[8:9], False)):
        wrist.send(*part, backlog=late)
        loop.drain()
    assert wrist.episodes() == [(30, 45, 45)]


def test_late_windows_extend_the_episode_that_they_overlap_and_fill_its_clip(wrist):
    recording = shaking(400, (100, 160))
    windows = wrist.windows(recording)
    wrist.wait_until(400)
    wrist.send(*windows[26:])
    loop.drain()
    assert wrist.episodes() == [(130, 145, 160)]
    wrist.send(*windows[:26], backlog=True)
    loop.drain()
    assert wrist.episodes() == [(100, 115, 160)]
    (signal,) = clips.signals_of(Episode.objects.get().clip)["Wrist"]
    assert np.array_equal(signal.values, recording.signals["acc_mag"].between(40, 220).values)


def test_finding_a_known_seizure_again_is_no_news(wrist):
    windows = wrist.windows(shaking(400, (100, 130)))
    wrist.wait_until(400)
    wrist.send(*windows[:18], *windows[19:])
    loop.drain()
    cues = wrist.cues()
    wrist.send(windows[18], backlog=True)
    loop.drain()
    assert wrist.cues() == cues


def test_late_windows_that_bridge_two_episodes_make_them_one(wrist):
    windows = wrist.windows(shaking(400, (10, 220)))
    wrist.wait_until(400)
    wrist.send(*windows[:8], *windows[36:])
    loop.drain()
    first, second = Episode.objects.order_by("onset")
    second.rescue_doses.create(medicine="Midazolam")
    wrist.send(*windows[8:36], backlog=True)
    loop.drain()
    assert wrist.episodes() == [(10, 25, 220)]
    assert first.rescue_doses.count() == first.detections.count() == 1
    assert second.cues.exists()


def test_a_long_backlog_is_taken_in_pieces_with_live_data_in_between(wrist, clock, monkeypatch):
    other = Wearable.of(Patient.objects.create(name="Kofi"), clock)
    use(other.device.patient, osd="alert")
    wrist.wait_until(2000)
    wrist.send(*wrist.windows(shaking(1920, (1230, 1290)), 30), backlog=True)
    backlog.analyse(claims.backlog_claim())
    other.send(*other.windows(shaking(2000, (1980, 2000)))[-4:])
    seen, analyse = [], backlog.analyse
    monkeypatch.setattr(backlog, "analyse", lambda c: (seen.append(other.episodes()), analyse(c)))
    loop.drain()
    assert seen[0] == [(1980, 1995, 2000)]
    assert wrist.episodes() == [(1230, 1245, 1290)]
    assert not is_pending()


def test_windows_dated_tomorrow_and_hours_ago_do_not_disturb_live_data(wrist):
    recording = shaking(40, (10, 40))
    wrist.stream(recording, end=20)
    stray = wrist.windows(shaking(5))[0]
    wrist.send(*({**stray, "time": wrist.origin + shift} for shift in (86_400, -21_600)))
    loop.drain()
    wrist.stream(recording, start=20)
    assert wrist.episodes() == [(10, 25, 40)]


@pytest.mark.slow
def test_a_seizure_dated_tomorrow_is_one_episode_that_ends_on_arrival(wrist):
    wrist.origin += 86_400
    for message in wrist.windows(shaking(200, (0, 30))):
        wrist.send(message)
        loop.drain()
    wrist.origin -= 86_400
    wrist.wait_until(1)
    loop.drain()
    assert wrist.episodes() == [(-200, -185, -170)]
    (signal,) = clips.signals_of(Episode.objects.get().clip)["Wrist"]
    assert signal.end - signal.start == 90


def test_times_are_corrected_for_a_clock_that_is_an_hour_slow(wrist):
    for number, message in enumerate(wrist.windows(shaking(70, (40, 70)))):
        wrist.wait_until(5 * number + 5)
        wrist.send({**message, "time": message["time"] - 3600})
        loop.drain()
    assert Device.objects.get().clock_offset == -3600
    assert wrist.episodes() == [(40, 55, 70)]
    assert clips.signals_of(Episode.objects.get().clip)["Wrist"][0].start == wrist.origin


def test_detection_goes_on_after_a_fast_clock_is_put_right(wrist):
    for number, message in enumerate(wrist.windows(shaking(80, (50, 80)))):
        wrist.wait_until(5 * number + 5)
        wrist.send({**message, "time": message["time"] + (3600 if number < 8 else 0)})
        loop.drain()
    assert wrist.episodes() == [(50, 65, 80)]
    assert wrist.state == "alarm"


@pytest.mark.slow
def test_a_clockless_burst_is_one_episode(wrist):
    for message in wrist.windows(shaking(200, (20, 150))):
        wrist.send({"signals": message["signals"]})
        loop.drain()
    wrist.wait_until(1)
    loop.drain()
    assert wrist.episodes() == [(-180, -165, -50)]


@pytest.mark.slow
@pytest.mark.parametrize(("before", "after"), [(100, 0), (97, 0), (0, -100)])
def test_a_seizure_is_seen_while_a_clock_that_went_back_repeats_its_times(wrist, before, after):
    for number, message in enumerate(wrist.windows(shaking(180, (140, 180)))):
        wrist.wait_until(5 * number + 5)
        wrist.send({**message, "time": message["time"] + (before if number < 22 else after)})
        if number >= 21:
            loop.drain()
    assert wrist.episodes() == [pytest.approx((140, 155, 180), abs=5)]


def test_a_burst_from_a_clock_that_was_never_set_is_one_episode_that_ends_on_arrival(wrist):
    for message in wrist.windows(shaking(160, (20, 150)), 10):
        wrist.send({**message, "time": message["time"] - wrist.origin})
        loop.drain()
    wrist.wait_until(1)
    loop.drain()
    assert wrist.episodes() == [(-140, -125, -10)]


def test_a_clip_that_is_cut_again_after_its_windows_were_joined_keeps_every_sample(wrist):
    recording = shaking(30, (0, 20))
    wrist.wait_until(30)
    wrist.send(*wrist.windows(recording, 0.4))
    loop.drain()
    clip = Episode.objects.get().clip
    wrist.wait_until(600)
    joining.Joiner().run()
    clips.cut(clip)
    [[signal]] = clips.signals_of(clip).values()
    assert (clip.parts.count(), wrist.device.windows.count()) == (1, 1)
    assert signal.values.tolist() == recording.signals["acc_mag"].values.tolist()


def test_a_window_that_breaks_a_detector_costs_a_backlog_no_more_than_itself(wrist, monkeypatch):
    wrist.upload(poison(monkeypatch, shaking(60, (20, 50)), 6), backlog=True)
    assert wrist.episodes() == [(20, 35, 50)]


def test_a_short_repeat_in_a_backlog_is_not_read_twice(wrist):
    recording = shaking(60, (20, 50))
    wrist.wait_until(600)
    wrist.send(*wrist.windows(recording), wrist.windows(recording, 0.4)[24], backlog=True)
    assert wrist.device.windows.count() == 13 and loop.drain()
    assert wrist.episodes() == [(20, 35, 50)]
