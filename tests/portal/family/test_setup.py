from datetime import time

import pytest

from alerts.escalation import plans, preview
from tests.alerts.support import EFUA, KOFI
from tests.portal.family.support import changes, protect, url

CONTACT = {"name": "Kofi", "role": "family", "takes_calls": "on", "takes_texts": "on"}
PLAN = {
    **{"name": "School", "whereabouts": "anywhere", "when": "always"},
    **{"grace_seconds": 0, "arrive_minutes": 5, "keep_trying_minutes": 60},
}


def steps(*rows):
    data = {"form-TOTAL_FORMS": len(rows), "form-INITIAL_FORMS": 0}
    for n, (channel, who, after) in enumerate(rows):
        data |= {f"form-{n}-channel": channel, f"form-{n}-who": who}
        data[f"form-{n}-after_seconds"] = after
    return data


def missing(client, patient):
    items = client.get(url("setup", patient)).context["checklist"]
    return [item.title for item in items if item.needed and not item.done]


def test_the_checklist_empties_as_the_family_sets_up(story, efua, patient, settings):
    patient.contacts.all().delete()
    assert len(missing(efua, patient)) == 6
    settings.ICTAL_HEARTBEAT_URL = "https://monitor.example/ping"
    efua.post(url("night", patient), {"rings": "no"})
    efua.post(url("contact", patient), CONTACT | {"phone": "+1 (202) 555-0112"})
    kofi = patient.contacts.get()
    protect(patient)
    assert missing(efua, patient) == ["Every contact has answered a test"]

    efua.post(url("contact-test", patient, kofi))
    story.settle()
    again = efua.post(url("contact-test", patient, kofi), follow=True).text
    assert "less than a minute ago" in again and "Last test, call: sent" in again
    story.press(KOFI)
    assert missing(efua, patient) == []

    efua.post(url("plan", patient, story.plan), PLAN | steps(("sms", "everyone:", 0)))
    assert missing(efua, patient) == ["Someone is woken at night"]
    assert len(changes(patient)) == 4


def test_the_question_about_night_calls_is_missing_until_it_is_answered(efua, api, parent, patient):
    def unanswered():
        return any("ring a phone?" in title for title in missing(efua, patient))

    efua.post(url("night", patient), {"morning_message": "on"})
    address = f"/api/v1/patients/{patient.pk}/"
    stored = api(parent).patch(address, {"bedtime_message": True}, format="json").json()
    assert (stored["morning_message"], stored["bedtime_message"], unanswered()) == (True,) * 3
    api(parent).patch(address, {"call_when_lost_at_night": False}, format="json")
    assert not unanswered()
    efua.post(url("night", patient), {"rings": "yes"})
    assert api(parent).get(address).json()["call_when_lost_at_night"]


def test_set_up_says_when_the_server_cannot_send(efua, patient, django_assert_num_queries):
    for n in range(3):
        patient.contacts.create(name=f"Contact {n}", phone=KOFI)
        plans.create_default(patient)
    assert "The server can send" in missing(efua, patient)
    with django_assert_num_queries(18):
        assert "TWILIO_ACCOUNT_SID" in efua.get(url("setup", patient)).text


def test_a_push_wakes_nobody_without_a_push_server(efua, patient, settings):
    patient.contacts.create(name="Kofi", phone=KOFI, takes_calls=False, ntfy_topic="kofi")
    for server in ("", "https://ntfy.example"):
        settings.ICTAL_NTFY_URL = server
        assert ("Someone is woken at night" in missing(efua, patient)) == (not server)


def test_a_contact_is_checked_and_the_last_is_not_deleted_lightly(efua, patient, outsider):
    assert "emergency number" in efua.post(url("contact", patient), CONTACT | {"phone": 112}).text
    linked = CONTACT | {"phone": KOFI, "user": outsider.pk}
    assert "user" in efua.post(url("contact", patient), linked).context["form"].errors
    kofi = patient.contacts.create(name="Kofi", phone=KOFI)
    assert "nobody is told" in efua.get(url("contact-delete", patient, kofi)).text
    efua.post(url("contact-delete", patient, kofi))
    assert not patient.contacts.exists()


@pytest.mark.parametrize(
    ("written", "stored"),
    [
        ("52.52, -13.4", [(52.52, -13.4)]),
        ("(52.52 −13.4)", [(52.52, -13.4)]),
        ("52,52", []),
        ("52,52 13,40", []),
        ("152.5, 13.4", []),
    ],
)
def test_a_position_is_read_as_copied_or_refused(efua, patient, written, stored):
    page = efua.post(url("place", patient), {"name": "Home", "position": written, "radius": 100})
    assert list(patient.places.values_list("lat", "lon")) == stored
    assert stored or "position" in page.context["form"].errors


def test_a_plan_is_previewed_before_it_is_saved(efua, patient):
    patient.contacts.create(name="Efua", phone=EFUA)
    kofi = patient.contacts.create(name="Kofi", phone=KOFI)
    school = patient.places.create(name="School", lat=1, lon=2)
    rows = ("sms", "everyone:", 0), ("voice", f"contact:{kofi.pk}", 60), ("", "everyone:", 0)
    form = PLAN | {"whereabouts": school.pk} | steps(*rows)
    words = "once: text everyone; after 1 min: call Kofi"
    assert words in efua.post(url("plan", patient), form | {"preview": ""}).text
    assert not patient.plans.exists()

    efua.post(url("plan", patient), form)
    plan = patient.plans.get()
    assert plan.place == school and words in preview.describe(plan)
    wrong = form | steps(("email", f"contact:{kofi.pk}", 0), ("sms", "everyone:", 9999))
    page = efua.post(url("plan", patient, plan), wrong).text
    assert "Kofi cannot be reached this way" in page and "1800" in page
    assert plan.steps.count() == 2
    assert "Its plans go with it: School" in efua.get(url("place-delete", patient, school)).text


def test_a_plan_saved_as_it_is_shown_stays_the_same(efua, patient):
    plan = plans.create_default(patient)
    before = list(plan.steps.values_list("channel", "whom", "role", "after_seconds"))
    form = efua.get(url("plan", patient, plan)).context["form"]
    fields = [field for each in (form, form.steps.management_form, *form.steps) for field in each]
    shown = {field.html_name: field.value() for field in fields if field.value() is not None}
    assert efua.post(url("plan", patient, plan), shown).status_code == 302
    assert list(plan.steps.values_list("channel", "whom", "role", "after_seconds")) == before


def test_wearing_hours_need_both_ends(efua, patient):
    form = {"name": "Ama", "time_zone": "Africa/Accra", "rescue_plan": "Blue bag."}
    form |= {"night_starts": "21:00", "night_ends": "06:00", "wear_from": "20:00"}
    form |= {"cluster_count": 3, "cluster_hours": 24}
    assert "both ends" in efua.post(url("care", patient), form).text
    efua.post(url("care", patient), form | {"wear_until": "07:00"})
    patient.refresh_from_db()
    assert (patient.wear_until, patient.rescue_plan) == (time(7), "Blue bag.")
