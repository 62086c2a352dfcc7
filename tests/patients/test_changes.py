"""The list of changes: what the triggers note, who may read it, and that a reader misses none."""

from datetime import time, timedelta
from importlib import import_module

import psycopg
import pytest
from django.db import connection
from django.utils import timezone

from alerts.models import Alert, Person, Staff
from backend.urls import router
from detection.models import Clip, Episode
from devices.models import Device
from patients import change_triggers, changes
from patients.models import Change, Group, Patient, PendingChange
from portal.api.changes import FOR_CARERS, KINDS
from tests.people import member
from tests.portal.test_access import a_row

CHANGES = "/api/v1/changes/"
VIEWS = {kind: view for kind, view, _ in router.registry if kind in KINDS}
OF_GROUPS = {"groups", "staff", "rota", "overrides", "shifts", "group-plans"}
MODELS = {kind: view.queryset.model for kind, view in VIEWS.items() if kind not in OF_GROUPS}
#: The API shows these, but they change with every window.
BUSY = {"last_seen", "last_live", "battery", "clock_offset", "signals", "heard_feeds"}


class Reader:
    """Gives what has changed since it was last called, as {(kind, id): deleted}."""

    def __init__(self, client, **query):
        self.client, self.query = client, query | {"page_size": 1000}

    def __call__(self):
        page = self.client.get(CHANGES, self.query).data
        self.query["since"], self.rows = page["next_since"], page["results"]
        return {(row["kind"], row["id"]): row["deleted"] for row in self.rows}


@pytest.fixture
def news(api, administrator):
    return Reader(api(administrator))


@pytest.fixture
def rows(house, patient, parent):
    """A row of every kind."""
    house.admit(patient=patient)
    now, group = timezone.now(), house.group
    span = {"staff": house.ann, "starts": now, "ends": now + timedelta(hours=1)}
    patient.plans.create(name="Own")
    return {kind: a_row(model, patient) for kind, model in MODELS.items()} | {
        "groups": group,
        "staff": house.ann,
        "rota": house.ann.rota.create(weekday=0, starts=time(1), ends=time(2)),
        "overrides": group.overrides.create(**span),
        "shifts": group.shifts.create(name="Ann", **span),
        "group-plans": house.plan,
    }


def update(row, **values):
    type(row)._base_manager.filter(pk=row.pk).update(**values)


def test_every_kind_is_listed_when_added_and_when_deleted(rows, news, patient, house):
    assert rows.keys() == {*KINDS}
    added = news()
    for kind, row in rows.items():
        assert added[kind, row.pk] is False
    for row in news.rows:
        assert row["patient"] == (None if row["kind"] in OF_GROUPS else patient.pk)
        assert row["group"] == (house.group.pk if row["kind"] in (*OF_GROUPS, "patients") else None)
    assert news() == {}
    # These go with their episode or their group, so a trigger must find a parent that is going too.
    cascading = {"reviews", "rescue-doses", "attachments", *OF_GROUPS} - {"groups"}
    keys = {kind: (kind, row.pk) for kind, row in rows.items() if kind != "patients"}
    for kind in [kind for kind in keys if kind not in cascading]:
        rows[kind].delete()
    deleted = news()
    assert [key for key in keys.values() if not deleted.get(key)] == []


def test_each_table_has_its_triggers_and_they_watch_what_the_api_shows(db):
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT tgrelid::regclass::text, tgname, pg_get_triggerdef(oid) FROM pg_trigger"
        )
        triggers = {(table, name): text for table, name, text in cursor.fetchall()}
    for kind in KINDS:
        model = VIEWS[kind].queryset.model
        shown = VIEWS[kind](action="list").get_serializer_class().Meta.fields
        for field in model._meta.concrete_fields:
            table = field.model._meta.db_table
            assert {(table, "note_change"), (table, "note_update")} <= triggers.keys()
            is_named = f"'{field.column}'" in triggers[table, "note_update"]
            if model is Device:
                assert is_named == (field.name in {*shown} - BUSY - {"id"}), field
            elif field.name in shown:
                assert not is_named, f"{field} is shown, but its changes are not listed"


def test_bulk_updates_count_and_bookkeeping_does_not(rows, news):
    now, alert = timezone.now(), rows["alerts"]
    news()
    update(rows["devices"], last_seen=now, battery=5, signals={"hr": 1}, name=rows["devices"].name)
    update(alert, due_at=now, poll_at=now, turn=3)
    update(rows["groups"], recorded_until=now, record_at=now)
    update(rows["shifts"], briefed=True)
    update(rows["faults"], noticed_at=now)
    update(rows["team"].user, last_login=now)
    rows["patients"].save()
    assert not PendingChange.objects.exists()
    edits = {
        **{"devices": {"revoked_at": now}, "alerts": {"state": "closed"}},
        **{"staff": {"role": "manager"}, "groups": {"name": "New"}, "reviews": {"notes": "New"}},
    }
    for kind, values in edits.items():
        update(rows[kind], **values)
    assert news() == {(kind, rows[kind].pk): False for kind in edits}


def test_a_part_marks_its_whole(rows, news, house, parent):
    now = timezone.now()
    clip = {"episode": rows["episodes"], "start": now, "end": now}
    for kind, change in [
        ("group-plans", lambda: house.plan.steps.first().delete()),
        ("plans", lambda: rows["plans"].steps.create(channel="sms")),
        ("alerts", lambda: rows["alerts"].responses.create(answer="close")),
        ("contacts", lambda: rows["contacts"].obstacles.create(channel="sms")),
        ("episodes", lambda: Clip.objects.create(**clip)),
        ("staff", lambda: Person.objects.filter(staff=house.ann).update(name="Anne")),
        ("staff", lambda: update(house.ann, invited_until=now)),
        ("team", lambda: update(parent, first_name="Abena")),
    ]:
        news()
        change()
        assert news() == {(kind, rows[kind].pk): False}


def test_a_group_changes_when_a_patient_joins_or_leaves(house, patient, news):
    for group in (house.group, None):
        news()
        update(patient, group=group)
        assert news() == {("patients", patient.pk): False, ("groups", house.group.pk): False}


def test_a_late_note_about_a_part_brings_no_deleted_row_back(house, news):
    key = ("staff", house.ann.pk)
    house.ann.delete()
    assert news()[key]
    PendingChange.objects.create(kind="staff", row_id=key[1], at=timezone.now())
    assert news() == {key: True}


def test_a_row_that_is_merged_or_moved_is_gone_from_where_it_was(api, patient, parent, outsider):
    aunt, episode = member("aunt", patient).memberships.get(), a_row(Episode, patient)
    here, there = Reader(api(parent)), Reader(api(outsider))
    here(), there()
    update(episode, merged_into=episode)
    update(aunt, patient=outsider.memberships.get().patient)
    assert here() == {("episodes", episode.pk): True, ("team", aunt.pk): True}
    assert there() == {("team", aunt.pk): False}


def test_each_reader_gets_only_what_they_may_read(api, rows, house, parent, outsider):
    def kinds(user, **query):
        return {kind for kind, _ in Reader(api(user), **query)()}

    for kind, view in VIEWS.items():
        assert (kind in FOR_CARERS) == ("list" in view.for_carers), kind
    assert kinds(house.ann.user) == {*FOR_CARERS}
    assert kinds(house.mo.user) == kinds(house.mo.user, group=house.group.pk)
    assert kinds(house.mo.user) == {*KINDS} - {"webhooks"}
    assert kinds(parent) == kinds(house.mo.user, patient=rows["patients"].pk)
    assert kinds(parent) == {*MODELS} - {"webhooks"}
    assert kinds(parent, kind=["team", "rota"]) == {"team"}
    assert kinds(outsider, group=house.group.pk) == kinds(member("nobody")) == set()
    assert rows["patients"].audit.filter(user=parent, subject=CHANGES).count() == 1
    # Managing one group gives no more in another.
    Staff.objects.create(group=Group.objects.create(), user=house.ann.user, role="manager")
    assert kinds(house.ann.user) == {*FOR_CARERS}


def test_paging_misses_nothing_while_changes_keep_coming(api, administrator, monkeypatch):
    monkeypatch.setattr(changes, "_BATCH", 2)
    ids = [each.pk for each in Patient.objects.bulk_create(Patient(name="A") for _ in range(5))]
    client = api(administrator)
    page = client.get(CHANGES, {"page_size": 2}).data
    seen = [row["id"] for row in page["results"]]
    for pk in (ids[0], ids[2]):
        Patient.objects.filter(pk=pk).update(name="B")
    while page["next"]:
        page = client.get(page["next"]).data
        seen += [row["id"] for row in page["results"]]
    assert seen == [ids[n] for n in (0, 1, 3, 4, 0, 2)]
    assert Change.objects.count() == 5


def test_any_time_may_be_given(api, administrator, patient):
    since = timezone.now()
    place = patient.places.create(name="Home", lat=1, lon=1)
    client = api(administrator)
    assert Reader(client, since=since.isoformat())() == {("places", place.pk): False}
    for name, bad in [
        *(("since", bad) for bad in ("x", "2026-13-01", "0001-01-01T00:00+14:00", "\0")),
        *(("kind", "x"), ("patient", 10**30), ("group", "x"), ("page_size", 0)),
    ]:
        answer = client.get(CHANGES, {name: bad})
        assert (answer.status_code, [*answer.data]) == (400, [name])


def test_a_late_commit_is_not_missed_and_blocks_nobody(transactional_db, patient, news, settings):
    alert = a_row(Alert, patient)
    with psycopg.connect(settings.DATABASE_URL) as slow:
        slow.execute("UPDATE patients_patient SET room = '1'")
        slow.execute(
            "INSERT INTO alerts_response (alert_id, answer, name, at) "
            "VALUES (%s, 'close', '', now())",
            [alert.pk],
        )
        news()
        update(alert, state="closed")
        assert news() == {("alerts", alert.pk): False}
    assert news() == {("patients", patient.pk): False, ("alerts", alert.pk): False}


def test_of_an_erased_patient_only_the_id_stays(api, rows, house, patient):
    news, pk = Reader(api(house.mo.user)), patient.pk
    news()
    patient.delete()
    assert news() == {("patients", pk): True, ("groups", house.group.pk): False}
    assert Change.objects.filter(patient_id=pk).count() == 1


def test_the_backfill_lists_what_the_triggers_would_have(rows, news):
    expected = {key: gone for key, gone in news().items() if not gone}
    Change.objects.all().delete()
    sources = import_module("patients.migrations.0012_change_triggers").SOURCES
    with connection.cursor() as cursor:
        cursor.execute(*change_triggers.backfill(*sources).sql)
    assert Reader(news.client)() == expected
