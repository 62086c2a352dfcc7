import pytest
from django.utils import timezone

from patients.models import ApiToken, Patient


def test_each_user_lists_only_the_patients_of_their_care_team(api, parent, outsider, administrator):
    def names(user):
        return [row["name"] for row in api(user).get("/api/v1/patients/").json()["results"]]

    assert names(parent) == ["Ama"]
    assert names(outsider) == ["Other"]
    assert names(administrator) == ["Ama", "Other"]


def test_a_request_without_a_token_is_refused(client, patient):
    assert client.get("/api/v1/patients/").status_code == 401


def test_a_token_is_stored_hashed_and_stops_working_when_revoked(api, parent):
    client = api(parent)
    secret = client._credentials["HTTP_AUTHORIZATION"].split()[1]
    assert secret not in str(list(ApiToken.objects.values()))
    assert client.get("/api/v1/patients/").status_code == 200
    ApiToken.objects.update(revoked_at=timezone.now())
    assert client.get("/api/v1/patients/").status_code == 401


def test_an_outsider_cannot_add_a_row_to_a_patient(api, patient, parent, outsider):
    place = {"patient": patient.pk, "name": "home", "lat": 5, "lon": 0}
    assert api(outsider).post("/api/v1/places/", place).status_code == 400
    assert api(parent).post("/api/v1/places/", place).status_code == 201
    assert patient.places.count() == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"time_zone": "Mars/Base"}, "not a time zone"), ({"wear_from": "21:00"}, "both ends")],
)
def test_the_models_rules_hold_in_the_api(api, patient, parent, change, cause):
    answer = api(parent).patch(f"/api/v1/patients/{patient.pk}/", change)
    assert (answer.status_code, cause in answer.text) == (400, True)
    assert Patient.objects.get(pk=patient.pk).time_zone == "Europe/Berlin"


def test_a_pause_says_what_it_silences_and_can_be_ended(api, patient, parent):
    client = api(parent)
    pause = client.post("/api/v1/pauses/", {"patient": patient.pk, "minutes": 30}).json()
    assert "Seizures and the help button still alert" in pause["silences"]
    client.post(f"/api/v1/pauses/{pause['id']}/end/")
    assert patient.pauses.get().ends <= timezone.now()


def test_looks_and_changes_are_audited_and_a_refresh_counts_once(api, patient, parent):
    client, address = api(parent), f"/api/v1/patients/{patient.pk}/"
    client.get(address)
    client.get(address)
    client.patch(address, {"rescue_plan": "Midazolam after 5 minutes."})
    trail = list(patient.audit.values_list("username", "action"))
    assert trail == [("parent", "change"), ("parent", "view")]


def test_away_is_set_and_ended_and_leaves_the_status_true(api, patient, parent, time_machine):
    time_machine.move_to("2026-03-06T09:00Z")
    client = api(parent)

    def protection():
        return client.get(f"/api/v1/patients/{patient.pk}/").json()["protection"]

    for bad in ("soon", "2026-03-05", "9999-12-31", "0001-01-01T00:00", "2026-13-01T10:00"):
        refused = client.post("/api/v1/away/", {"patient": patient.pk, "until": bad})
        assert (refused.status_code, list(refused.json())) == (400, ["until"])
    for until, ends in [("2026-03-08", "21:00"), ("2026-03-08T15:00", "14:00")]:
        made = client.post("/api/v1/away/", {"patient": patient.pk, "until": until}).json()
        assert protection()["away_until"] == made["ends"] == f"2026-03-08T{ends}:00Z"
    assert protection()["status"] == "unprotected"
    client.post(f"/api/v1/away/{made['id']}/end/")
    assert protection()["away_until"] is None
    assert patient.audit.filter(action="change").count() == 3
