"""An alarm that is saved in one statement must leave the rows that the long way would."""

from dataclasses import replace

import pytest
from django.db import transaction

from biosignals import Event
from detection.episodes import clips, detections, extending, follow_up, reviews
from detection.models import Clip, Cue, Detection, Episode
from detection.pipeline import loop
from detection.tuning.setups import choices_of
from devices.models import DeviceEvent
from patients import places
from tests.detection.support import shaking

CONVULSION, MILD = "tonic-clonic", "unclassified"


def alarm(wrist, second, type=CONVULSION, onset=0, silent=False):
    patient_id, at = wrist.device.patient_id, wrist.origin + second
    setup = replace(choices_of(patient_id).setup("osd"), silent=silent)
    event = Event(wrist.origin + onset, at, at, type, f"at {second} s")
    wrist.wait_until(second)
    detections.record([detections.DetectedEvent(patient_id, False, wrist.device.pk, setup, event)])


def rows():
    times = ("onset", "alarm_at", "end", "type", "reason")
    return [
        list(Episode.objects.values_list(*times, "status", "lat", "located_at")),
        list(Detection.objects.values_list(*times, "silent")),
        list(Cue.objects.values_list("kind", "at", "reason", "created_at", "by_device")),
        list(Clip.objects.values_list("start", "end", "complete")),
    ]


def cancelled(wrist):
    DeviceEvent.objects.create(
        device=wrist.device, kind="cancel", at=wrist.at(14), received_at=wrist.at(14)
    )


def moved(wrist):
    places.record_locations([(wrist.device.patient_id, wrist.at(14), 52.5, 13.4)])


def rejected(_wrist):
    reviews.record(Episode.objects.get(), None, "rejected")


@pytest.mark.parametrize(
    ("before", "then", "is_quick"),
    [
        ({}, {}, True),
        ({}, {"onset": -8}, True),
        ({}, {"type": MILD}, True),
        ({}, {"second": 105}, True),
        ({"silent": True}, {"silent": True}, True),
        (cancelled, {}, True),
        (moved, {}, True),
        ({}, {"second": 15}, False),
        ({}, {"second": 106}, False),
        ({"type": MILD}, {}, False),
        ({"type": "fall"}, {"type": MILD}, False),
        ({}, {"type": "fall", "onset": 28}, False),
        ({"silent": True}, {}, False),
        (rejected, {}, False),
        (lambda wrist: alarm(wrist, 150, onset=140), {"second": 80}, False),
    ],
)
def test_both_ways_leave_the_same_rows(wrist, monkeypatch, before, then, is_quick):
    alarm(wrist, 15, **({} if callable(before) else before))
    if callable(before):
        before(wrist)
    outcomes, took, extend = [], [], extending.extend
    for way in (lambda found: took.append(extend(found)) or took[0], lambda _: False):
        monkeypatch.setattr(extending, "extend", way)
        with transaction.atomic():
            alarm(wrist, **{"second": 30} | then)
            outcomes.append(rows())
            transaction.set_rollback(True)
    assert outcomes[0] == outcomes[1]
    assert took == [is_quick]


def test_an_open_clip_is_read_up_to_the_present_though_it_is_cut_only_twice(wrist, monkeypatch):
    cuts, cut = [], clips.cut
    monkeypatch.setattr(clips, "cut", lambda clip: cuts.append(1) or cut(clip))
    recording = shaking(180, (0, 110))
    wrist.stream(recording, end=150, seconds=10)
    (signal,) = clips.signals_of(Clip.objects.get())["Wrist"]
    assert (len(signal.values), len(cuts)) == (150 * 25, 1)
    wrist.stream(recording, start=150, seconds=10)
    assert (Clip.objects.get().complete, len(cuts)) == (True, 2)


def test_a_clip_that_grows_while_it_is_cut_is_not_taken_for_complete(wrist, monkeypatch):
    wrist.stream(shaking(20, (0, 20)), seconds=10)
    wrist.wait_until(115)

    def grow(_clip):
        alarm(wrist, 100)
        return False, True

    with monkeypatch.context() as patch:
        patch.setattr(clips, "cut", grow)
        follow_up.run_due(1)
    clip = Clip.objects.get()
    assert (clip.complete, clip.end) == (False, wrist.at(160))
    wrist.wait_until(200)
    loop.drain()
    assert Clip.objects.get().complete


def test_stillness_is_found_at_once_in_a_burst_that_also_ends_the_seizure(wrist, settings):
    settings.ICTAL_STILL_SECONDS = 25
    recording = shaking(70, (0, 30))
    wrist.stream(recording, end=20)
    wrist.wait_until(70)
    wrist.send(*wrist.windows(recording)[4:])
    loop.drain()
    assert wrist.cues()[-1] == ("still", 55)
