import pytest

from alerts.escalation import plans
from alerts.models import Alert, Contact
from patients.models import Patient
from tests.alerts.support import EFUA, HOME, KOFI, YAW


def test_an_alert_is_listed_with_its_deliveries_and_can_be_acknowledged(story, api, parent):
    episode, client = story.seizure(), api(parent)
    [alert] = client.get(f"/api/v1/alerts/?episode={episode.pk}&open=true").json()["results"]
    told = {(d["name"], d["channel"], d["status"]) for d in alert["deliveries"]}
    assert told == {("Efua", "voice", "sent"), ("Efua", "sms", "sent"), ("Kofi", "sms", "sent")}

    path = f"/api/v1/alerts/{alert['id']}/acknowledge/"
    assert client.post(path, {"answer": "cancel"}).status_code == 400
    assert client.post(path).json()["state"] == "acknowledged"
    assert client.post(path, {"answer": "close"}).json()["responses"][-1]["name"] == "Efua"
    assert client.post(path).status_code == 409


def test_a_test_and_a_location_are_sent_through_the_api(story, api, parent):
    client, patient = api(parent), {"patient": story.patient.pk}
    assert client.post(f"/api/v1/contacts/{story.kofi.pk}/test/").status_code == 201
    assert "No location" in client.post("/api/v1/alerts/location/", patient).json()["detail"]
    story.locate(*HOME)
    assert client.post("/api/v1/alerts/location/", patient).status_code == 201
    story.settle()
    assert (story.called(), len(story.texts(KOFI))) == ([KOFI], 2)


def test_an_outsider_sees_and_does_nothing(story, api, outsider, client):
    story.locate(*HOME)
    story.seizure()
    stranger, patient = api(outsider), {"patient": story.patient.pk}
    client.force_login(outsider)
    for kind, row in {"alert": story.alert, "contact": story.efua, "plan": story.plan}.items():
        assert stranger.get(f"/api/v1/{kind}s/").json()["results"] == []
        assert stranger.get(f"/api/v1/{kind}s/{row.pk}/").status_code == 404
        assert "Ama" not in client.get(f"/admin/alerts/{kind}/").text
        assert client.get(f"/admin/alerts/{kind}/{row.pk}/change/").status_code == 302
    assert stranger.post(f"/api/v1/alerts/{story.alert.pk}/acknowledge/").status_code == 404
    assert stranger.post(f"/api/v1/contacts/{story.efua.pk}/test/").status_code == 404
    assert stranger.post("/api/v1/alerts/location/", patient).status_code == 400
    spy = patient | {"name": "Spy", "phone": YAW}
    assert stranger.post("/api/v1/contacts/", spy).status_code == 400
    assert Alert.objects.get().state == "escalating"


def test_a_contact_is_checked_the_same_way_everywhere(patient, api, parent, outsider):
    def add(**fields):
        return api(parent).post("/api/v1/contacts/", {"patient": patient.pk, "name": "A"} | fields)

    assert add(phone="+1 (202) 555-0111").json()["phone"] == EFUA
    assert "emergency number" in add(phone="911").json()["phone"][0]
    assert add().status_code == add(phone=KOFI, user=outsider.pk).status_code == 400


def test_a_plan_is_edited_through_the_api_with_its_preview(patient, api, parent):
    efua = patient.contacts.create(name="Efua", phone=EFUA)
    client = api(parent)
    plan = client.post("/api/v1/plans/", {"patient": patient.pk, "name": "Night"}).json()
    assert plan["preview"].startswith("at once: text Efua and call Efua")

    path = f"/api/v1/plans/{plan['id']}/"
    steps = [{"channel": "voice", "contact": efua.pk, "after_seconds": 120}]
    changed = client.patch(path, {"steps": steps, "grace_seconds": 15}).json()
    assert changed["preview"].startswith("first: 15 s for the wearer to cancel; after 2 min: call")

    other = Patient.objects.create(name="Esi")
    other.team.create(user=parent, role="family")
    foreign = other.contacts.create(name="Yaw", phone=YAW)
    for bad in (
        {"channel": "sms", "contact": foreign.pk},
        {"channel": "email", "contact": efua.pk},
        {},
    ):
        assert client.patch(path, {"steps": [bad], "name": "Changed"}).status_code == 400
    assert client.get(path).json() == changed


def test_only_an_administrator_sets_a_webhook(patient, api, doctor, administrator, client):
    webhook = {"patient": patient.pk, "name": "Lights", "url": "http://127.0.0.1:9/hook"}
    assert api(doctor).post("/api/v1/webhooks/", webhook).status_code == 403
    assert api(administrator).post("/api/v1/webhooks/", webhook).status_code == 201
    assert api(doctor).get("/api/v1/webhooks/").status_code == 403
    client.force_login(doctor)
    for page in ("", "add/"):
        assert client.get(f"/admin/alerts/webhook/{page}").status_code == 403


def test_the_admin_shows_who_was_told_who_never_confirmed_and_who_opted_out(story, doctor, client):
    story.reply(KOFI, "STOP")
    story.seizure()
    client.force_login(doctor)
    contacts = client.get("/admin/alerts/contact/").text
    assert contacts.count("never confirmed") == 2 and "Opted out of texts" in contacts
    assert (
        "may be having a seizure"
        in client.get(f"/admin/alerts/alert/{story.alert.pk}/change/").text
    )

    client.post("/admin/alerts/alert/", {"action": "with_them", "_selected_action": story.alert.pk})
    client.post(
        "/admin/alerts/contact/", {"action": "send_test", "_selected_action": story.efua.pk}
    )
    story.settle()
    assert story.alert.state == "attended"
    assert any("This is a test" in text for text in story.texts(EFUA))


def test_the_admin_says_that_key_presses_need_a_public_url(doctor, client, twilio, settings):
    client.force_login(doctor)
    assert "key presses" not in client.get("/admin/alerts/alert/").text
    settings.ICTAL_PUBLIC_URL = ""
    assert "calls cannot work" in client.get("/admin/alerts/alert/").text


def test_a_plan_is_edited_in_the_admin_with_its_preview(patient, doctor, outsider, client):
    efua = Contact.objects.create(patient=patient, name="Efua", phone=EFUA)
    client.force_login(doctor)
    form = {"patient": patient.pk, "name": "Day", "where": "anywhere", "when": "day"}
    form |= {"grace_seconds": 0, "arrive_minutes": 5, "keep_trying_minutes": 30}
    form |= {"steps-TOTAL_FORMS": 1, "steps-INITIAL_FORMS": 0, "steps-0-after_seconds": 30}
    form |= {"steps-0-channel": "voice", "steps-0-whom": "contact", "steps-0-contact": efua.pk}
    page = client.post("/admin/alerts/plan/add/", form | {"_continue": 1}, follow=True)
    assert "after 30 s: call Efua" in page.text
    assert "outsider" not in client.get("/admin/alerts/contact/add/").text


@pytest.mark.parametrize("path", ["/api/v1/plans/", "/api/v1/contacts/", "/api/v1/alerts/"])
def test_a_longer_list_takes_no_more_queries(
    patient, api, parent, django_assert_max_num_queries, path
):
    for _ in range(15):
        patient.contacts.create(name="Efua", phone=EFUA)
        patient.alerts.create(kind="test", state="notice")
        plans.create_default(patient)
    client = api(parent)
    with django_assert_max_num_queries(10):
        assert len(client.get(path).json()["results"]) == 15
