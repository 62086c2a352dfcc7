"""What a siren is told to play, through the route that a siren on another machine uses."""

import pytest
from django.test import Client
from django.utils import timezone

from alerts.delivery import readiness
from alerts.escalation import responses
from alerts.models import Alert
from alerts.sirens import on_server
from core.home import Home
from patients import pauses
from patients.tokens import digest_of
from tests.alerts.support import EFUA, KOFI
from tests.portal.family.support import protect, url
from tests.servers import wait_for


def report(secret="secret", **said):
    body = {"played": "quiet", "problem": ""} | said
    headers = {"Authorization": f"Bearer {secret}"}
    return Client().post("/siren/", body, content_type="application/json", headers=headers)


def sound():
    return report().json()["sound"]


@pytest.fixture
def siren(patient):
    return patient.sirens.create(name="Landing", digest=digest_of("secret"))


def test_it_sounds_after_the_grace_until_someone_answers_and_again_if_nobody_arrives(story, siren):
    story.plan.grace_seconds = 10
    story.plan.save()
    story.seizure()
    assert sound() == "quiet"
    story.wait(10)
    assert sound() == "alarm"
    story.reply(KOFI, "3")
    assert story.alert.responses.get().answer == "cannot_go" and sound() == "alarm"
    story.reply(EFUA, "1")
    assert sound() == "quiet"
    story.wait(301)
    assert sound() == "alarm"
    story.tap(EFUA, "with_them")
    assert sound() == "quiet"


def test_it_outlasts_the_calls_but_not_the_alert(story, siren):
    story.patient.contacts.all().delete()
    story.seizure()
    story.wait(3700)
    assert (story.alert.state, sound()) == ("unanswered", "alarm")
    story.clock.shift(12 * 3600)
    assert sound() == "quiet"


def test_an_alert_from_a_restored_backup_does_not_sound(story, siren):
    story.seizure()
    story.clock.shift(3 * 3600)
    story.settle()
    assert (story.alert.state, sound()) == ("unanswered", "quiet")


def test_whoever_called_for_help_gets_quiet_once_they_are_there(story, siren, parent):
    story.efua.user = parent
    story.efua.save()
    story.help(parent)
    assert sound() == "alarm"
    responses.respond_as_user(story.alert, parent, "with_them")
    assert (story.alert.state, sound()) == ("escalating", "quiet")


def test_it_chimes_for_a_loss_until_that_is_quieted_and_again_for_the_next(
    household, siren, client, parent
):
    household.run(10, "low_battery")
    assert sound() == "quiet"
    household.run(10, "no_data")
    assert sound() == "unwatched"
    client.force_login(parent)
    report(played="unwatched")
    assert "Quiet it" in client.get(url("now", siren.patient)).text
    client.post(url("sirens-hush", siren.patient))
    assert sound() == "quiet"
    household.run(40)
    household.run(10, "no_data")
    assert sound() == "unwatched"
    pauses.begin(siren.patient, 30)
    assert sound() == "quiet"


def test_answering_the_call_about_a_loss_stops_the_chime(household, siren):
    household.set(call_when_lost_at_night=True)
    household.run(10, "no_data")
    assert sound() == "unwatched"
    household.story.reply(KOFI, "1")
    assert Alert.objects.get().acknowledged_at and sound() == "quiet"


def test_it_is_told_that_the_server_has_stopped_but_not_outside_the_wearing_hours(household, siren):
    assert not report().json()["server_stopped"]
    household.run(20, stopped=["ingest"])
    assert report().json()["server_stopped"]
    household.set(wear_from="08:00", wear_until="09:00")
    assert report().json() == {"sound": "quiet", "server_stopped": False}


def test_only_its_secret_is_accepted_and_only_a_report(siren):
    siren.patient.sirens.create(name="The server's", device="default")
    assert report("").status_code == report("guess").status_code == 403
    for bad in ({"played": "loud"}, {"played": [1]}, {"problem": "x" * 2000}):
        assert report(**bad).status_code == 400
    assert report(problem="No\x00speaker" + "!" * 300).status_code == 200
    siren.refresh_from_db()
    assert siren.problem.startswith("No speaker!")


def test_patients_share_the_servers_speaker_and_the_most_urgent_is_played(
    story, outsider, speaker, settings, tmp_path
):
    settings.ICTAL_HOME = tmp_path
    other = outsider.memberships.get().patient
    other.sirens.create(name="Hall", device="default", test_asked_at=timezone.now())
    story.patient.sirens.create(name="Hall", device="default")
    on_server.mark_if_needed()
    assert Home(tmp_path).siren_marker.exists()
    protect(story.patient)
    story.seizure()
    speakers = on_server.Speakers()
    try:
        wait_for(lambda: speakers.serve() or other.sirens.get().played == "alarm")
    finally:
        speakers.close()
    assert list(speaker.first) == ["alarm"] and not other.sirens.get().tested_at


def test_now_says_whose_alarm_a_shared_speaker_plays(story, outsider, parent, client):
    def now_page(user, patient):
        client.force_login(user)
        return client.get(url("now", patient)).text

    other = outsider.memberships.get().patient
    for patient in (other, story.patient):
        patient.sirens.create(name="Hall", device="default", played="alarm", seen_at=timezone.now())
    story.seizure()
    own, others = now_page(parent, story.patient), now_page(outsider, other)
    assert "Answering the alert stops it" in own and "for someone else" not in own
    assert "for someone else" in others and "Answering the alert" not in others


def test_quiet_lasts_an_hour_and_does_not_hide_a_server_that_stops_later(household, siren):
    household.run(10, "no_data")
    siren.patient.sirens.update(hushed_at=timezone.now())
    household.run(10, "no_data")
    assert report().json() == {"sound": "quiet", "server_stopped": False}
    household.story.clock.shift(20)
    assert report().json() == {"sound": "quiet", "server_stopped": True}
    household.story.clock.shift(3600)
    assert sound() == "unwatched"


def test_an_alert_that_is_stuck_in_the_server_sounds_the_alarm(household, siren):
    household.story.seizure(settle=False)
    household.story.clock.shift(20)
    protect(siren.patient)
    readiness.check_faults()
    assert sound() == "alarm"
    siren.patient.sirens.update(hushed_at=timezone.now())
    assert sound() == "quiet"


def test_answering_a_new_emergency_quiets_an_old_one_that_nobody_answered(story, siren):
    story.seizure()
    Alert.objects.update(gives_up_at=timezone.now(), due_at=timezone.now())
    story.wait(7200)
    assert story.alert.state == "unanswered"
    story.seizure()
    story.tap(EFUA, "with_them")
    assert sound() == "quiet"
