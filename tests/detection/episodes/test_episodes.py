from datetime import timedelta

import numpy as np
import pytest

from alerts.escalation import urgency
from biosignals import BadInput, Recording, Signal
from biosignals.detector import Level
from detection.episodes import clips, diary, lifecycle, reviews
from detection.models import Cue, Episode
from detection.pipeline import loop
from devices.models import Window
from tests.detection.support import Wearable, shaking, use


def test_help_and_a_devices_own_detection_open_episodes_by_themselves(wrist):
    wrist.press("help", 10)
    assert wrist.state == "alarm"
    wrist.press("seizure", 200)
    assert list(Episode.objects.values_list("source", flat=True)) == ["device", "help"]
    assert wrist.cues() == [("help", 10), ("detected", 200)]


def test_help_during_a_seizure_joins_its_episode_with_a_cue_of_its_own(wrist, patient, parent):
    wrist.stream(shaking(15, (0, 15)))
    episode = lifecycle.call_for_help(patient, parent)
    lifecycle.withdraw(episode, parent)
    assert len(wrist.episodes()) == 1
    assert [(cue.kind, cue.user) for cue in episode.cues.all()][1:] == [
        ("help", parent),
        ("cancel", parent),
    ]
    assert wrist.state == "ok"


def test_a_cancel_affects_only_an_episode_that_was_open_then(wrist):
    recording = shaking(60, (20, 60))
    wrist.press("cancel", 5)
    wrist.stream(recording, end=35)
    wrist.send({"time": wrist.origin + 10, "event": "cancel"}, backlog=True)
    loop.drain()
    assert (wrist.cues(), wrist.state) == ([("detected", 35)], "alarm")
    wrist.press("cancel", 37)
    assert wrist.state == "ok"
    wrist.stream(recording, 35, 40)
    assert wrist.cues() == [("detected", 35), ("cancel", 37), ("detected", 40)]
    assert wrist.state == "ok"  # The shaking may have stopped in this frame.
    wrist.stream(recording, 40, 50)
    assert wrist.state == "alarm"


def test_a_cancel_that_overtakes_its_seizure_is_not_lost(wrist):
    wrist.press("cancel", 40)
    wrist.upload(shaking(60, (0, 30)), backlog=True)
    assert wrist.cues() == [("detected", 30), ("cancel", 40)]


def test_a_clip_is_cut_at_once_completed_and_outlives_the_windows(wrist, patient, clock):
    eeg = np.random.default_rng(0).normal(0, 30, (200 * 64, 2)).round(2)
    recording = shaking(200, (70, 100))
    recording.signals["eeg"] = Signal("eeg", 64, eeg, channels=("FP2-F8", "F8-T8"))
    wrist.stream(recording, end=85)
    clip = Episode.objects.get().clip
    assert not clip.complete
    assert {wrist.seconds(clip.start, clip.end)} == {(10, 145)}
    assert [s.end - wrist.origin for s in clips.signals_of(clip)["Wrist"]] == [85, 85]

    wrist.stream(recording, start=85)
    Window.objects.all().delete()
    wrist.device.delete()
    clip.refresh_from_db()
    kept = {signal.name: signal for signal in clips.signals_of(clip)["Wrist"]}
    assert clip.complete
    assert kept["eeg"].channels == ("FP2-F8", "F8-T8")
    for name, signal in recording.signals.items():
        assert np.array_equal(kept[name].values, signal.between(10, 160).values)
    alarms = [v.time - wrist.origin for v in clips.scores_of(clip) if v.level is Level.ALARM]
    assert alarms == [85, 90, 95, 100]


def test_a_clip_whose_data_stops_is_completed_and_keeps_its_gap(wrist):
    recording = shaking(60, (30, 60))
    wrist.stream(recording, end=10)
    wrist.stream(recording, start=20)
    wrist.wait_until(151)
    loop.drain()
    clip = Episode.objects.get().clip
    assert clip.complete
    assert [len(signal.values) for signal in clips.signals_of(clip)["Wrist"]] == [250, 1000]


def test_stillness_after_a_convulsion_is_cued_once(wrist):
    wrist.stream(shaking(300, (0, 20)), seconds=10)
    assert wrist.cues() == [("detected", 20), ("still", 200)]


def test_a_milder_type_in_the_diary_does_not_relax_the_watch_on_a_convulsion(wrist, parent):
    recording = shaking(210, (0, 20))
    wrist.stream(recording, end=20, seconds=20)
    episode = Episode.objects.get()
    entry = diary.Entry(episode.onset, episode.onset, type="absence")
    diary.add(episode.patient, parent, entry)
    wrist.stream(recording, start=20, seconds=10)
    episode.refresh_from_db()
    assert (episode.type, episode.gravest_type) == ("absence", "tonic-clonic")
    assert urgency.limit_minutes(episode) == 5 and ("still", 200) in wrist.cues()


def test_naming_an_unclassified_alarm_chooses_no_quieter_plan(patient, parent):
    episode = lifecycle.call_for_help(patient, parent)
    for named, chooses in (("absence", "unclassified"), ("tonic-clonic", "tonic-clonic")):
        reviews.record(episode, parent, "confirmed", type=named)
        assert (episode.type, episode.gravest_type) == (named, chooses)


@pytest.mark.parametrize("what", ["moves", "goes silent", "cancels", "is marked false"])
def test_no_stillness_is_cued_for_a_wearer_who(wrist, parent, what):
    recording = shaking(300, (0, 20))
    wrist.stream(recording, end=20, seconds=20)
    if what == "moves":
        recording.signals["acc_mag"].values[25 * 150 : 25 * 152] += 0.3
    elif what == "cancels":
        wrist.press("cancel", 25)
    elif what == "is marked false":
        reviews.record(Episode.objects.get(), parent, "rejected")
    wrist.stream(recording, start=200 if what == "goes silent" else 20, seconds=20)
    assert not Cue.objects.filter(kind="still").exists()


@pytest.mark.parametrize(("oxygen", "cued"), [(82, True), (97, False)])
def test_poor_signs_after_a_convulsion_are_cued_but_its_fast_pulse_is_not(
    wrist, patient, oxygen, cued
):
    use(patient, osd="alert", vitals="silent")
    recording = shaking(180, (60, 90))
    recording.signals["hr"] = Signal("hr", 1, np.repeat([70.0, 140.0], [65, 115]))
    recording.signals["spo2"] = Signal("spo2", 1, np.repeat([97.0, oxygen], [100, 80]))
    wrist.stream(recording, seconds=10)
    assert wrist.episodes() == [(60, 75, 90)]
    poor = Cue.objects.filter(kind="poor_vitals")
    assert ["oxygen down to 82%" in cue.reason for cue in poor] == [True] * cued


def test_low_oxygen_without_a_convulsion_stays_silent(patient, clock):
    wrist = Wearable.of(patient, clock)
    wrist.upload(Recording({"spo2": Signal("spo2", 1, np.repeat([97.0, 82.0], [30, 60]))}))
    assert wrist.detections("vitals")
    assert not wrist.cues()


def test_a_doctors_review_outranks_the_familys_and_both_are_kept(wrist, parent, doctor):
    wrist.upload(shaking(200, (100, 130)))
    episode = Episode.objects.get()
    reviews.record(episode, parent, "rejected", cause="brushing teeth")
    assert episode.status == "rejected"
    reviews.record(episode, doctor, "confirmed", type="tonic", onset=wrist.at(80))
    reviews.record(episode, parent, "unsure", onset=wrist.at(90))
    reviews.record(episode, None, "rejected")
    loop.drain()
    episode = Episode.objects.get()
    assert (episode.status, episode.type, episode.onset) == ("confirmed", "tonic", wrist.at(80))
    assert episode.reviews.count() == 4
    assert clips.signals_of(episode.clip)["Wrist"][0].start == wrist.origin + 20
    assert wrist.detections("osd") == [(100, 115, 130)]
    with pytest.raises(BadInput, match="before the onset"):
        reviews.record(episode, doctor, "confirmed", end=wrist.at(70))


def test_a_diary_entry_gets_a_clip_from_the_stored_windows_and_alerts_nobody(wrist, parent):
    wrist.upload(shaking(300))
    patient = wrist.device.patient
    first = diary.Entry(wrist.at(100), wrist.at(130), type="absence", triggers=["fever"])
    entry, _ = diary.add(patient, parent, first)
    second = diary.Entry(wrist.at(110), wrist.at(110), notes="Pale afterwards.")
    again, _ = diary.add(patient, parent, second)
    loop.drain()
    assert again == entry
    assert (again.status, again.type, again.triggers) == ("confirmed", "absence", ["fever"])
    assert again.notes == "Pale afterwards."
    assert len(clips.signals_of(again.clip)["Wrist"][0].values) == 150 * 25
    assert not wrist.cues()
    with pytest.raises(BadInput, match="future"):
        diary.add(patient, parent, diary.Entry(*[wrist.at(300) + timedelta(hours=1)] * 2))
