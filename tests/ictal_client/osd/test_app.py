"""The phone app's relay: stories through ingest, the pipeline and the protection checks."""

import json
import threading

import pytest
from django.utils import timezone

from detection.models import Episode
from detection.pipeline import loop
from devices import credentials, ingest
from ictal_client import Client, messages
from ictal_client.osd.app import ALARM, FALL, FAULT, MANUAL, MUTE, OK, WARNING, App, AppRelay
from patients import liveness, protection
from protection.checks import Checks
from tests.devices.support import NOW, motion
from tests.ictal_client.osd.support import SHAKING, PhoneApp, WatchedApp, app_data


class Direct(Client):
    """A client whose messages go straight to ingest, so that a test can move the clock."""

    def __init__(self, device):
        self._device, self._dater = device, messages.WindowDater()
        self._lock, self._detector = threading.RLock(), None

    def _add(self, message, ends=0):
        assert not ingest.accept(self._device, json.dumps(message).encode()).refusal


class Home:
    def __init__(self, patient, clock):
        self.patient, self.clock, self.checks, self.windows = patient, clock, Checks(), 0
        self.device, _ = credentials.issue(patient, "Phone", detects_itself=True)
        self.relay = AppRelay(Direct(self.device), app=None)
        self.relay.take(app_data(0), NOW)

    def show(self, seconds, state=OK, frozen=False, **keys):
        """The app shows this for a while. Each of its windows is polled twice."""
        for _ in range(seconds // 5):
            self.clock.shift(5)
            self.windows += not frozen
            for _ in range(2):
                self.relay.take(app_data(self.windows, state, **keys), timezone.now().timestamp())
        loop.drain()
        for name in liveness.MAX_SILENCE:
            liveness.beat(name)
        self.checks.run()

    def follow(self, app, windows=1, **sensed):
        """Poll twice after each of some windows, or after none."""
        for _ in range(windows or 1):
            self.clock.shift(5 if windows else 1)
            if windows:
                app.window(**sensed)
            for _ in range(2):
                self.relay.take(app.data, timezone.now().timestamp())

    @property
    def events(self):
        return list(self.device.events.order_by("id").values_list("kind", flat=True))

    @property
    def episodes(self):
        """Each as seconds to its onset, its alarm and its end."""
        rows = Episode.objects.order_by("onset").values_list("onset", "alarm_at", "end")
        return [tuple(round(at.timestamp() - NOW) for at in row) for row in rows]

    @property
    def status(self):
        return protection.status_of(self.patient)


@pytest.fixture
def home(patient, time_machine):
    time_machine.move_to(NOW, tick=False)
    return Home(patient, time_machine)


def test_a_live_app_protects_and_gives_its_pulse_and_battery(home):
    home.show(10, o2Sat=97, phoneBatteryPc=40)
    assert (home.status.state, home.patient.faults.count()) == ("protected", 0)
    home.device.refresh_from_db()
    assert (home.device.battery, home.device.signals) == (40, {"hr": 0.2, "spo2": 0.2})
    assert [w.signals()[0].values[0] for w in home.device.windows.order_by("start")] == [71, 72]


@pytest.mark.parametrize(("before", "faults"), [(-1, []), (72, ["sensor_missing"])])
def test_a_missing_pulse_is_a_fault_only_if_there_was_one(home, before, faults):
    home.show(10, hr=before)
    home.show(120, hr=-1)
    assert [fault.kind for fault in home.patient.faults.all()] == faults
    assert home.status.state == ("degraded" if faults else "protected")


@pytest.mark.slow
@pytest.mark.parametrize("then", [ALARM, FAULT, MUTE])
def test_one_seizure_is_one_episode_of_its_true_length(home, then):
    home.show(20)
    for seconds, state in [(5, OK), (5, WARNING), (15, ALARM), (35, then)]:
        home.show(seconds, state, **SHAKING)
    home.show(30, then)  # latched, or still faulty or muted
    home.show(10)
    assert home.episodes == [(20, 35, 80)]


def test_a_second_seizure_under_a_latched_alarm_has_its_own_onset(home):
    for seconds, state, shaking in [(15, OK, {}), (5, ALARM, SHAKING), (200, ALARM, {})]:
        home.show(seconds, state, **shaking)
    home.show(20, ALARM, **SHAKING)
    assert home.episodes == [(5, 20, 20), (210, 225, 240)]


def test_a_pause_in_the_shaking_does_not_split_the_episode_with_an_old_app(home):
    for seconds, state in [(5, OK), (5, WARNING), (10, ALARM), (5, WARNING), (10, ALARM), (5, OK)]:
        home.show(seconds, state, osdAlgState=None)
    assert home.episodes == [(0, 15, 35)]


@pytest.mark.parametrize(("state", "episodes"), [(FAULT, [(0, 15, 25)]), (MUTE, [])])
def test_a_fault_hides_no_seizure_but_a_mute_is_respected(home, state, episodes):
    home.show(25, state, **SHAKING)
    assert home.episodes == episodes


def test_a_fall_and_the_apps_button_alert_once_each(home):
    home.show(15, FALL)
    home.show(100)
    home.show(15, MANUAL, frozen=True)
    assert home.episodes == [(5, 5, 5), (120, 120, 120)]
    assert [e.source for e in Episode.objects.order_by("onset")] == ["device", "help"]


@pytest.mark.parametrize("latching", [False, True])
@pytest.mark.parametrize("version", [4, 5])
def test_the_apps_button_calls_for_help_but_an_alarm_that_ends_does_not(home, version, latching):
    app = WatchedApp(version, latching)
    home.follow(app)
    app.press_alarm_button()
    home.follow(app, 0)
    home.follow(app, 2)
    assert home.events == ["help"]

    home.follow(app, 3, shaking=True)
    home.follow(app, 2)
    home.follow(app, 2, shaking=True)
    home.follow(app)
    assert home.events == ["help", "seizure"]
    app.press_alarm_button()
    home.follow(app, 0)
    assert home.events == ["help", "seizure", "help"]


def test_a_press_just_before_the_apps_next_window_is_seen(home):
    app, now, due, pressed = WatchedApp(5), 0.0, 0.3, False
    while now < 20:
        if now >= 15.15 and not pressed:
            app.press_alarm_button()
            pressed = True
        if now >= due:
            app.window()
            due += 5
        home.relay.take(app.data, now)
        now += home.relay.pause(now)
    assert home.events == ["help"]
    assert home.relay.pause(now + 10) == 1, "an app with no watch is not polled fast for ever"


@pytest.mark.parametrize(
    ("version", "sensed", "reason"),
    [
        (4, {"oxygen": 70}, "low oxygen"),
        (4, {"oxygen": -1}, "no oxygen reading"),
        (4, {"pulse": -1}, "no pulse reading"),
        (5, {"pulse": 180}, "an abnormal pulse"),
    ],
)
def test_an_alarm_that_leaves_the_apps_state_at_ok_is_relayed(home, version, sensed, reason):
    app = WatchedApp(version)
    home.follow(app, **sensed)
    assert app.data["alarmState"] == OK
    home.follow(app, **sensed)
    home.follow(app, 3)
    loop.drain()
    assert home.episodes == [(5, 5, 10)]
    assert reason in Episode.objects.get().reason


def test_an_alarm_that_is_switched_off_is_not_relayed(home):
    home.show(10, o2Sat=70, o2SatAlarmStanding=True, o2SatAlarmActive=False)
    assert home.events == []


@pytest.mark.parametrize(("version", "fault"), [(4, False), (5, False), (5, True)])
def test_a_fall_is_called_a_fall_and_is_sent_once(home, version, fault):
    app = WatchedApp(version, latching=True)
    home.follow(app, fall=True, fault=fault)
    home.follow(app, 4)
    loop.drain()
    assert home.episodes == [(5, 5, 5)]
    assert Episode.objects.get().reason == "a fall, reported by OpenSeizureDetector"
    home.follow(app, 3, shaking=True)
    assert "fall" not in home.device.events.latest("id").reason.lower()


@pytest.mark.parametrize(
    ("shown", "cause"),
    [
        ({"frozen": True}, "no new data"),
        ({"frozen": True, "state": ALARM}, "no new data"),
        ({"state": FAULT, "faultCause": "Watch\nnot worn"}, "Watch not worn"),
        ({"watchConnected": False}, "not connected"),
        ({"state": MUTE}, "muted"),
    ],
)
def test_an_app_that_would_raise_no_alarm_means_that_nobody_is_watching(home, shown, cause):
    home.show(10)
    home.show(20, **shown)
    assert home.status.state == "protected", "a moment's trouble wakes nobody"
    home.show(25, **shown)
    assert (home.status.state, cause in home.status.reason) == ("unprotected", True)
    assert home.patient.faults.count() == 1
    assert all(end <= 15 for _, _, end in home.episodes), "a frozen alarm is no long seizure"
    home.show(125)
    home.show(25)
    assert home.status.state == "protected"


def test_a_faulty_app_beside_a_working_wearable_is_only_degraded(home):
    wrist, _ = credentials.issue(home.patient, "Wrist")
    home.show(35, FAULT)
    ingest.accept(wrist, motion(seconds=15))
    home.show(5, FAULT)
    assert home.status.state == "degraded"


@pytest.mark.parametrize(
    "answer",
    [
        b"HTTP/1.0 200 OK\r\n\r\n<html>",
        b"HTTP/1.0 200 OK\r\n\r\n" + b"[" * 200_000,
        b"HTTP/1.0 302 Found\r\nLocation: /data\r\n\r\n",
        b"noise\r\n",
        {"alarmState": "2"},
    ],
    ids=range(5),
)
def test_another_server_is_not_taken_for_the_app(answer):
    with PhoneApp(lambda: answer) as other, pytest.raises(OSError, match="is not the Open"):
        App(other.url).fetch()


def test_an_app_that_has_gone_means_that_nobody_is_watching(home, monkeypatch):
    monkeypatch.setattr("ictal_client.osd.app.PATIENCE", 0)
    with PhoneApp(lambda: app_data(1)) as app:
        relay = AppRelay(Direct(home.device), App(app.url))
        assert App(app.url).fetch()["hr"] == 71
    relay.poll()
    home.show(0)
    assert (home.status.state, "cannot be reached" in home.status.reason) == ("unprotected", True)
