from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import connection

from detection.models import Cue, Episode, Lease
from detection.pipeline import claims, live, loop
from devices.models import PendingWindow
from patients.models import Patient
from tests.detection.support import Wearable, convulsion, shaking, use


def test_a_frozen_workers_lease_lapses_and_its_commit_then_changes_nothing(wrist, monkeypatch):
    wrist.wait_until(30)
    wrist.send(*wrist.windows(shaking(30, (0, 30))))
    assert loop.due_since(wrist.at(30)) == wrist.at(30)
    (frozen,) = claims.live_claims()
    assert loop.due_since(wrist.at(31)) is None
    assert loop.due_since(wrist.at(31.1)) == wrist.at(30)  # for the watchdog to stand ready
    loop.drain()
    assert not wrist.episodes()

    commit = live._commit

    def thaw(*arguments):
        monkeypatch.undo()
        wrist.wait_until(32)
        loop.drain()
        assert commit(*arguments) == []
        return []

    monkeypatch.setattr(live, "_commit", thaw)
    live.analyse(frozen)
    assert wrist.episodes() == [(0, 15, 30)]
    assert wrist.cues() == [("detected", 30)]


@pytest.mark.slow
@pytest.mark.django_db(transaction=True)
def test_racing_workers_make_one_episode_for_each_seizure(clock):
    wrists = [Wearable.of(Patient.objects.create(name="P"), clock, ago=60) for _ in range(6)]
    for wrist in wrists:
        use(wrist.device.patient, osd="alert")
    sending = True

    def work():
        while sending or PendingWindow.objects.exists():
            loop.drain()
        connection.close()

    with ThreadPoolExecutor(3) as pool:
        workers = [pool.submit(work) for _ in range(3)]
        try:
            for number in range(12):
                for wrist in wrists:
                    message = wrist.windows(shaking(60, (10, 50)))[number]
                    message |= {"event": "seizure"} if number == 6 else {}
                    wrist.send(message, backlog=number % 4 == 1)
        finally:
            sending = False
        for worker in workers:
            worker.result()
    loop.drain()
    assert [wrist.episodes() for wrist in wrists] == [[(10, 25, 50)]] * 6
    assert set(Cue.objects.values_list("episode", flat=True)) == {
        e.pk for e in Episode.objects.all()
    }
    assert not Lease.objects.exclude(token=0).exists()


def test_a_patient_can_be_erased_with_everything_that_detection_keeps(wrist, patient):
    wrist.stream(shaking(30, (0, 30)))
    wrist.send(wrist.windows(shaking(35))[-1])
    patient.delete()
    assert loop.drain()
    assert not Episode.objects.exists()
    assert not Lease.objects.exists()


def test_silent_detectors_give_way_when_detection_falls_behind(wrist, patient, monkeypatch):
    monkeypatch.setattr(claims, "BATCH_PATIENTS", 1)
    use(patient, osd="alert", threshold="silent")
    recording = convulsion(60, 0)
    wrist.wait_until(60)
    wrist.send(*wrist.windows(recording))
    wrist.clock.shift(3)
    loop.drain()
    assert (len(wrist.episodes()), wrist.detections("threshold")) == (1, [])
    wrist.origin += 200
    wrist.upload(recording)
    assert len(wrist.detections("threshold")) == 1
