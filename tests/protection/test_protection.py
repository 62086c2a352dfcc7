"""Nobody is watching: stories of failing sensors and silent devices, with a movable clock."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from django.utils import timezone

from alerts.delivery import messages, readiness
from biosignals.detectors import DEFAULT_DETECTOR
from detection.models import DetectorSetting
from detection.pipeline import loop
from devices import credentials, ingest
from devices.models import PendingBatch, Window
from patients import faults, liveness, monitoring, protection
from patients.models import Beat, Patient
from protection.checks import Checks
from tests.detection.support import Wearable, rest, use
from tests.devices.support import motion

START = datetime(2026, 3, 1, 1, tzinfo=UTC)
FLAT = [[0, 0, 1]]


class Night:
    """A wearer whose windows arrive in real time, with the checks running between them."""

    def __init__(self, patient, clock):
        self.patient, self.clock, self.checks = patient, clock, Checks()
        self.device, _ = credentials.issue(patient, "Watch")
        for name in liveness.MAX_SILENCE:
            liveness.beat(name)
        self.random, self.noise = np.random.default_rng(1), 0.01

    def send(self, seconds=5, acc=None, hr="living", ahead=0, device=None, **message):
        count = int(25 * seconds)
        noisy = self.random.normal(0, self.noise, (count, 3)) + FLAT
        acc = acc * (count // len(acc)) if acc else noisy.tolist()
        signals = {"acc": {"hz": 25, "values": acc}}
        if hr != "absent":
            beat = int(self.random.integers(60, 75)) if hr == "living" else hr
            signals["hr"] = {"hz": 1 / seconds, "values": [beat]}
        time = timezone.now().timestamp() - seconds + ahead
        message = {"time": time, "signals": signals} | message
        message = {key: value for key, value in message.items() if value is not None}
        assert not ingest.accept(device or self.device, message).refusal

    def wear(self, total, every=15, seconds=None, analysed=True, **window):
        for _ in range(int(total / every)):
            self.clock.shift(every)
            self.send(seconds or every, **window)
            if analysed:
                loop.drain()
            self.check()

    def silence(self, total):
        for _ in range(total // 15):
            self.clock.shift(15)
            self.check()

    def check(self):
        # The server has been working all along, however far the clock has just been moved.
        Beat.objects.update(at=timezone.now(), since=START - timedelta(hours=1))
        self.checks.run()

    @property
    def faults(self):
        """Every fault so far, oldest first, as (kind, whether it is still open)."""
        return [(f.kind, f.closed_at is None) for f in self.patient.faults.order_by("id")]

    @property
    def status(self):
        return protection.status_of(self.patient)


@pytest.fixture
def night(patient, time_machine):
    time_machine.move_to(START, tick=False)
    return Night(patient, time_machine)


def test_a_worn_device_is_protected_with_no_fault(night):
    night.wear(120)
    assert (night.status.state, night.faults) == ("protected", [])


def test_a_device_that_never_sent_is_unprotected_but_no_fault(night):
    night.silence(120)
    assert (night.status.state, night.faults) == ("unprotected", [])


def test_only_a_person_makes_a_patient_diary_only_and_a_device_undoes_it(night, api, parent):
    def mark():
        answer = api(parent).patch(f"/api/v1/patients/{night.patient.pk}/", {"diary_only": True})
        night.patient.refresh_from_db()
        return answer

    night.wear(30)
    night.silence(120)
    assert "Revoke it" in mark().text
    credentials.revoke(night.device)
    night.silence(60)
    assert (night.status.state, night.faults) == ("unprotected", [("no_data", True)])
    night.patient.faults.update(noticed_at=timezone.now())

    assert mark().data["protection"]["status"] == "diary"
    assert night.patient.diary_only_changes == ["2026-03-01"]
    night.silence(60)
    readiness.check_faults()
    assert (night.status.state, night.faults) == ("diary", [("no_data", False)])
    assert not faults.needing_all_clear()

    night.device, _ = credentials.issue(night.patient, "New watch")
    night.wear(30)
    night.silence(120)
    night.patient.refresh_from_db()
    assert (night.status.state, night.faults[-1]) == ("unprotected", ("no_data", True))
    assert night.patient.diary_only_changes == []  # The device undid it on the same day.


def test_carers_are_told_once_when_watching_gives_way_to_a_diary(night):
    kofi = night.patient.contacts.create(name="Kofi", phone="+12025550143")
    Patient.objects.update(diary_only=True)
    night.checks.run()
    assert not kofi.deliveries.exists()  # Nobody has relied on a device yet.
    night.wear(15)
    credentials.revoke(night.device)
    Patient.objects.update(diary_only=True)
    night.silence(30)
    (text,) = kofi.deliveries.all()
    assert "Seizures are not detected" in messages.render(
        "headline.txt", messages.describe(text.alert, timezone.now())
    )


def test_a_stream_that_stops_and_resumes_is_one_fault(night):
    night.wear(30)
    night.silence(300)
    assert (night.status.state, night.faults) == ("unprotected", [("no_data", True)])
    night.wear(45)
    assert (night.status.state, night.faults) == ("protected", [("no_data", False)])


def test_old_and_future_windows_neither_cause_nor_delay_the_fault(night):
    night.wear(30)
    night.send(ahead=-6 * 3600)
    night.send(ahead=24 * 3600)
    night.wear(30)
    assert night.faults == []
    night.silence(75)
    night.send(ahead=-7 * 3600)
    night.send(ahead=25 * 3600)
    night.silence(15)
    assert night.faults == [("no_data", True)]
    assert Window.objects.filter(future=True).count() == 2


@pytest.mark.parametrize("clock", [{}, {"time": None}], ids=["dated", "clockless"])
def test_samples_at_the_wrong_rate_are_a_fault_within_a_minute(night, clock):
    night.wear(56, every=2, seconds=5, **clock)
    assert night.faults == [("sample_rate", True)]
    assert "25 Hz, but sends about 62" in night.status.reason


def test_a_stream_that_is_catching_up_has_no_wrong_rate(night):
    for sent in range(25):
        night.wear(2, every=2, seconds=5, ahead=-75 + 3 * sent)
    assert night.faults == []


def monitored(night):
    return monitoring.monitored_shares([night.patient.pk], START, timezone.now())[night.patient.pk]


def test_half_an_hour_on_a_table_is_not_worn_and_not_monitored(night):
    night.noise = 0.002
    night.wear(1800, every=50, hr="absent")
    assert (night.status.state, night.faults) == ("unprotected", [("not_worn", True)])
    assert monitored(night) < 0.02


def test_half_an_hour_quite_still_with_a_living_pulse_is_a_sleeper(night):
    night.noise = 0.002
    night.wear(1800, every=50)
    assert night.faults == []
    assert monitored(night) > 0.9


def test_a_watch_that_is_taken_off_is_one_fault_within_minutes_even_across_a_restart(night):
    night.wear(60)
    night.noise = 0.002
    night.wear(150, hr=0)
    night.checks = Checks()
    night.wear(60, hr=0)
    assert night.faults == [("not_worn", True)]


def test_a_pulse_stuck_at_72_is_unreliable_and_the_patient_is_still_watched(night):
    night.wear(600, every=30, hr=72)
    assert (night.status.state, night.faults) == ("degraded", [("sensor_stuck", True)])


@pytest.mark.slow
@pytest.mark.parametrize("nothing", ["absent", None, -1])
def test_a_pulse_that_comes_and_goes_opens_clears_and_opens_again(night, nothing):
    night.wear(30)
    night.wear(120, hr=nothing)
    assert night.faults == [("sensor_missing", True)]
    night.wear(120)
    assert night.faults == [("sensor_missing", False)]
    night.wear(120, hr=nothing)
    assert night.faults == [("sensor_missing", False), ("sensor_missing", True)]


def test_losing_the_motion_that_the_detector_needs_is_one_grave_fault(night):
    night.wear(30)
    night.wear(120, acc=[[None, None, None]])
    assert (night.status.state, night.faults) == ("unprotected", [("no_detector", True)])
    assert "no motion reading" in night.status.reason


def test_a_patient_whose_detectors_are_all_silent_is_unprotected(night):
    DetectorSetting.objects.create(patient=night.patient, detector=DEFAULT_DETECTOR, mode="silent")
    night.wear(15)
    assert (night.status.state, night.faults) == ("unprotected", [("no_detector", True)])


def test_a_device_that_detects_by_itself_protects_until_it_reports_a_fault(night):
    night.device.detects_itself = True
    night.device.save()
    night.wear(30, signals=None, battery=80)
    assert (night.status.state, night.faults) == ("protected", [])
    night.wear(15, signals=None, event="fault", reason="watch out of range")
    assert (night.status.state, "out of range" in night.status.reason) == ("unprotected", True)


def test_a_low_battery_neither_flaps_nor_clears_by_dying(night):
    for percent in (16, 15, 17, 17, 17, 14):
        night.wear(15, battery=percent)
    night.silence(150)
    assert night.faults == [("low_battery", True), ("no_data", True)]


def test_a_clock_that_is_an_hour_slow_is_a_fault_but_the_patient_is_watched(night):
    night.wear(60, every=5, ahead=-3600)
    assert (night.status.state, night.faults) == ("degraded", [("clock", True)])


def test_detection_falling_behind_is_a_fault(night):
    night.wear(60, analysed=False)
    assert (night.status.state, night.faults) == ("unprotected", [("behind", True)])


def test_losing_one_of_two_devices_only_degrades(night):
    night.send(device=credentials.issue(night.patient, "Thigh")[0])
    night.wear(120)
    assert (night.status.state, night.faults) == ("degraded", [("no_data", True)])


def test_a_drill_protects_nobody(night):
    night.device = credentials.issue(night.patient, "Simulator", drill=True)[0]
    night.wear(30)
    assert night.status.state == "unprotected"
    night.silence(120)
    assert night.faults == []


def is_green_throughout(night, total, **window):
    states = set()
    for _ in range(total // 15):
        night.wear(15, **window)
        states.add(night.status.state)
    return states == {"protected"}


def noise(night, scale=1):
    return (night.random.normal(0, 0.01, (125, 3)) + FLAT) * scale


def nulls(night, every=42):
    """Of each so many samples, the first 0.6 s are missing."""
    return [None if n % every < 15 else row for n, row in enumerate(noise(night).tolist())]


def ring(night):
    """The same 32 samples, over and over, wherever a window happens to begin among them."""
    buffer = np.random.default_rng(0).normal(0, 0.01, (32, 3)) + FLAT
    return buffer[(np.arange(125) + round(25 * timezone.now().timestamp())) % 32].tolist()


def mostly_flat_ring(night):
    """A coarse sensor's 5 s, with a slow turn in the middle, over and over."""
    buffer = np.zeros((125, 3)) + FLAT
    buffer[40:80, 0] += np.arange(40) // 3 / 64
    return buffer.tolist()


def broken_ring(night):
    return [None if night.random.random() < 0.1 else sample for sample in ring(night)]


BLIND = {
    "zeros": (lambda night: [[0, 0, 0]] * 125, "stuck at one value"),
    "frozen": (lambda night: [[0.1, 0.2, 0.97]] * 125, "stuck at one value"),
    "an old buffer": (ring, "over and over"),
    "an old buffer that is mostly flat": (mostly_flat_ring, "over and over"),
    "an old buffer with nulls": (broken_ring, "over and over"),
    "0.6 s of null in 1.7": (nulls, "samples missing"),
    "no gravity": (lambda night: (noise(night) - FLAT).tolist(), "gravity alone"),
    "mg": (lambda night: noise(night, 1000).tolist(), "about 1,000 g"),
    "a tenth of its size": (lambda night: noise(night, 0.1).tolist(), "about 0.1 g"),
    "ragged": (lambda night: [[1, 2], [1]], "refused"),
}


@pytest.mark.parametrize(
    ("flaw", "healthy"), [("zeros", 0), ("ragged", 0), *((flaw, 30) for flaw in BLIND)]
)
def test_motion_that_could_show_no_seizure_is_unprotected_within_90_s(night, flaw, healthy):
    samples, reason = BLIND[flaw]
    night.wear(healthy)
    for _ in range(17):
        night.clock.shift(5)
        signals = {"acc": {"hz": 25, "values": samples(night)}, "hr": {"hz": 0.2, "values": [70]}}
        ingest.accept(night.device, {"time": timezone.now().timestamp() - 5, "signals": signals})
        loop.drain()
        night.check()
    assert (night.status.state, night.faults) == ("unprotected", [("no_detector", True)])
    assert reason in night.status.reason
    night.wear(90)  # The first window still shares a frame with the flawed samples.
    assert (night.status.state, night.faults) == ("protected", [("no_detector", False)])


def test_gaps_that_the_detector_can_bear_are_no_fault(night):
    for _ in range(30):
        night.clock.shift(5)
        signals = {"acc": {"hz": 25, "values": nulls(night, every=125)}}
        ingest.accept(night.device, {"time": timezone.now().timestamp() - 5, "signals": signals})
        loop.drain()
        night.check()
    assert (night.status.state, night.faults) == ("protected", [])


@pytest.mark.parametrize("healthy", [0, 60], ids=["from the start", "later"])
def test_one_window_in_every_40_s_is_unprotected_within_90_s(night, healthy):
    night.wear(healthy)
    night.wear(80 if healthy else 120, every=40, seconds=5)
    assert (night.status.state, night.faults[0]) == ("unprotected", ("no_verdicts", True))
    night.wear(240, every=40, seconds=5)
    assert (night.status.state, monitored(night) < 0.3) == ("unprotected", True)


def test_a_device_whose_data_has_always_been_refused_gives_the_reason(night):
    for _ in range(5):
        night.clock.shift(15)
        ingest.accept(night.device, {"signals": {"acc": {"values": FLAT}}})
        night.check()
    assert (night.status.state, night.faults) == ("unprotected", [("refused", True)])
    assert "acc.hz is missing" in night.status.reason
    night.silence(300)
    assert night.faults == [("refused", True)]


def test_a_detector_that_gives_no_verdicts_for_no_known_reason_protects_nobody(night):
    night.wear(30)
    for _ in range(6):
        night.clock.shift(15)
        night.send(15)
        PendingBatch.objects.all().delete()
        night.check()
    assert night.status.state == "unprotected"
    assert [is_open for _, is_open in night.faults] == [True]


def test_a_coarse_sensor_may_lie_flat_for_23_minutes_but_not_for_26(night):
    night.wear(15, acc=[[0, 0, 1]] * 24 + [[0, 0.3, 1]])
    night.wear(23 * 60, every=60, acc=FLAT)
    assert (night.status.state, night.faults) == ("protected", [])
    night.wear(3 * 60, every=30, acc=FLAT)
    assert (night.status.state, night.faults) == ("unprotected", [("no_detector", True)])


@pytest.mark.parametrize(("lost_of_5", "state"), [(1, "protected"), (3, "unprotected")])
def test_the_limit_on_loss_lies_where_seizures_begin_to_be_missed(night, lost_of_5, state):
    for window in range(50):
        night.clock.shift(5)
        if window % 5 >= lost_of_5:
            night.send()
        loop.drain()
        night.check()
    assert night.status.state == state


def test_a_gateway_that_sends_in_batches_over_a_lossy_link_raises_no_fault(night):
    for _ in range(20):
        night.clock.shift(30)
        for ago in range(25, -5, -5):
            if night.random.random() > 0.1:
                night.send(ahead=-ago)
        loop.drain()
        night.check()
        assert night.status.state == "protected"
    assert night.faults == []


@pytest.mark.parametrize(("limit", "silence"), [(90, 75), (300, 240)])
def test_one_silence_under_the_limit_is_no_fault(night, settings, limit, silence):
    settings.ICTAL_SILENCE_SECONDS = limit
    night.wear(60)
    night.silence(silence)
    assert is_green_throughout(night, 90)
    assert night.faults == []


def test_a_pulse_detector_does_not_stand_in_for_dead_motion(night):
    DetectorSetting.objects.create(patient=night.patient, detector="vitals", mode="alert")
    night.wear(90, acc=[[0, 0, 0]])
    assert night.status.state == "unprotected"


@pytest.mark.parametrize("own_login", [False, True])
def test_a_strap_does_not_stand_in_for_a_watch_that_has_gone(night, own_login):
    strap = credentials.issue(night.patient, "Strap")[0] if own_login else night.device
    DetectorSetting.objects.create(patient=night.patient, detector="vitals", mode="alert")
    night.wear(60)

    def strap_alone(seconds):
        for _ in range(seconds // 30):
            beats = night.random.integers(60, 75, 15).tolist()
            night.wear(30, every=30, device=strap, signals={"hr": {"hz": 0.5, "values": beats}})

    strap_alone(180 if own_login else 720)
    assert night.status.state == "unprotected" and ("no_detector", True) in night.faults
    DetectorSetting.objects.create(patient=night.patient, detector="fusion", mode="off")
    strap_alone(90)
    assert night.status.state == ("degraded" if own_login else "protected")


def test_the_fall_detector_alone_protects_nobody(night):
    DetectorSetting.objects.create(patient=night.patient, detector="fall", mode="alert")
    night.wear(90)
    assert night.status.state == "protected"
    DetectorSetting.objects.create(patient=night.patient, detector="fusion", mode="off")
    night.wear(90)
    assert (night.status.state, night.faults) == ("unprotected", [("no_detector", True)])


def test_a_device_that_detects_by_itself_proves_nothing_by_refused_messages(night):
    night.device.detects_itself = True
    night.device.save()
    night.wear(30, signals=None, battery=80)
    for _ in range(5):
        night.clock.shift(15)
        ingest.accept(night.device, b"{not json")
        night.check()
    assert (night.status.state, night.faults) == ("unprotected", [("refused", True)])


def test_a_device_is_not_blamed_while_ingest_is_away(night):
    night.wear(30)
    night.clock.shift(120)
    for name in liveness.MAX_SILENCE:
        liveness.beat(name)
    night.checks.run()
    assert (night.status.state, night.faults) == ("unprotected", [])


def test_motion_too_slow_for_the_default_detector_protects_nobody(night):
    for _ in range(3):
        night.clock.shift(10)
        ingest.accept(night.device, motion(seconds=10, hz=6, seed=int(timezone.now().timestamp())))
        loop.drain()
        night.check()
    assert (night.status.state, "too slowly" in night.status.reason) == ("unprotected", True)


def test_a_slow_side_reading_neither_hides_a_silence_nor_raises_a_fault(night):
    night.wear(30)
    ingest.accept(night.device, {"signals": {"temp": {"hz": 1 / 300, "values": [33]}}})
    night.wear(15)
    assert night.faults == []
    night.silence(90)
    assert night.faults == [("no_data", True)]


def test_a_sensor_that_flickers_between_two_steps_is_not_repeating_itself(night):
    for _ in range(12):
        night.wear(
            30,
            every=30,
            acc=[[0, step / 64, 1] for step in night.random.integers(2, size=750).tolist()],
        )
    assert (night.status.state, night.faults) == ("protected", [])


def test_a_detector_that_can_do_without_a_lost_sensor_still_protects(night):
    use(night.patient, vote="alert")
    wrist = Wearable(night.device, night.clock, START.timestamp())
    recording = rest(150, only=("acc", "hr", "emg", "spo2"))
    recording.signals["spo2"] = recording.signals["spo2"].between(0, 30)
    for start in range(0, 150, 15):
        wrist.stream(recording, start, start + 15, seconds=15)
        night.check()
    assert (night.status.state, night.faults) == ("degraded", [("sensor_missing", True)])


def test_a_coarse_sensor_that_varied_only_in_a_stray_short_window_is_not_stuck(night):
    night.wear(2, every=2)
    night.clock.shift(4)
    night.wear(30, every=5, acc=FLAT)
    assert is_green_throughout(night, 90, acc=FLAT)
