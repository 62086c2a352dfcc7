from datetime import timedelta

import pytest
from django.urls import reverse
from django.utils import timezone
from playwright.sync_api import expect

from biosignals.detectors import DEFAULT_DETECTOR
from detection.episodes import reviews
from detection.jobs.training import reviewed_clips
from detection.models import Detection, Episode
from detection.pipeline import loop
from devices import credentials
from devices.models import Device, DeviceEvent
from patients import places
from patients.models import Fault, Watch
from portal.exports.scope import Scope
from portal.history import awaiting_review
from portal.simulator import signals
from protection.checks import Checks
from tests import pages
from tests.alerts.support import EFUA
from tests.servers import wait_for


class Bench:
    """Takes the page's steps, five seconds at a time."""

    def __init__(self, client, story):
        self.client, self.story, self.at = client, story, {"second": 0}

    def url(self, name):
        return reverse(name, args=[self.story.patient.pk])

    def step(self, **form):
        answer = self.client.post(self.url("simulator-step"), self.at | form).json()
        self.at = {"second": answer["second"], "time": answer["time"]}
        loop.drain()
        return answer

    def play(self, scenario, seconds, **sliders):
        for _ in range(seconds // 5):
            self.story.clock.shift(5)
            assert not self.step(scenario=scenario, **sliders)["problem"]
        self.story.settle()
        return self.client.get(self.url("simulator-verdicts"))


@pytest.fixture
def bench(client, parent, story):
    client.force_login(parent)
    return Bench(client, story)


def levels(answer):
    return {verdict.detector: verdict.level for verdict in answer.context["verdicts"]}


def test_a_simulated_seizure_is_a_drill_everywhere(bench, doctor, patient, api):
    story = bench.story
    assert set(levels(bench.play("tonic-clonic", 5)).values()) <= {"ok", "warning"}
    answer = bench.play("tonic-clonic", 45)
    assert levels(answer)[DEFAULT_DETECTOR] == levels(answer)["eda-level"] == "alarm"
    assert "Drill: seizure" in answer.text
    assert "drill" in story.twilio.calls(EFUA)[0].speech
    episode = Episode.objects.get()
    assert (episode.drill, episode.detector) == (True, DEFAULT_DETECTOR)
    assert Detection.objects.get(detector="eda-level").silent  # it is off for this patient
    assert not Detection.objects.filter(drill=False).exists()

    Checks().run()
    assert not Watch.objects.exists()
    bench.step(scenario="rest", second=signals.LENGTH, event="cancel")
    story.wait(120)
    Checks().run()
    assert not Fault.objects.filter(kind=Fault.Kind.NO_DATA).exists()
    assert "withdrawn" in story.texts(EFUA)[-1]
    assert all(text.startswith("DRILL, not real.") for text in story.texts())

    assert not awaiting_review(Episode.objects.all()).exists()
    reviews.record(episode, doctor, "confirmed")
    assert not Scope(patient).episodes().exists()  # what every report and export is made from
    assert episode.clip and not reviewed_clips(patient.pk).exists()
    bench.client.force_login(doctor)
    listed = bench.client.get("/admin/detection/detection/")
    assert "column-drill" in listed.text
    assert "drill" in bench.client.get(f"/admin/detection/episode/{episode.pk}/change/").text
    for listing in ("episodes", "alerts", "detections"):
        assert {row["drill"] for row in api(doctor).get(f"/api/v1/{listing}/").data["results"]} == {
            True
        }


def test_sliders_override_the_scenario(bench):
    answer = bench.play("sleep", 30, force=1, rate=5, hr=140)
    assert levels(answer)["osd"] == "alarm"
    sent = {s.name: s for s in Device.objects.get().windows.latest("start").signals()}
    assert sent["hr"].values.tolist() == [140]
    assert 90 < sent["spo2"].values[0] < 100
    bench.story.clock.shift(60)
    assert set(levels(bench.play("sleep", 0)).values()) == {""}


def test_a_dying_battery_shows_what_would_be_reported_and_tells_nobody(bench):
    assert "15% of its battery" in bench.play("dying-battery", 20).text
    bench.play("dying-battery", 20)
    assert Device.objects.get().windows.count() == 30
    bench.story.clock.shift(timedelta(seconds=95))
    assert "has stopped sending data" in bench.play("dying-battery", 5).text
    Checks().run()
    bench.story.settle()
    assert bench.story.texts() == []


@pytest.mark.parametrize("scenario", signals.TITLES)
def test_every_scenario_has_every_signal_to_its_end(scenario):
    for second in (0, signals.LENGTH - 1):
        message = signals.moment(scenario, second, {}, 1000).message(1000)
        assert message["time"] == 1000
        assert len(message["signals"]) == 6
        assert all(len(s["values"]) == s["hz"] for s in message["signals"].values())


def test_outsiders_and_bad_steps_send_nothing(client, clock, patient, parent, outsider):
    page, live, step = (
        reverse(f"simulator{n}", args=[patient.pk]) for n in ("", "-verdicts", "-step")
    )
    form = {"scenario": "rest", "second": 0}
    for expected in (302, 404):
        for answer in (client.get(page), client.get(live), client.post(step, form)):
            assert answer.status_code == expected
        client.force_login(outsider)
    client.force_login(parent)
    assert client.get(page).status_code == 200
    for key, value in [("scenario", "x"), ("hr", "nan"), ("force", 99), ("event", "learn")]:
        assert client.post(step, form | {key: value}).json()["problem"].startswith(key)
    assert not Device.objects.exists()

    client.post(step, form)
    device = Device.objects.get()
    assert credentials.authenticate(device.username, "") is None
    again = form | {"time": int(device.windows.earliest("start").start.timestamp())}
    assert "another page" in client.post(step, again).json()["problem"]
    credentials.revoke(device)
    assert "revoked" in client.post(step, form).json()["problem"]


def test_a_revoked_simulator_can_be_brought_back_but_not_its_password(bench, client):
    bench.play("rest", 5)
    device = Device.objects.get()
    password = credentials.renew(device)
    credentials.revoke(device)
    assert bench.url("simulator-restore") in client.get(bench.url("simulator")).text
    assert "was revoked" not in client.post(bench.url("simulator-restore"), follow=True).text
    bench.play("rest", 5)
    assert credentials.authenticate(device.username, password) is None


def test_a_drill_does_not_give_the_real_wearers_location(bench, patient):
    places.record_locations([(patient.pk, timezone.now(), 5.76, -0.22)])
    bench.step(scenario="rest", event="help")
    bench.story.settle()
    [text] = bench.story.twilio.texts(EFUA)
    assert "drill" in text.body.lower() and "5.76" not in text.body
    assert Episode.objects.get().lat is None


def test_the_page_plays_and_shows_verdicts(live_server, page, parent, patient):
    complaints = pages.complaints_of(page)
    pages.log_in(page, parent, live_server.url)
    page.goto(f"{live_server.url}{reverse('simulator', args=[patient.pk])}")
    page.get_by_role("button", name="Sleep").click()
    page.get_by_label("Motion: force").fill("3")
    verdict = page.locator("[data-detector=threshold] .badge")
    wait_for(lambda: loop.drain() and verdict.inner_text() == "alarm")
    assert pages.barriers(page) == []
    page.click("#stop")
    expect(page.locator("#playing")).to_have_text("Stopped.")
    assert wait_for(DeviceEvent.objects.first).at <= timezone.now()
    page.goto("about:blank")
    assert complaints == []
