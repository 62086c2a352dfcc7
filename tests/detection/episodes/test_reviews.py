"""Reviews and notes of an episode that is still growing."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import connection

from detection.episodes import extending, lifecycle, reviews
from detection.models import Episode
from detection.pipeline import loop
from patients import places
from portal.history import awaiting_review
from tests.alerts.support import EFUA, KOFI
from tests.detection.support import Wearable, shaking, use


def status():
    return Episode.objects.get().status


@pytest.mark.parametrize(("lasts", "filed"), [(22, "rejected"), (60, "unreviewed")])
def test_a_false_alarm_is_undecided_again_if_the_shaking_goes_on(story, lasts, filed):
    use(story.patient, osd="alert")
    wrist, recording = Wearable.of(story.patient, story.clock), shaking(60, (0, lasts))
    wrist.stream(recording, end=20, seconds=10)
    story.settle()
    story.tap(EFUA, "false_alarm")
    assert status() == "rejected"
    wrist.stream(recording, start=20, seconds=10)
    story.settle()
    if filed == "unreviewed":
        story.tap(KOFI, "with_them")
    assert status() == filed
    assert awaiting_review(Episode.objects.all()).count() == 1
    story.patient.cluster_count = 2
    story.patient.save()
    story.wait(600)
    story.seizure()
    assert (story.alert.kind == "cluster") == (filed == "unreviewed")


@pytest.mark.parametrize(
    ("verdict", "called_off", "more", "filed"),
    [
        ("rejected", False, 60, "rejected"),
        ("rejected", False, 100, "unreviewed"),
        ("unsure", False, 100, "unreviewed"),
        ("rejected", True, 20, "unreviewed"),
        ("confirmed", True, 100, "confirmed"),
    ],
)
def test_a_doctors_verdict_lasts_while_it_is_the_same_event(
    wrist, doctor, verdict, called_off, more, filed
):
    recording = shaking(20 + more, (0, 20 + more))
    wrist.stream(recording, end=20, seconds=20)
    reviews.record(Episode.objects.get(), doctor, verdict)
    if called_off:
        wrist.press("cancel", 20)
    wrist.stream(recording, start=20, seconds=20)
    assert status() == filed


def test_a_later_verdict_of_lower_rank_decides_over_one_that_help_has_outdated(
    wrist, doctor, parent
):
    wrist.stream(shaking(20, (0, 20)), seconds=20)
    reviews.record(Episode.objects.get(), doctor, "rejected")
    wrist.press("help", 22)
    assert status() == "unreviewed"
    assert awaiting_review(Episode.objects.all()).count() == 1
    reviews.record(Episode.objects.get(), parent, "confirmed")
    assert status() == "confirmed"


def test_an_end_that_was_given_too_soon_does_not_cut_off_the_rest(wrist, doctor, parent):
    recording = shaking(60, (0, 60))
    wrist.stream(recording, end=20, seconds=20)
    reviews.record(Episode.objects.get(), doctor, "confirmed", end=wrist.at(18))
    wrist.stream(recording, start=20, seconds=20)
    reviews.record(Episode.objects.get(), parent, "confirmed")
    assert wrist.episodes() == [(0, 15, 60)]


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize(("verdict", "filed"), [("rejected", "unreviewed"), ("confirmed",) * 2])
def test_a_verdict_on_one_part_of_a_merged_episode(wrist, parent, when, verdict, filed):
    windows = wrist.windows(shaking(160, (0, 160)), 20)
    wrist.wait_until(400)
    wrist.send(windows[0], windows[-1], backlog=True)
    loop.drain()
    _, part = Episode.objects.order_by("pk")
    if when == "before":
        reviews.record(part, parent, verdict)
    wrist.send(*windows[1:-1], backlog=True)
    loop.drain()
    if when == "after":  # The page was open meanwhile.
        reviews.record(part, parent, verdict)
    assert (status(), Episode.objects.get().reviews.count()) == (filed, 1)


def in_own_connection(action):
    try:
        return action()
    finally:
        connection.close()


@pytest.mark.parametrize("in_one_statement", [True, False])
@pytest.mark.parametrize("edit", ["review", "notes"])
def test_what_is_saved_while_detection_extends_the_episode_holds(
    transactional_db, wrist, doctor, api, monkeypatch, edit, in_one_statement
):
    recording = shaking(25, (0, 25))
    wrist.stream(recording, end=20)
    episode, has_read, saved = Episode.objects.get(), threading.Event(), threading.Event()
    client, locate = api(doctor), lifecycle._locate

    def pause_between_reading_and_saving(episode):
        has_read.set()
        saved.wait(0.5)  # With a lock this runs out, since the other thread has to wait.
        locate(episode)

    def save():
        assert has_read.wait(30)
        if edit == "review":
            answer = client.post("/api/v1/reviews/", {"episode": episode.pk, "verdict": "rejected"})
        else:
            answer = client.patch(f"/api/v1/episodes/{episode.pk}/", {"notes": "Pale."})
        saved.set()
        return answer

    if in_one_statement:  # A new location is then saved afterwards.
        places.record_locations([(episode.patient_id, wrist.at(20), 52.5, 13.4)])
    else:
        monkeypatch.setattr(extending, "extend", lambda _: False)
    monkeypatch.setattr(lifecycle, "_locate", pause_between_reading_and_saving)
    with ThreadPoolExecutor(1) as person:
        saving = person.submit(in_own_connection, save)
        wrist.stream(recording, start=20)
        assert saving.result().status_code in (200, 201)
    episode.refresh_from_db()
    assert episode.end == wrist.at(25)
    expected = ("rejected", "") if edit == "review" else ("unreviewed", "Pale.")
    assert (episode.status, episode.notes) == expected
