from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from django.db import OperationalError, connection
from django.db.models import F

from detection.models import Cue, Episode, Lease
from detection.pipeline import claims, lanes, live, loop
from patients.models import Patient
from tests.detection.support import (
    Wearable,
    as_another_worker,
    convulsion,
    is_pending,
    rest,
    shaking,
    use,
)


def set_apart():
    """Give every pending window a row of its own, as after claims of its lane have failed."""
    while claim := lanes.claim():
        live.analyse_batches(replace(claim, attempts=claims.ISOLATE_AFTER + 1))


@pytest.mark.parametrize("apart", [False, True])
def test_a_frozen_workers_lease_lapses_and_its_commit_then_changes_nothing(
    wrist, monkeypatch, apart
):
    wrist.wait_until(30)
    wrist.send(*wrist.windows(shaking(30, (0, 30))))
    if apart:
        set_apart()
    assert loop.due_since(wrist.at(30)) == wrist.at(30)
    with as_another_worker():
        (frozen,) = claims.live_claims() if apart else [lanes.claim()]
    assert loop.due_since(wrist.at(31)) is None
    assert loop.due_since(wrist.at(31.1)) == wrist.at(30)  # for the watchdog to stand ready
    loop.drain()
    assert not wrist.episodes()

    def thaw():
        monkeypatch.undo()
        wrist.wait_until(32)
        loop.drain()
        assert wrist.episodes() == [(0, 15, 30)]
        return live.brief_transaction()

    monkeypatch.setattr(live, "brief_transaction", thaw)
    (live.analyse if apart else live.analyse_batches)(frozen)
    loop.drain()
    assert wrist.episodes() == [(0, 15, 30)]
    assert wrist.cues() == [("detected", 30)]
    assert not is_pending()


@pytest.mark.slow
@pytest.mark.django_db(transaction=True)
def test_racing_workers_make_one_episode_for_each_seizure(clock):
    wrists = [Wearable.of(Patient.objects.create(name="P"), clock, ago=60) for _ in range(6)]
    for wrist in wrists:
        use(wrist.device.patient, osd="alert")
    sending = True

    def work():
        while sending or is_pending():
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
    monkeypatch.setattr(lanes, "MOST_WINDOWS", 1)
    use(patient, osd="alert", threshold="silent")
    recording = convulsion(60, 0)
    wrist.stream(recording, end=10)
    wrist.wait_until(90)
    wrist.send(*wrist.windows(recording)[2:])
    wrist.send(*wrist.windows(rest(90))[12:])
    wrist.clock.shift(11)
    loop.drain()
    assert (len(wrist.episodes()), wrist.detections("threshold")) == (1, [])
    wrist.origin += 300
    wrist.upload(recording)
    assert len(wrist.detections("threshold")) == 1


def crowd(clock, count):
    """Wearers who each have 30 s of shaking waiting, in windows that are pending by themselves."""
    wrists = [Wearable.of(Patient.objects.create(name="P"), clock, ago=30) for _ in range(count)]
    for wrist in wrists:
        use(wrist.device.patient, osd="alert")
        wrist.send(*wrist.windows(shaking(30, (0, 30)), seconds=15))
    set_apart()
    return wrists


@pytest.fixture
def served(monkeypatch):
    """The size of each claim that is analysed."""
    sizes, analyse = [], live.analyse
    monkeypatch.setattr(live, "analyse", lambda c: sizes.append(len(c.patient_ids)) or analyse(c))
    return sizes


@pytest.mark.django_db
@pytest.mark.parametrize("count", [1, 60])
def test_leases_that_lapse_on_a_starved_processor_blame_nobody(clock, served, count):
    crowd(clock, count)
    for _ in range(12):
        assert [len(claim.patient_ids) for claim in claims.live_claims()] == [count]
        clock.shift(7)
    assert loop.drain(90)
    assert (served, Episode.objects.count()) == ([count], count)


@pytest.mark.django_db
def test_a_lease_that_follows_a_lapse_is_longer_so_that_slow_workers_finish(clock):
    crowd(clock, 1)
    list(claims.live_claims())
    clock.shift(2)
    (slow,) = claims.live_claims()
    clock.shift(5)
    assert not list(claims.live_claims())
    live.analyse(slow)
    assert Episode.objects.count() == 1


def end_sessions():
    """Make every lease look as if its worker's connection to Postgres had ended."""
    Lease.objects.filter(token__gt=0).update(token=F("token") % 2**31 + ((2**31 - 1) << 31))


@pytest.mark.django_db
def test_a_starved_worker_whose_transaction_timed_out_takes_the_blame_back(clock, served):
    crowd(clock, 1)
    (claim,) = claims.live_claims()
    for _ in range(12):
        with pytest.raises(OperationalError), claim.held():
            end_sessions()
            clock.shift(7)
            (claim,) = claims.live_claims()
            raise OperationalError
    clock.shift(7)
    assert loop.drain()
    assert (served, Episode.objects.count()) == ([1], 1)


@pytest.mark.django_db
@pytest.mark.parametrize("how", ["raises", "dies", "hangs"])
def test_patients_whose_data_breaks_a_batch_are_found_by_halving_it(clock, monkeypatch, how):
    wrists = crowd(clock, 16)
    poisonous = {wrists[number].device.patient_id for number in (2, 13)}
    monkeypatch.setattr(claims, "LONGEST_SECONDS", 0)
    shared = 0
    for _ in range(40):
        for claim in claims.live_claims():
            shared += not poisonous.issuperset(claim.patient_ids)
            if poisonous.isdisjoint(claim.patient_ids) or claim.attempts > live._GIVE_UP:
                live.analyse(claim)
            elif how == "raises":
                with pytest.raises(ValueError, match="poison"), claim.held():
                    raise ValueError("poison")
            elif how == "hangs":
                claim.renew()
        end_sessions()
        clock.shift(7)
    alerted = set(Episode.objects.values_list("patient_id", flat=True))
    assert alerted == {wrist.device.patient_id for wrist in wrists} - poisonous
    assert not is_pending()
    assert shared <= 14
