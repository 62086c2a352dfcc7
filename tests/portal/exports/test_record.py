"""A patient's whole record: exported, and erased."""

import io
import json
import zipfile
from datetime import date

import pytest
from django.apps import apps
from django.contrib.auth.models import User
from django.db import connection, models
from django.urls import reverse

from devices import broker as accounts
from devices import mqtt
from devices.playback.player import Player
from patients import access, changes
from patients.models import AuditEntry, Patient
from portal import enrolment
from portal.exports import erasure
from tests.portal.records import NOW, add_clip, episode, noise, store
from tests.servers import wait_for

_FILLERS = {
    models.DateTimeField: NOW,
    models.DateField: date(2026, 1, 1),
    models.BinaryField: b"x",
    models.JSONField: {},
    models.FloatField: 1,
    models.IntegerField: 1,
    models.BooleanField: False,
}


def fill(patient, user):
    """Give the patient a row in every table that leads to them, tables yet to come included."""
    seizure = episode(patient, notes=patient.name)
    add_clip(seizure, noise("hr", 1, 60, seizure.onset.timestamp(), middle=80))
    device = patient.devices.get()
    store(device, *([noise("hr", 1, 5, NOW.timestamp() - n * 40_000)] for n in range(7)))
    store(device, [noise("hr", 1, 5, 0)], stray=True)

    def row_of(model):
        if model is User:
            return user
        if found := model._base_manager.filter(**{access.path_to_patient(model): patient.pk}):
            return found[0]
        fields = {}
        for field in model._meta.concrete_fields:
            if field.name == "person":
                continue  # Saving a contact gives it one.
            if field.related_model is Patient or (field.is_relation and not field.null):
                fields[field.name] = row_of(field.related_model)
            elif not (field.null or field.has_default() or field.primary_key):
                fillers = (value for kind, value in _FILLERS.items() if isinstance(field, kind))
                text = (
                    field.flatchoices[0][0] if field.choices else patient.name[: field.max_length]
                )
                fields[field.name] = next(fillers, text)
        return model._base_manager.create(**fields)

    for model in apps.get_models():
        if access.path_to_patient(model):
            row_of(model)


def contents():
    """Every row of every table in the database, whether or not a model knows of it."""
    with connection.cursor() as cursor:
        cursor.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        return {
            (table, row)
            for (table,) in cursor.fetchall()
            for (row,) in cursor.execute(f'SELECT t::text FROM "{table}" t').fetchall()
        }


def test_the_whole_record_has_every_table_and_no_secret(download, patient, device, parent):
    other = enrolment.enroll("Zebedee", [("Zed", "+12025550199")]).patient
    for one in (patient, other):
        fill(one, parent)
    patient.webhooks.update(secret="top-secret")
    other.team.all().delete()

    archive = zipfile.ZipFile(io.BytesIO(download("record.zip")))
    files = {name: archive.read(name) for name in archive.namelist()}
    tables = {name: json.loads(data) for name, data in files.items() if name.startswith("tables/")}
    assert len(tables) > 30
    assert all(tables.values())
    assert tables["tables/patients.membership.json"][0]["user__username"] == "parent"
    assert len(json.loads(files["readings.json"])) == 8
    (clip,) = json.loads(files[f"clips/episode-{patient.episodes.get().pk}.json"])
    assert len(clip["values"]) == 60
    assert files[f"uploads/{tables['tables/detection.upload.json'][0]['id']}-ama"] == b"x"
    everything = b"".join(files.values()).decode()
    assert not [
        text for text in ("Zebedee", "top-secret", device.password_hash) if text in everything
    ]


def test_erasure_leaves_nothing_in_any_table(api, client, administrator, monkeypatch):
    monkeypatch.setattr(erasure, "_BATCH", 2)
    fill(enrolment.enroll("Kept", [("Kin", "+12025550198")]).patient, administrator)
    client.force_login(administrator)
    token_client = api(administrator)
    client.get(reverse("admin:patients_medicine_add"))
    changes.settle()
    before = contents()

    patient = enrolment.enroll("Zebedee", [("Zed", "+12025550199")]).patient
    enrolment.family_token(patient)
    fill(patient, administrator)
    # Django's own log names both a row that is still there and one that is not.
    for name in ("Kept-medicine", "Dropped-medicine"):
        fields = {"patient": patient.pk, "name": name, "dose": "1", "starts": "2026-01-01"}
        client.post(reverse("admin:patients_medicine_add"), fields)
    dropped = patient.medicines.get(name="Dropped-medicine")
    client.post(reverse("admin:patients_medicine_delete", args=[dropped.pk]), {"post": "yes"})
    assert "django_admin_log" in {table for table, _ in contents() - before}

    answer = token_client.post(f"/api/v1/patients/{patient.pk}/erase/", {"name": " zebedee"})
    assert answer.status_code == 204
    changes.settle()
    after = contents()
    assert not before - after, "somebody else's rows were touched"
    left = sorted(table for table, _ in after - before)
    assert left == ["patients_auditentry", "patients_change"]
    entry = AuditEntry.objects.get(action="erase")
    assert (entry.username, entry.subject) == ("administrator", f"patient {patient.pk}")


@pytest.mark.parametrize(
    ("who", "name", "status"),
    [("outsider", "Ama", 404), ("parent", "Ama", 403), ("doctor", "Other", 400)],
)
def test_a_refused_erasure_changes_nothing(
    request, api, patient, device, doctor, who, name, status
):
    user = request.getfixturevalue(who)
    answer = api(user).post(f"/api/v1/patients/{patient.pk}/erase/", {"name": name})
    assert answer.status_code == status
    assert device.username in accounts.device_accounts()


def test_a_family_with_no_doctor_erases_from_the_page(client, patient, parent):
    parent.set_password("a login of their own")
    parent.save()
    client.force_login(parent)
    page = reverse("erase-page", args=[patient.pk])
    assert page in client.get(reverse("export-page", args=[patient.pk])).text
    assert "Nothing was erased" in client.post(page, {"name": "Amy"}).text
    assert "The record is erased" in client.post(page, {"name": "Ama"}, follow=True).text
    assert not Patient.objects.exists()
    assert User.objects.filter(username="parent").exists()


def test_the_broker_forgets_an_erased_device(broker, administrator):
    made = enrolment.enroll("Zebedee")
    login, topic = (made.device.username, made.password), f"{made.device.topic}/down"
    assert accounts.wait_until_accepted(*login)

    def retained(publish=None):
        """What a new subscriber is sent before its own marker comes back."""
        seen, client = [], mqtt.connect("down", persistent=False)
        client.on_message = lambda _client, _data, message: seen.append(message.payload)
        client.reconnect()
        if publish:
            client.publish(topic, publish, retain=True)
        client.subscribe(topic)
        client.publish(topic, marker)
        wait_for(lambda: client.loop(0.1) or marker in seen)
        client.disconnect()
        return seen[:-1]

    parameters, marker = b'{"type": "parameters"}', b'{"type": "marker"}'
    assert retained(parameters) == [parameters]
    with Player.of(made.device) as player:
        erasure.erase(administrator, made.patient, "Zebedee")
        assert retained() == []
        retained(b'{"type": "state", "state": "warning", "reason": ""}')
        wait_for(lambda: player.state == ("warning", ""))  # it has survived the empty message
    wait_for(lambda: not mqtt.is_admitted(mqtt.connect_as(*login)))


def test_the_broker_forgets_an_erased_board_s_feeds_and_no_other_s(broker, administrator):
    erased, kept = (enrolment.enroll(name) for name in ("Zebedee", "Kept"))
    names = ("feeds/alarm", "f/pulse/json", "groups/default")
    gone, staying = ({f"{e.device.username}/{name}" for name in names} for e in (erased, kept))
    seen, client = set(), mqtt.connect("feeds", persistent=False)
    client.on_message = lambda _client, _data, message: seen.add(message.topic)

    def send(topic, retain):
        sent = client.publish(topic, "1", qos=1, retain=retain)
        wait_for(lambda: client.loop(0.1) or sent.is_published())

    client.reconnect()
    for topic in gone | staying:
        send(topic, retain=True)
    erasure.erase(administrator, erased.patient, "Zebedee")
    client.subscribe([(topic, 0) for topic in gone | staying])
    send("nobody/feeds/marker", retain=False)
    client.disconnect()
    assert seen == staying
