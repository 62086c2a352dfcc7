import re
from datetime import timedelta

import numpy as np
import pytest
import time_machine
from django.urls import reverse
from django.utils import timezone

from biosignals import Signal
from devices import credentials, ingest
from patients import places
from patients.models import Patient
from portal.family import gauges
from tests.alerts.support import HOME, KOFI
from tests.detection.support import NOW, Wearable, rest, shaking
from tests.portal.family.support import changes, fault, protect, url


@pytest.fixture
def wrist(patient):
    with time_machine.travel(NOW, tick=False) as clock:
        yield Wearable.of(patient, clock)


def wear(wrist, recording):
    wrist.wait_until(recording.seconds)
    wrist.send(*(message | {"battery": 81} for message in wrist.windows(recording)))


def test_now_shows_the_status_and_sensors_and_drops_stale_readings(
    wrist, efua, patient, django_assert_max_num_queries
):
    wear(wrist, rest(40, only=("acc", "hr")))
    protect(patient)
    assert "Learned" in efua.post(url("learn", patient), follow=True).text
    with django_assert_max_num_queries(20):
        page = efua.get(url("now", patient)).text
    for shown in ("status good", "Protected", "battery 81%", "Motion", "</b> bpm", "at rest"):
        assert shown in page

    wrist.wait_until(200)
    page = efua.get(url("now", patient)).text
    assert "status bad" in page and "stopped working" in page
    assert page.count("No reading") == 2 and "</b> bpm" not in page


def test_now_and_the_board_say_what_does_not_work_while_no_motion_arrives(wrist, efua, patient):
    def limited():
        ingest.accept(watch, {"signals": {"hr": {"hz": 0.2, "values": [70]}}})
        protect(patient)
        pages = [efua.get(path).text for path in (url("now", patient), reverse("watch-board"))]
        assert all("Protected" in page for page in pages)
        return {said in page for page in pages for said in ("with limits", "watch for stillness")}

    watch, _ = credentials.issue(patient, "Any make", detects_itself=True)
    assert limited() == {True}
    wear(wrist, rest(10, only=("acc",)))
    assert limited() == {False}
    wrist.wait_until(200)
    assert limited() == {True}


def test_resting_levels_are_refused_with_the_reason(wrist, efua, patient):
    wear(wrist, shaking(40, (0, 40)))
    assert "they are moving" in efua.post(url("learn", patient), follow=True).text
    assert not patient.resting_levels.exists()


def test_a_line_keeps_a_spike_and_breaks_at_a_gap():
    values, start = np.ones(2500), NOW.timestamp()
    values[777] = 5
    pieces = [Signal("acc_mag", 25, values, start), Signal("acc_mag", 25, values * 0, start + 200)]
    (line,) = gauges.lines(pieces, NOW, NOW + gauges.RECENT)
    assert re.findall(r"M([\d.]+)", line.path) == ["0.0", "200.0"]
    assert "L31.1 3.0" in line.path
    assert line.extent == "0.00 to 5.00 g"


@pytest.mark.parametrize(
    ("silences", "words"),
    [("no", "Seizures and the help button still alert"), ("yes", "Seizure alerts and fault")],
)
def test_a_pause_says_what_it_silences_and_hides_no_fault(efua, patient, silences, words):
    protect(patient)
    fault(patient)
    assert words in efua.get(url("pause", patient)).text
    form = {"minutes": 30, "silences_alerts": silences}
    assert efua.post(url("pause", patient), form | {"minutes": 500}).context["form"].errors
    page = efua.post(url("pause", patient), form, follow=True).text
    assert "Paused until" in page and words in page and "gone quiet" in page
    assert "Unprotected" in efua.post(url("resume", patient), follow=True).text
    assert len(changes(patient)) == 2


def test_a_carer_calls_for_help_and_withdraws_it(story, efua, patient):
    protect(patient)
    page = efua.post(url("help", patient), follow=True).text
    assert "is recorded" in page and "Nobody has been told yet" in page and "its way" not in page
    story.settle()
    assert "call for help for Ama from Efua" in story.texts(KOFI)[0]
    alert = patient.alerts.get()
    page = efua.get(url("now", patient)).text
    assert "Withdraw" in page and "First aid" in page and "status good" not in page

    efua.post(url("answer", patient, alert), {"answer": "cancel"})
    story.settle()
    assert patient.alerts.get().state == "cancelled"
    assert len(story.texts(KOFI)) == 2
    late = efua.post(url("answer", patient, alert), {"answer": "with_them"}, follow=True)
    assert "already over" in late.text
    assert efua.post(url("answer", patient, alert), {"answer": "not_arrived"}).status_code == 400


def test_help_that_can_reach_nobody_says_so(efua, patient):
    protect(patient)
    assert "Phone for help yourself" in efua.post(url("help", patient), follow=True).text


def test_only_the_wearers_phone_says_where_they_are(story, efua, patient):
    own = {"position": "52.53, 13.41"}
    assert "No location is known" in efua.post(url("where-send", patient), own, follow=True).text
    patient.team.update(role="wearer")
    efua.post(url("where-send", patient), own)
    story.settle()
    assert "q=52.53000,13.41000" in story.texts(KOFI)[0]


def test_an_old_location_is_not_given_as_the_present_one(efua, patient):
    patient.places.create(name="Home", lat=HOME[0], lon=HOME[1])
    for minutes, shown in ((30, "They may have moved"), (1, "At Home")):
        places.record_locations([(patient.pk, timezone.now() - timedelta(minutes=minutes), *HOME)])
        page = efua.get(url("where", patient)).text
        assert shown in page and ("At Home" in page) == (minutes == 1)


def test_the_board_puts_the_worst_first(client, administrator):
    names = ["Fine", "Paused", "Weak", "New", "Lost", "Answered", "Seizing", "Prolonged"]
    people = {name: Patient.objects.create(name=name) for name in names}
    now = timezone.now()
    protect(*(people[name] for name in names if name != "New"))
    people["Paused"].pauses.create(starts=now, ends=now + timedelta(hours=1))
    fault(people["Weak"], "low_battery", "degraded")
    fault(people["Lost"])
    people["Lost"].devices.create(name="Wrist", last_seen=now)
    people["Fine"].alerts.create(kind="seizure", state="closed")
    people["Answered"].alerts.create(kind="prolonged", state="attended")
    people["Seizing"].alerts.create(kind="seizure", state="unanswered")
    people["Prolonged"].alerts.create(kind="prolonged", state="escalating")
    client.force_login(administrator)
    page = client.get("/watch/")
    assert [tile.patient.name for tile in page.context["tiles"]] == names[::-1]
    alerts = [(each.alert.patient.name, each.sounding) for each in page.context["open_alerts"]]
    assert alerts == [("Prolonged", True), ("Seizing", True), ("Answered", False)]
    assert [tile.patient.name for tile in page.context["tiles"] if tile.unwatched] == ["Lost"]
    assert page.text.count('class="good"') == 1


@pytest.mark.parametrize("count", [10, 1000])
def test_the_boards_queries_do_not_grow(efua, parent, count, django_assert_num_queries):
    people = Patient.objects.bulk_create(Patient(name=f"Bed {n}") for n in range(count))
    team = parent.memberships.model
    team.objects.bulk_create(team(user=parent, patient=each) for each in people)
    protect(*people)
    for each in people[:: count // 5]:
        fault(each)
        alert = each.alerts.create(kind="seizure", state="acknowledged")
        alert.responses.create(answer="on_my_way", name="Kofi")
        contact = each.contacts.create(name="Efua", phone=KOFI)
        alert.deliveries.create(contact=contact, channel="sms", address=KOFI, status="failed")
    # Only a view on which the cards have changed writes their slots to the session.
    with django_assert_num_queries(21):
        efua.get("/watch/")
    with django_assert_num_queries(17):
        page = efua.get("/watch/").text
    assert page.count("<b>Bed") == count and page.count("Kofi: on the way") == 5


def test_now_gives_the_cure_and_every_history_shows_the_gap(efua, patient, doctor):
    protect(patient)
    fault(patient)
    patient.faults.update(since=timezone.now() - timedelta(minutes=5))
    assert "Check that the device is on" in efua.get(url("now", patient)).text
    patient.faults.update(kind="server", clear_since=timezone.now(), closed_at=timezone.now())
    efua.force_login(doctor)
    clinic = f"/admin/patients/patient/{patient.pk}/seizures/"
    for address in (url("now", patient), url("history", patient), clinic):
        text = efua.get(address).text
        assert "(5 min)" in text and "The server is not watching" in text


def test_away_shows_on_every_page_quiets_the_board_and_can_be_ended(efua, patient, doctor):
    protect(patient)
    patient.devices.create(name="Wrist", username="wrist", last_seen=timezone.now())
    fault(patient)
    assert "in the future" in efua.post(url("away", patient), {"day": "2020-01-01"}).text
    efua.post(url("away", patient), {"day": timezone.now().date() + timedelta(days=2)})
    assert "Away, unprotected" in efua.get(url("now", patient)).text
    assert "data-unwatched" not in efua.get("/watch/").text
    efua.force_login(doctor)
    clinic = ["/admin/", "/admin/patients/patient/"]
    for address in ("/watch/", *clinic, f"{clinic[1]}{patient.pk}/seizures/"):
        assert "Away until" in efua.get(address).text
    efua.post(url("back", patient))
    assert "data-unwatched" in efua.get("/watch/").text
    assert len(changes(patient)) == 2
