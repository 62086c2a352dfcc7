"""Falls, from a device's windows to its buzzer, the family's phones and the pages."""

from datetime import timedelta

import pytest
from django.urls import reverse
from django.utils import timezone

from alerts.delivery import messages
from alerts.models import Alert
from detection.episodes import reviews
from detection.models import Episode
from detection.pipeline import loop
from detection.tuning import changes
from patients import pauses
from portal import history
from portal.review_forms import ReviewForm
from tests.alerts.support import EFUA
from tests.biosignals.falls import wearer
from tests.detection.episodes.test_cancels import wear
from tests.detection.support import Wearable, use
from tests.portal.family.support import episode, protect, url


@pytest.fixture
def wrist(story):
    use(story.patient, fall="alert", osd="alert")
    return Wearable.of(story.patient, story.clock)


def alerts():
    return list(Alert.objects.order_by("pk").values_list("kind", "state"))


def test_a_wearer_who_stays_down_is_warned_and_then_everyone_hears_of_a_fall(
    story, wrist, client, parent
):
    heard = wear(story, wrist, wearer(45), [])
    assert heard == [(25, "warning"), (45, "alarm")]
    assert (alerts(), story.called()) == ([("fall", "escalating")], [EFUA])
    title = messages.compose(Alert.objects.get().deliveries.first(), timezone.now()).title
    page = client.get(story.link(EFUA)).text
    for said in (story.texts(EFUA)[0], story.twilio.calls()[0].twiml, title, page):
        assert "Ama may have had a fall at 03:12, and has stayed down." in said
    assert "seizure" not in (story.texts(EFUA)[0] + story.twilio.calls()[0].twiml + page).lower()
    client.force_login(parent)
    for address in (url("now", story.patient), reverse("watch-board")):
        assert "Possible fall" in client.get(address).text
    for text in (page, client.get(url("now", story.patient)).text):
        assert "do not move them" in text


def test_staying_down_is_neither_prolonged_nor_a_reason_to_ring_again(story, wrist):
    recording = wearer(400)
    wrist.stream(recording, end=45, seconds=15)
    story.settle()
    story.tap(EFUA, "close")
    wrist.stream(recording, start=45, seconds=45)
    story.settle()
    assert (alerts(), wrist.state) == ([("fall", "closed")], "ok")
    assert [kind for kind, _ in wrist.cues()] == ["fall"]
    assert Episode.objects.get().seconds == pytest.approx(30, abs=1.1)


@pytest.mark.parametrize(("pressed", "heard"), [(11, []), (27, [(25, "warning"), (27, "ok")])])
def test_a_cancel_at_any_time_after_the_impact_stops_the_alert(story, wrist, pressed, heard):
    assert wear(story, wrist, wearer(60), [(pressed, "cancel")]) == heard
    assert alerts() == [("fall", "cancelled")]
    assert not story.twilio.requests


def test_a_cancel_before_the_impact_stops_nothing(story, wrist):
    assert wear(story, wrist, wearer(45), [(9, "cancel")])[-1] == (45, "alarm")
    assert story.called() == [EFUA]


def test_a_cancel_after_the_alarm_withdraws_it_for_good(story, wrist):
    assert wear(story, wrist, wearer(80), [(47, "cancel")], 10)[-1][1] == "ok"
    assert alerts() == [("fall", "cancelled")]


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("second_fall", [25, 55])
def test_a_cancel_does_not_cover_the_next_fall(story, wrist, second_fall, late):
    recording = wearer(90, falls=[10, second_fall], turn=70)
    if late:
        wrist.press("cancel", 21)
        wrist.upload(recording)
        story.settle()
    else:
        wear(story, wrist, recording, [(21, "cancel")], 10)
    assert (alerts()[-1], story.called()) == (("fall", "escalating"), [EFUA])


@pytest.mark.parametrize("kind", ["help", "seizure"])
def test_a_cancel_of_a_fall_does_not_cover_what_the_device_reports_next(story, wrist, kind):
    wear(story, wrist, wearer(50), [(46, "cancel"), (48, kind)])
    assert alerts() == [("fall", "cancelled"), (kind, "escalating")]
    assert Episode.objects.get().is_fall == (kind == "help")


@pytest.mark.parametrize(
    ("pressed", "before"),
    [
        ([], [("fall", "replaced")]),
        ([(22, "cancel")], [("fall", "cancelled")]),
        ([(47, "help")], [("fall", "replaced"), ("help", "replaced")]),
    ],
)
def test_a_convulsion_after_a_fall_is_a_seizure(story, wrist, pressed, before):
    heard = wear(story, wrist, wearer(75, shakes=(50, 75)), pressed)
    assert (alerts(), heard[-1][1]) == ([*before, ("seizure", "escalating")], "alarm")
    assert "may be having a seizure" in story.texts(EFUA)[-1]
    assert Episode.objects.values_list("type", "detector").get() == ("tonic-clonic", "osd")


def test_shaking_after_a_fall_can_be_cancelled_at_its_own_warning(story, wrist):
    wear(story, wrist, wearer(75, shakes=(50, 65)), [(22, "cancel"), (61, "cancel")])
    assert alerts() == [("fall", "cancelled")]


@pytest.mark.parametrize("late", [False, True])
def test_a_convulsion_that_ends_on_the_floor_stays_a_seizure_and_is_no_longer(story, wrist, late):
    recording = wearer(75, falls=[33], shakes=(0, 25))
    wrist.upload(recording) if late else wear(story, wrist, recording, [])
    story.settle()
    assert ("fall", 33) in [(kind, round(at)) for kind, at in wrist.cues()]
    assert alerts() == [("seizure", "escalating")]
    assert (wrist.episodes(), Episode.objects.get().type) == ([(0, 15, 25)], "tonic-clonic")


def test_a_fall_after_a_cancelled_convulsion_alerts(story, wrist):
    wear(story, wrist, wearer(70, falls=[35], shakes=(0, 20)), [(21, "cancel")])
    assert alerts() == [("seizure", "cancelled"), ("fall", "escalating")]


def test_a_fall_that_is_long_over_gets_a_text_and_no_call(story, wrist):
    wrist.origin -= 3600
    wrist.upload(wearer(60), backlog=True)
    story.settle()
    assert (alerts(), story.called()) == ([("past_fall", "notice")], [])
    assert "may have had a fall earlier" in story.texts(EFUA)[0]


def test_the_board_says_that_a_warning_is_of_a_fall(story, wrist, client, parent):
    wear(story, wrist, wearer(25), [])
    protect(story.patient)
    client.force_login(parent)
    assert "Signs of a fall" in client.get(reverse("watch-board")).text


@pytest.mark.parametrize(("confirmed", "kind"), [(False, "seizure"), (True, "cluster")])
def test_falls_count_as_seizures_only_once_confirmed(story, parent, confirmed, kind):
    for minutes in range(1, story.patient.cluster_count):
        fall = episode(story.patient, 10 * minutes, type="fall")
        if confirmed:
            reviews.record(fall, parent, "confirmed")
    story.seizure()
    assert story.alert.kind == kind
    today = history.today(story.patient)
    record = history.History(story.patient).between(today - timedelta(days=1), today)
    assert (record.seizures, record.unsettled) == ((2, 1) if confirmed else (0, 3))
    assert bool(record.clusters) == confirmed


def test_a_doctors_review_leaves_a_fall_a_fall_unless_a_type_is_chosen(patient, doctor):
    fall = episode(patient, type="fall")
    assert '<option value="fall" selected>' in str(ReviewForm(fall)["type"])
    for chosen in ("fall", "atonic"):
        assert ReviewForm(fall, {"verdict": "confirmed", "type": chosen}).record(doctor)
        assert Episode.objects.get().type == chosen


def test_it_is_off_until_switched_on_and_warns_when_it_is_all_that_alerts(patient, doctor):
    assert changes.choices_of(patient.pk).mode("fall") == "off"
    changes.change(patient.pk, "fall", doctor, "alert")
    assert changes.warnings(patient.pk) == []
    changes.change(patient.pk, "fusion", doctor, "off")
    assert "fall sees no seizure" in changes.warnings(patient.pk)[0]


def test_a_fallen_wearer_who_calls_for_help_still_gets_first_aid_for_a_fall(
    story, wrist, client, parent
):
    wear(story, wrist, wearer(50), [(47, "help")])
    assert alerts()[-1] == ("help", "escalating")
    client.force_login(parent)
    for address in (story.link(EFUA), url("now", story.patient)):
        assert "do not move them" in client.get(address).text


def test_the_time_to_alert_runs_to_the_message_about_the_fall(story, wrist, client, settings):
    wear(story, wrist, wearer(75, shakes=(50, 75)), [])
    settings.ICTAL_METRICS_TOKEN = "right"
    text = client.get("/metrics", headers={"Authorization": "Bearer right"}).text
    assert 'ictal_time_to_alert_seconds{quantile="0.5"} 4.0' in text


@pytest.mark.parametrize(("type", "status"), [("fall", 201), ("tonic-clonic", 400)])
def test_a_review_through_the_api_may_repeat_a_falls_type(api, patient, doctor, type, status):
    review = {"episode": episode(patient, type=type).pk, "verdict": "confirmed", "type": "fall"}
    assert api(doctor).post("/api/v1/reviews/", review).status_code == status
    assert Episode.objects.get().type == type


@pytest.mark.parametrize(("drill", "state"), [(False, "silenced"), (True, "escalating")])
def test_a_quiet_pause_silences_a_fall_but_not_a_drill_of_one(story, drill, state):
    use(story.patient, fall="alert")
    pauses.begin(story.patient, 10, silences_alerts=True)
    wear(story, Wearable.of(story.patient, story.clock, drill=drill), wearer(45), [], 15)
    assert (alerts(), story.called()) == ([("fall", state)], [EFUA] * drill)


def test_late_data_alerts_for_a_fall_just_after_the_pause_that_silenced_a_seizure(story, wrist):
    pauses.begin(story.patient, 1, silences_alerts=True)
    wrist.upload(wearer(105, falls=[70], shakes=(0, 25)))
    story.settle()
    assert alerts() == [("seizure", "silenced"), ("fall", "escalating")]


def test_a_fall_is_exported_as_a_seizure_only_once_confirmed(story, api, parent):
    def exported(name):
        return api(parent).get(f"/api/v1/patients/{story.patient.pk}/{name}").getvalue()

    fall = episode(story.patient, type="fall")
    assert b",fall," in exported("episodes.csv")
    assert b"Observation" not in exported("fhir.json")
    reviews.record(fall, parent, "confirmed")
    assert b"Observation" in exported("fhir.json")
    assert exported("report.pdf").startswith(b"%PDF")


def test_a_fall_alerts_once_over_a_link_that_loses_windows_and_resends_them_late(story, wrist):
    windows = wrist.windows(wearer(60), 2)
    lost = windows[2::4]
    for second, window in enumerate(windows, 1):
        wrist.wait_until(2 * second)
        if window not in lost:
            wrist.send(window)
            loop.drain()
    story.settle()
    assert alerts() == [("fall", "escalating")]
    wrist.send(*lost, backlog=True)
    story.wait(20)
    assert loop.drain(60)
    story.settle()
    assert (alerts(), wrist.cues()) == ([("fall", "escalating")], [("fall", 10.08)])
