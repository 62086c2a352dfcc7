"""Forms filled in as a person would. Each test walks many, since opening a browser costs most.

The forms that are not here are filled in by the browser tests of their own pages.
"""

import os
import re
from datetime import date, timedelta

from django.contrib.auth.models import User
from django.urls import reverse
from django.utils import timezone
from django_otp.oath import totp
from django_otp.plugins.otp_totp.models import TOTPDevice
from playwright.sync_api import expect

from alerts.delivery import threads
from core import chosen
from core.home import Home
from detection.models import Episode
from devices import credentials
from operations.standin import StandIn
from patients.models import AuditEntry, Patient
from portal.simulator import playing
from tests.alerts.support import EFUA, KOFI
from tests.portal.family.support import episode, url
from tests.portal.forms.support import old_values
from tests.portal.records import add_clip, noise


def test_the_familys_set_up(person, parent, patient):
    page = person.page
    page.set_viewport_size({"width": 390, "height": 760})
    person.log_in(parent)
    person.open(url("care", patient))
    Patient.objects.update(rescue_plan="Theirs", cluster_hours=12)
    person.fill({"Rescue plan": "Midazolam\nafter 5 minutes", "Night starts": "21:30"})
    person.press("Save")
    person.sees("Someone else changed this")
    person.press("Save")
    patient.refresh_from_db()
    assert patient.rescue_plan.splitlines() == ["Midazolam", "after 5 minutes"]
    assert (str(patient.night_starts), patient.cluster_hours) == ("21:30:00", 12)

    person.send(url("contact", patient), "Save", {"Name": "Kofi", "Phone": KOFI})
    person.open(url("plan", patient))
    page.evaluate("document.documentElement.style.fontSize = '200%'")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.get_by_label("Whom").first.bounding_box()["width"] > 250
    page.evaluate("document.documentElement.style.fontSize = ''")
    person.fill({"Name": "Nights", "When": "night", "#id_form-0-after_seconds": "20"})
    person.press("Preview")
    person.press("Save")
    plan = patient.plans.get(when="night", steps__after_seconds=20)
    person.send(url("plan-delete", patient, plan), "Delete")
    assert old_values(patient)[0]["name"] == "Nights" and not patient.plans.exists()

    person.open(url("pause", patient))
    person.fill({"Hard movement": True, "Why": "Judo"})
    # The pause is started and ended, and Back brings its page back as it was left.
    page.get_by_label("Why").evaluate(
        "({ form }) => fetch('', { method: 'POST', body: new FormData(form), redirect: 'manual' })"
    )
    assert patient.pauses.all().delete()[0] == 1
    page.evaluate("dispatchEvent(new PageTransitionEvent('pageshow', { persisted: true }))")
    person.press("Start the pause")
    assert patient.pauses.get(reason="Judo").silences_alerts
    page.get_by_role("button", name="End the pause").click()
    person.sees("The pause has ended.")
    back = str(timezone.now().date() + timedelta(3))
    person.send(url("away", patient), "Start the time away", {"Back for the night of": back})
    page.get_by_role("button", name="Back: end the time away").click()
    person.sees("Fault notices are on again.")
    assert [list(old) for old in old_values(patient)[:2]] == [["ends"], ["ends"]]

    phone, _ = credentials.issue(patient, "Watch", username="logger-1")
    person.send(url("logger-renew", patient, phone), "Make a new address")
    assert patient.devices.get().logger_link.digest
    person.send(url("logger-remove", patient, phone), "Remove")
    assert patient.devices.get().revoked_at
    credentials.issue(patient, "Phone", username="phone-1")
    person.send(f"/pair/{patient.pk}/", "Unpair")
    assert patient.devices.get(name="Phone").revoked_at


def test_the_familys_episode(person, parent, patient):
    seizure, page = episode(patient), person.page
    person.log_in(parent)
    person.open(url("episode", patient, seizure))
    person.fill({"stress": True, "Notes": "In the kitchen"})
    person.press("Yes")
    expect(page.get_by_label("Notes")).to_have_value("In the kitchen")
    assert page.evaluate("sessionStorage.length + localStorage.length") == 0

    person.fill({"If it was not": "sport"})
    person.unfold("Add a dose")
    person.fill({"Medicine": "Midazolam", "Dose": "100 mg"})
    page.get_by_role("button", name="Save the dose").dblclick()
    person.sees("is added")
    expect(page.get_by_label("If it was not")).to_have_value("sport")
    assert Episode.objects.values_list("triggers", "notes").get() == (["stress"], "In the kitchen")

    person.unfold("correct or remove")
    person.fill({"Dose": "10 mg"})
    person.press("Save the correction")
    assert seizure.rescue_doses.get().dose == "10 mg"
    person.unfold("correct or remove")
    person.press("Remove")
    person.unfold("Take back")
    person.press("Take this answer back")
    assert not seizure.rescue_doses.exists() and Episode.objects.get().status == "unreviewed"

    Episode.objects.update(source="diary")
    person.send(url("episode-correct", patient, seizure), "Save the correction", {"How many": "3"})
    assert Episode.objects.get().count == 3
    missed = {"[value=missed_dose]": True, "Which dose": "Evening"}
    person.send(url("day-note", patient), "Save the note", missed)
    assert patient.day_notes.get().text == "Evening"


def test_a_diary_with_no_device(person, doctor, patient):
    person.log_in(doctor)
    person.send("/admin/patients/patient/add/", "Enrol", {"Name": "Yaw", "Keeps only": True})
    person.fill({"Date of birth": "2015-04-03", "Record number": "H-17", "Diagnosis": "CAE"})
    person.press("Save")
    yaw = Patient.objects.get(diary_only=True, date_of_birth=date(2015, 4, 3), devices=None)
    person.open(url("now", yaw))
    person.sees("Diary only")
    person.sees("A call for help would ring nobody")

    person.press("Add a seizure", "link")
    absences = {"When": "2026-01-05T00:00", "Only the day": True, "How many": "21"}
    person.fill(absences | {"Kind": "absence", "stress": True, "Warning signs": "None seen"})
    person.press("Add to the diary")
    person.press("Correct the time, count or kind", "link")
    person.fill({"How many": "12"})
    person.press("Save the correction")
    entry = yaw.episodes.get(count=12, timing="day", type="absence", warning_signs="None seen")
    person.send(url("day-note", yaw), "Save the note", {"Day": "2026-01-06", "Free of": True})
    note = yaw.day_notes.get(day=date(2026, 1, 6), kind="seizure_free")
    person.send(url("day-note-delete", yaw, note), "Delete")
    person.send(url("episode-delete", yaw, entry), "Delete")
    assert [old.get("count") for old in old_values(yaw)[:3]] == [12, None, 21]


def test_the_review_queue_by_keyboard(person, doctor, patient):
    oldest, middle, newest = (episode(patient, minutes) for minutes in (30, 20, 10))
    add_clip(oldest, noise("eeg", 32, 160, oldest.onset.timestamp() - 60, 1, ("F7",)))
    page, keyboard = person.page, person.page.keyboard

    def enter():
        with page.expect_navigation():
            keyboard.press("Enter")

    person.log_in(doctor)
    person.open("/admin/detection/episode/review/")
    keyboard.type("rcooking")
    enter()
    assert newest.reviews.values_list("verdict", "cause").get() == ("rejected", "cooking")

    keyboard.type("ucooking\n")
    expect(page.locator("#stray-keys")).to_be_visible()
    assert not middle.reviews.exists()
    page.reload()
    person.unfold("Add a dose")
    person.fill({"Medicine": "Midazolam"})
    page.get_by_label("Reject").click()
    keyboard.type("2 dogs")
    enter()
    assert middle.reviews.get().cause == "2 dogs"
    person.press("Add the dose")
    assert middle.rescue_doses.get().medicine == "Midazolam"

    person.press("Skip N", "link")
    low_cut = page.get_by_label("Low cut")
    low_cut.select_option("1")
    low_cut.focus()
    keyboard.press("z")
    low_cut.focus()
    with page.expect_response(lambda answer: "low=1&" in answer.url and "start=-8" in answer.url):
        keyboard.press("ArrowLeft")
    slip = patient.local(oldest.onset - timedelta(hours=12))
    person.fill({"Confirm": True, "Onset": f"{slip:%Y-%m-%dT%H:%M}"})
    enter()
    person.fill({"Yes, these times are right": True})
    enter()
    person.sees("Nothing is waiting")
    assert oldest.reviews.get().onset == slip.replace(second=0, microsecond=0)


def test_an_account(person, story, parent, patient):
    page, old, new = person.page, "quiet harbour lantern", "loud meadow candle"

    def code():
        threads.wait()
        return re.search(r"\d{8}", story.texts(EFUA)[-1])[0]

    person.log_in(parent)
    for note in ("Aunt", "Nobody"):
        person.send(f"/team/{patient.pk}/", "Make a link", {"Who it is for": note})
    link = page.locator(".secret").inner_text()
    person.press("Withdraw")
    page.context.clear_cookies()
    account = {"Your name": "Aba", "Username": "aba", "#id_password1": old, "#id_password2": old}
    person.send(link[link.index("/join/") :], "Join", account)
    person.send("/account/name/", "Save", {"Last name": "Mensah"})
    aba = User.objects.get(first_name="Aba", last_name="Mensah", memberships__patient=patient)
    assert not patient.invitations.exists()

    person.open("/account/")
    person.fill({"What the token is for": "Laptop"})
    # The first response is dropped, as when a second tap comes before it has arrived.
    page.evaluate("""async () => {
        const body = new URLSearchParams(new FormData(document.getElementById("id_name").form));
        await fetch("", { method: "POST", body });
    }""")
    person.press("Make a token")
    person.sees("ictal_")
    person.send("/account/", "Revoke Laptop")
    assert aba.api_tokens.get().revoked_at

    person.send("/account/recovery/", "Send a code", {"To": EFUA, "Your password": old})
    person.fill({"The code": code()})
    person.press("Confirm")
    passwords = {"#id_new_password1": new, "#id_new_password2": new}
    person.send("/account/password/", "Change password", {"Old password": old, **passwords})
    person.open("/account/two-factor/")
    key = TOTPDevice.objects.get().bin_key
    person.fill({"Your password": new, "The code": f"{totp(key):06}"})
    person.press("Turn on")
    spare = page.locator(".codes").inner_text().split()[0]
    person.send("/account/", "Log out", {"What the token is for": "Half typed"})
    assert page.evaluate("sessionStorage.length") == 0

    person.send("/login/forgot/", "Send a code", {"Username": "aba"})
    person.fill({"The code": code(), **dict.fromkeys(passwords, old)})
    person.press("Change password")
    person.fill({"Username": "aba", "Password": old})
    person.press("Log in")
    person.fill({"Code": spare})
    person.press("Log in")
    person.send("/account/two-factor/off/", "Turn off", {"Your password": old})
    person.press("Remove it")
    person.sees("Only an administrator can now reset")
    assert not TOTPDevice.objects.exists()


def test_the_admins_forms(person, administrator, patient):
    page = person.page

    def add(model, fields):
        person.send(f"/admin/{model}/add/?patient={patient.pk}", "Save", fields)

    person.log_in(administrator)
    enrolled = {"Name": "Yaw", "Contact 1: name": "Kofi", "Contact 1: phone": KOFI}
    person.send("/admin/patients/patient/add/", "Enrol", enrolled)
    yaw = Patient.objects.get(contacts__phone=KOFI)
    device = f"/admin/devices/device/{yaw.devices.get().pk}"
    person.send(f"{device}/change/", "Save", {"Calibration": "acc: 195 = -1, 335 = 1"})
    person.send(f"{device}/connect/", "A watch is worn instead")
    for page_name in ("renew", "sensor-logger"):
        person.open(f"{device}/{page_name}/")
        person.press(page.locator("form h2").inner_text().partition(":")[0])
    shown = page.inner_text("#content")
    assert "/push/" in shown and len(yaw.audit.filter(subject__startswith="device")) >= 4
    person.send(f"{device}/revoke/", "Revoke")
    person.open("/admin/")
    page.get_by_label("Find a patient").fill("yaw")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert "Yaw" in page.inner_text("tbody") and "Ama" not in page.inner_text("tbody")
    playing.device_of(patient)
    credentials.revoke(patient.devices.get())
    person.send(reverse("simulator", args=[patient.pk]), "Bring it back")
    assert not patient.devices.get().revoked_at
    assert yaw.devices.get(calibration__has_key="acc", logger_link__worn="watch").revoked_at

    add("patients/medicine", {"Name": "Lamotrigine", "Dose": "50 mg", "Starts": "2026-01-01"})
    add("alerts/contact", {"Name": "Efua", "Phone": EFUA})
    add("alerts/webhook", {"Name": "Lights", "URL": "http://lights.invalid/on"})
    add("alerts/plan", {"Name": "Nights", "When": "night"})
    add("patients/pause", {"Minutes": "10"})
    assert patient.webhooks.get().name == "Lights" and patient.plans.get().when == "night"
    person.fill({"[name=_selected_action]": True, "[name=action]": "end_now"})
    person.press("Run")
    assert patient.pauses.get().ends <= timezone.now()

    person.open(f"/admin/patients/patient/{patient.pk}/change/")
    patient.contacts.update(phone=KOFI)
    page.get_by_text("Add another Medicine").click()
    dose = {"name": "Lamotrigine", "dose": "100 mg", "starts": "2026-03-01"}
    person.fill({f"#id_medicines-1-{name}": value for name, value in dose.items()})
    person.press("Save")
    assert [each.ends for each in patient.medicines.all()] == [date(2026, 2, 28), None]
    assert patient.contacts.get().phone == KOFI

    password = dict.fromkeys(["#id_password1", "#id_password2"], "quiet harbour lantern")
    person.send("/admin/auth/user/add/", "Save", {"Username": "locum", **password})
    page.get_by_text("Add another Care team").click()
    person.fill({"#id_memberships-0-patient": "Ama", "#id_memberships-0-role": "doctor"})
    person.press("Save")
    locum = User.objects.get(username="locum", is_staff=True, memberships__role="doctor")
    password = dict.fromkeys(password, "another long phrase")
    person.send(f"/admin/auth/user/{locum.pk}/password/", "Change password", password)
    assert User.objects.get(pk=locum.pk).check_password("another long phrase")
    patient.contacts.update(user=locum)
    person.open(f"/admin/auth/user/{locum.pk}/delete/")
    person.fill({"Stop alerting them": True})
    person.press("Yes, I’m sure")
    assert not patient.contacts.exists() and not patient.team.exists()

    person.send(f"/exports/{yaw.pk}/erase/", "Erase for good", {"Type their name": "Yaw"})
    assert list(Patient.objects.all()) == [patient]


def test_the_servers_settings(person, administrator, settings, tmp_path):
    settings.ICTAL_HOME = tmp_path / "home"
    person.log_in(administrator)
    with (home := Home(settings.ICTAL_HOME)).claimed(), StandIn() as twilio:
        given = dict(twilio.settings)
        settings.TWILIO_BASE_URL = given.pop("TWILIO_BASE_URL")
        person.send("/server/twilio/", "Save", {f"#id_{name}": v for name, v in given.items()})
        assert chosen.saved(home) == given
        for name, value in given.items():
            setattr(settings, name, value)
        person.open("/server/twilio/")
        person.unfold("Stop using it")
        person.press("Remove these settings")
        assert chosen.saved(home) == {}
        assert AuditEntry.objects.first().old == given | {"TWILIO_AUTH_TOKEN": "(a secret)"}

        ping = f"{person.site}/login/"
        person.send("/server/heartbeat/", "Save", {"The monitor's ping address": ping})
        assert chosen.saved(home) == {"ICTAL_HEARTBEAT_URL": ping}
        port = {"Another, typed below": True, "Another port": str(tmp_path / "no-modem")}
        person.send("/server/modem/", "Save", port)
        expect(person.page.locator(".errorlist")).to_be_visible()
        expect(person.page.get_by_label("Another port")).to_have_value(port["Another port"])
        ends = os.openpty()
        try:
            person.fill({"Another port": (terminal := os.ttyname(ends[1]))})
            person.press("Save")
        finally:
            for end in ends:
                os.close(end)
        assert chosen.saved(home)["ICTAL_MODEM"] == terminal
