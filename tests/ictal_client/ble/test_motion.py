"""Loss, delay and a watch's real rate, told apart by the packets' arrivals alone."""

import numpy as np
import pytest

from tests.ictal_client.ble.links import WATCHES, Link, dating_errors, missing_share, windows_of

AT_25_HZ = [watch for watch, (_, hz) in WATCHES.items() if hz == 25]


def missing_samples(windows):
    return sum(window.samples.count(None) for window in windows)


@pytest.mark.parametrize("watch", WATCHES)
@pytest.mark.parametrize(
    "link",
    [Link(), Link(interval=0.05), Link(drift=0.03), Link(drift=-0.03), Link(outage=(40, 48, True))],
    ids=["clean", "slow radio", "fast clock", "slow clock", "held up for 8 s"],
)
def test_what_is_not_lost_is_sent_whole_in_order_and_on_time(watch, link):
    arrivals = list(link.arrivals(watch, 120))
    windows = windows_of(watch, arrivals)[:-1]  # The last packet has none behind it to catch up.
    kept = [sample for window in windows for sample in window.samples]
    assert kept == [sample for _, sent in arrivals for sample in sent][: len(kept)]
    assert kept[-1] > 117
    assert np.abs(dating_errors(windows[10:])).max() < 0.2


@pytest.mark.parametrize("watch", AT_25_HZ)
@pytest.mark.parametrize("loss", [0.05, 0.2, 0.5])
def test_lost_packets_become_missing_samples_and_not_a_lower_rate(watch, loss):
    windows = windows_of(watch, Link(loss=loss).arrivals(watch, 600))
    assert {window.hz for window in windows} == {25}
    assert missing_share(windows) == pytest.approx(loss, abs=0.03) and missing_samples(windows)
    assert np.abs(dating_errors(windows)).max() < 0.2


@pytest.mark.parametrize("watch", AT_25_HZ)
def test_a_long_loss_is_a_gap_between_windows(watch):
    windows = windows_of(watch, Link(outage=(40, 48, False)).arrivals(watch, 60))
    after = next(window for window in windows if window.start > 41)
    assert after.start == pytest.approx(48, abs=0.75) and not missing_samples(windows)
    assert np.abs(dating_errors(windows)).max() < 0.1


@pytest.mark.parametrize("loss", [0, 0.05, 0.2])
def test_a_watch_that_sends_too_fast_gets_its_own_rate_in_spite_of_loss(loss):
    watch = "PineTime 0.7, fast"
    windows = [w for w in windows_of(watch, Link(loss=loss).arrivals(watch, 600)) if w.start > 60]
    assert {window.hz for window in windows} == {29}
    assert missing_share(windows) == pytest.approx(loss, abs=0.03)


def test_repeated_bursts_are_not_taken_for_a_higher_rate():
    arrivals = Link().arrivals(watch := "PineTime", 120)
    held_up = [(max(time, time // 8 * 8 + 5), samples) for time, samples in arrivals]
    windows = windows_of(watch, held_up)
    assert {window.hz for window in windows} == {25}
    # A late packet just before a hold-up has none behind it in time, and is taken to follow a loss.
    assert missing_samples(windows) < 0.005 * 25 * 120


@pytest.mark.parametrize("watch", AT_25_HZ)
def test_a_backlog_that_drains_slowly_is_not_taken_for_a_higher_rate(watch):
    period, arrivals = WATCHES[watch][0], [(0, [])]
    for time, samples in Link().arrivals(watch, 120):
        ready = 48 if 40 < time < 48 else time
        arrivals.append((max(ready, arrivals[-1][0] + period / 1.6), samples))
    assert {window.hz for window in windows_of(watch, arrivals)} == {25}
