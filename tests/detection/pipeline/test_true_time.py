"""Episodes, clips and exports keep their true time, whatever a device's clock or a queue does."""

import json

import numpy as np
import pytest
from django.utils import timezone

from detection.episodes import clips, diary
from detection.jobs import replay
from detection.models import Episode
from detection.pipeline import loop
from devices.ingest import intake
from devices.ingest.entries import Arrival
from devices.storage.partitions import Calendar
from portal.exports import readings
from portal.exports.scope import Scope
from tests.detection.support import shaking


def deliver(wrist, second, *messages, earliest=None, backlog=False):
    """One batch from the broker. Ingest has been away since ``earliest``, if that is given."""
    wrist.wait_until(second)
    now, since = timezone.now().timestamp(), earliest and wrist.origin + earliest
    arrivals = [
        Arrival(wrist.device.username, json.dumps(message).encode(), now, backlog, earliest=since)
        for message in messages
    ]
    intake.receive(arrivals, Calendar())
    loop.drain()


def stream(wrist, recording, clock, seconds=5, jitter=0, seed=0):
    """Send in real time, by a ``clock`` of each window's second. Says when an episode opened."""
    random, raised = np.random.default_rng(seed), None
    for number, message in enumerate(wrist.windows(recording, seconds)):
        second = number * seconds
        arrives = second + seconds + random.uniform(0, jitter)
        deliver(wrist, arrives, message | {"time": clock(second)})
        raised = raised or (Episode.objects.exists() and arrives)
    return raised


def numbered(wrist, recording, cancel_at=None):
    """A clockless board's messages, with a cancel among them."""
    messages = [{"signals": message["signals"]} for message in wrist.windows(recording)]
    if cancel_at:
        messages.insert(cancel_at // 5, {"event": "cancel"})
    return [message | {"seq": seq} for seq, message in enumerate(messages)]


@pytest.mark.parametrize("step", [-3600, -20, 20, 3600, -86_400])
def test_a_clock_that_steps_early_in_a_seizure_gives_one_episode_on_time(wrist, step):
    def clock(second):
        return wrist.origin + second + step * (second >= 35)

    raised = stream(wrist, shaking(75, (30, 75)), clock, jitter=2, seed=abs(step))
    assert wrist.episodes() == [(30, 45, 75)]
    assert raised <= 52
    assert wrist.device.windows.count() == 15


@pytest.mark.parametrize("up_for", [40, 86_400])
def test_a_reboot_in_a_seizure_with_an_uptime_clock_is_one_episode(wrist, up_for):
    stream(
        wrist,
        shaking(90, (30, 90)),
        lambda second: second - 50 if second >= 50 else second + up_for,
    )
    assert wrist.episodes() == [(30, 45, 90)]


@pytest.mark.parametrize(
    "coarse",
    [lambda time: float(np.float32(time)), lambda time: time // 60 * 60, lambda time: 1.6e9],
    ids=["32-bit float", "minutes", "frozen"],
)
def test_a_coarse_clock_loses_no_window_and_the_seizure_is_on_time(wrist, coarse):
    stream(wrist, shaking(150, (100, 150)), lambda second: coarse(wrist.origin + second))
    assert wrist.device.windows.count() == 30
    assert wrist.episodes() == [pytest.approx((100, 115, 150), abs=0.01)]
    times = {window.start_by_clock.timestamp() for window in wrist.device.windows.all()}
    assert times == {coarse(wrist.origin + second) for second in range(0, 150, 5)}


@pytest.mark.parametrize("backlog", [False, True])
def test_other_samples_under_a_stored_time_are_kept_and_their_repeats_are_not(wrist, backlog):
    windows = wrist.windows(shaking(15))
    for message in [*windows, *[windows[1] | {"time": wrist.origin}, windows[2]] * 2]:
        deliver(wrist, 600, message, backlog=backlog)
    assert wrist.device.windows.count() == 4


@pytest.mark.parametrize("per_batch", [1, 100])
@pytest.mark.parametrize("known", [True, False], ids=["ingest was frozen", "the link stalled"])
@pytest.mark.parametrize("cancel_at", [10, 25])
def test_a_queued_cancel_keeps_its_place_before_a_later_seizure(wrist, cancel_at, known, per_batch):
    messages = numbered(wrist, shaking(110, (60, 110)), cancel_at)
    for number, message in enumerate(messages[:2]):
        deliver(wrist, 5 * number + 5, message)
    for first in range(2, len(messages), per_batch):
        batch = messages[first : first + per_batch]
        deliver(wrist, 110 + first / 100, *batch, earliest=10 if known else None)
    deliver(wrist, 113)
    assert wrist.episodes() == [(60, 75, 110)]
    assert wrist.seconds(wrist.device.events.get().at) == pytest.approx([cancel_at], abs=0.1)
    assert "cancel" not in dict(wrist.cues())


def test_a_cancel_that_is_resent_on_backlog_is_dated_by_its_number(wrist):
    messages = numbered(wrist, shaking(80, (50, 80)), cancel_at=25)
    cancel = messages.pop(5)
    for number, message in enumerate(messages):
        deliver(wrist, 5 * number + 5, message)
    deliver(wrist, 81, cancel, backlog=True)
    assert wrist.seconds(wrist.device.events.get().at)[0] < 35
    assert "cancel" not in dict(wrist.cues())


@pytest.mark.parametrize("seq", [True, False])
def test_clockless_windows_that_queued_for_minutes_have_true_onsets(wrist, seq):
    messages = numbered(wrist, shaking(220, (100, 220)))
    messages = [m if seq else {"signals": m["signals"]} for m in messages]
    for number, message in enumerate(messages[:4]):
        deliver(wrist, 5 * number + 5, message)
    # Only the first of these is known to have queued.
    for first in range(4, 40, 6):
        earliest = 20 if first == 4 else None
        deliver(wrist, 200 + first / 10, *messages[first : first + 6], earliest=earliest)
    for number, message in enumerate(messages[40:], 41):
        deliver(wrist, 5 * number, message)
    assert wrist.episodes() == [(100, 115, 220)]


def test_a_seizure_is_seen_when_a_live_stream_overtakes_a_burst(wrist):
    deliver(wrist, 1, *wrist.windows(shaking(300)))
    stream(wrist, shaking(60, (30, 60)), lambda second: wrist.origin + second + 0.5)
    assert wrist.episodes() == [pytest.approx((30, 45, 60), abs=1)]


@pytest.fixture
def corrected(wrist):
    """A clock that was an hour fast for two minutes, and has been right for one."""
    stream(wrist, shaking(180), lambda second: wrist.origin + second + 3600 * (second < 120))
    return wrist


def test_after_a_clock_is_corrected_every_reader_finds_the_time_before(
    corrected, django_user_model
):
    wrist, device = corrected, corrected.device
    user = django_user_model.objects.create(username="parent")
    entry = diary.add(device.patient, user, diary.Entry(wrist.at(60), wrist.at(70)))[0]
    loop.drain()
    (clipped,) = clips.signals_of(entry.clip)["Wrist"]
    assert (clipped.start - wrist.origin, clipped.end - wrist.origin) == (0, 130)
    [(_, replayed)] = replay.stored([device], wrist.at(0), wrist.at(180))
    assert [len(signal.values) for signal in replayed[device.pk]] == [180 * 25]
    exported = list(readings.of(Scope(device.patient)))
    assert [r.signal.start - r.clock_offset - wrist.origin for r in exported] == [*range(0, 180, 5)]
    assert [r.clock_offset for r in exported] == [3600] * 24 + [0] * 12


def test_a_resend_from_before_a_clock_was_corrected_is_dated_by_that_clock(corrected):
    wrist, windows = corrected, corrected.windows(shaking(180))
    wrist.device.windows.filter(start=wrist.at(50)).delete()
    again = [message | {"time": message["time"] + 3600} for message in windows[9:12]]
    deliver(wrist, 181, *again, backlog=True)
    starts = wrist.device.windows.order_by("start").values_list("start", flat=True)
    assert wrist.seconds(*starts) == tuple(range(0, 180, 5))


def test_the_api_gives_and_filters_times_by_the_devices_clock(corrected, admin_client):
    span = {"since": corrected.at(3610).isoformat(), "until": corrected.at(3620).isoformat()}
    found = admin_client.get("/api/v1/readings/", span).json()["results"]
    assert [(row["start"][11:19], row["clock_offset"]) for row in found] == [
        ("04:00:10", 3600),
        ("04:00:15", 3600),
    ]


def test_an_episode_in_a_slow_flush_follows_its_windows_back(wrist):
    messages = numbered(wrist, shaking(480, (260, 285), (450, 480)))
    for number, message in enumerate(messages):
        # The link is down from 20 to 320 s, and then sends four windows a second.
        held = 319 + number / 4 if number >= 4 else 0
        deliver(wrist, max(5 * number + 5, held), message)
    assert wrist.episodes() == [(260, 275, 285), (450, 465, 480)]
    (clipped,) = clips.signals_of(Episode.objects.earliest("onset").clip)["Wrist"]
    assert (clipped.start - wrist.origin, clipped.end - wrist.origin) == (200, 345)


def test_a_recording_played_fast_from_now_is_believed_and_cued_once(wrist):
    for number, message in enumerate(wrist.windows(shaking(800, (500, 540)), 10)):
        deliver(wrist, number + 1, message)
    assert wrist.episodes() == [(500, 515, 540)]
    assert [kind for kind, _ in wrist.cues()].count("still") <= 1


@pytest.mark.parametrize("shows", [lambda time: time - 3600, lambda time: 1.6e9])
def test_the_clock_of_a_device_that_sends_only_reports_is_corrected(wrist, shows):
    for second in (10, 20, 30):
        deliver(wrist, second, {"time": shows(wrist.origin + second), "battery": 80})
    for second in (35, 40):
        deliver(wrist, second, {"time": shows(wrist.origin + second), "event": "seizure"})
    assert wrist.episodes() == [(35, 35, 40)]


@pytest.mark.parametrize("has_seq", [True, False])
def test_a_second_call_for_help_with_the_same_coarse_time_counts(wrist, has_seq):
    for second, seq in [(1, 1), (2, 1), (95, 2)]:
        press = {"time": wrist.origin, "event": "help", "seq": seq if has_seq else None}
        deliver(wrist, second, press)
    assert wrist.device.events.count() == 2


def test_a_repeat_of_a_side_signal_keeps_its_place(wrist):
    pulse = {"time": wrist.origin, "signals": {"hr": {"hz": 1, "values": [70]}}, "event": "fault"}
    deliver(wrist, 5, *wrist.windows(shaking(5)), pulse, pulse | {"location": {"lat": 5, "lon": 1}})
    assert wrist.device.windows.count() == 2
    assert wrist.seconds(wrist.device.events.get().at) == (0,)


def test_a_lost_side_message_leaves_no_gap_in_a_numbered_stream(wrist):
    deliver(wrist, 1, {"seq": 0, "signals": {"hr": {"hz": 0.2, "values": [70]}}})
    for number, message in enumerate(numbered(wrist, shaking(30))):
        deliver(wrist, 5 * number + 5, message | {"seq": number + 1 + (number > 2)})
    starts = wrist.device.windows.filter(seq__gt=0).order_by("seq").values_list("start", flat=True)
    assert wrist.seconds(*starts) == (0, 5, 10, 15, 20, 25)
