"""Which of a wearer's readings are sent, and when."""

from itertools import pairwise
from math import inf

import pytest

from ictal_client.ble.profile import Profile
from ictal_client.ble.windows import WearerWindows

MOTION = {"acc": [[0, 0, 1]] * 5}


class Wearer:
    def __init__(self):
        self.windows, self.now, self.sent = WearerWindows(), 100.0, []

    def hear(self, address, lasts=10, **readings):
        profile = Profile(address, (), is_watch=address == "watch")
        self.windows.add(address, readings, self.now, lasts, profile)

    def wait(self, seconds, watch=True):
        """The values of the last window, other than motion."""
        for _ in range(5 * seconds):
            self.now += 0.2
            if watch:
                self.hear("watch", **MOTION)
            self.sent += self.windows.take(self.now)
        last = self.sent[-1].signals if self.sent else {}
        return {name: samples.values[0] for name, samples in last.items() if name != "acc"}


@pytest.fixture
def wearer():
    return Wearer()


def test_a_strap_is_believed_before_the_watch_until_it_has_no_reading(wearer):
    wearer.hear("watch", lasts=inf, hr=72)
    wearer.hear("strap", hr=64)
    assert wearer.wait(4) == {"hr": 64}
    assert wearer.wait(10) == {"hr": 72}
    wearer.hear("strap", hr=None)
    assert wearer.wait(4) == {"hr": 72}


def test_a_reading_that_is_not_renewed_goes_missing_and_ends_with_its_device(wearer):
    wearer.hear("oximeter", hr=66, spo2=97)
    assert wearer.wait(4) == {"hr": 66, "spo2": 97}
    assert wearer.wait(10) == {"hr": None, "spo2": None}
    wearer.windows.forget("oximeter")
    assert wearer.wait(4) == {}


def test_a_pulse_sensor_that_was_never_switched_on_is_left_out(wearer):
    wearer.hear("watch", lasts=inf, hr=None)
    assert wearer.wait(4) == {} and wearer.sent


def test_the_battery_is_the_emptiest_that_is_connected_and_is_never_sent_alone(wearer):
    wearer.hear("watch", lasts=inf, battery=81)
    wearer.hear("strap", lasts=inf, battery=12)
    wearer.wait(10, watch=False)
    assert not wearer.sent
    wearer.wait(4)
    wearer.windows.forget("strap")
    wearer.wait(2)
    assert [window.battery for window in wearer.sent] == [12, 81]


def test_the_pulse_goes_on_evenly_while_the_watch_is_away(wearer):
    wearer.hear("strap", lasts=inf, hr=64)
    for seconds, watch in [(7, True), (21, False), (9, True)]:
        wearer.wait(seconds, watch)
    starts = [window.start for window in wearer.sent if "hr" in window.signals]
    assert all(1.99 < later - earlier < 4 for earlier, later in pairwise(starts))
    assert 8 < sum("acc" not in window.signals for window in wearer.sent) < 12
