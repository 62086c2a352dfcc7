"""Walks every route as nobody, as outsiders and as a carer, aiming at one patient and their group.

A new route is walked without being listed. It fails here if its arguments cannot be pointed at that
record, or if it answers an anonymous visitor and is not in `PUBLIC`.
"""

import re
import time
from datetime import timedelta
from itertools import product

import pytest
from django.apps import apps
from django.contrib import admin
from django.contrib.auth.models import User
from django.contrib.contenttypes.models import ContentType
from django.db import connection, models, transaction
from django.test import Client
from django.test.utils import CaptureQueriesContext
from django.urls import URLResolver, get_resolver
from django.utils import timezone

from alerts.duty import overrides
from biosignals.simulation import simulate
from detection.pipeline import loop
from devices import ingest
from devices.models import LoggerLink
from devices.playback import streaming
from patients import access, tokens
from patients.models import ApiToken, AuditEntry, Patient
from portal import enrolment
from tests.groups import NIGHTS, House
from tests.people import member

SECRET = "Zebulon"
#: What an anonymous visitor may open, and the credential that it asks for in place of a login.
PUBLIC = {
    "health": "none: it names no patient",
    "login": "a password",
    "login/forgot": "none: it answers the same for every name",
    "logout": "none: it only ends a session",
    "admin/login": "a password",
    "api/v1/schema": "none: it describes the API",
    "phone": "none: the same empty page for everyone, which asks for a pairing code",
    "phone/worker.js": "none: it is a script",
}
#: Arguments that are a row's id. `pk`, `id` and `object_id` are those of the view's own model.
IDS = {
    "alert_id": "alerts.Alert",
    "attachment_id": "detection.Attachment",
    "contact_id": "alerts.Contact",
    "delivery_id": "alerts.Delivery",
    "device_id": "devices.Device",
    "draft_id": "detection.DiaryDraft",
    "entry_id": "alerts.RotaEntry",
    "episode_id": "detection.Episode",
    "group_id": "patients.Group",
    "import_id": "detection.DiaryImport",
    "invitation_id": "patients.Invitation",
    "membership_id": "patients.Membership",
    "model_id": "detection.TrainedModel",
    "note_id": "detection.DayNote",
    "override_id": "alerts.Override",
    "patient_id": "patients.Patient",
    "person_id": "alerts.Person",
    "place_id": "patients.Place",
    "plan_id": "alerts.Plan",
    "shift_id": "alerts.Shift",
    "siren_id": "alerts.Siren",
    "staff_id": "alerts.Staff",
    "token_id": "patients.ApiToken",
}
#: Arguments that choose nobody's row. A link's own secret is tested with the page behind it.
WORDS = {
    "token": "a-guess",
    "secret": "a-guess",
    "name": "osd",
    "onset": round(time.time()) - 60,
    "end": round(time.time()),
    "app_label": "patients",
    "url": "nothing/",
}
#: The way to the patient from each table of a group.
OF_THE_GROUP = {
    "patients.Group": "patients",
    "alerts.Override": "group__patients",
    "alerts.Person": "contacts__patient",
    "alerts.RotaEntry": "staff__group__patients",
    "alerts.Shift": "group__patients",
    "alerts.Staff": "group__patients",
}
_PAGE, _GROUP, _API = "patient/<int:patient_id>/", "group/<int:group_id>/", "api/v1/"
#: Every route at which a carer may change something, and the others that show them the record.
CARERS_CHANGE = {
    *(_PAGE + each for each in ("help/", "alerts/<int:alert_id>/", "sirens/hush/", "diary/")),
    *(_PAGE + each for each in ("days/new/", "days/<int:note_id>/")),
    *(_PAGE + "episodes/<int:episode_id>/" + each for each in ("", "correct/")),
    *(_GROUP + "duty/", _API + "overrides/"),
    *(_API + each for each in ("episodes/", "episodes/ID/", "episodes/help/")),
    *(_API + each for each in ("episodes/ID/withdraw/", "alerts/ID/acknowledge/")),
    *(_API + each for each in ("day-notes/", "day-notes/ID/", "rescue-doses/", "rescue-doses/ID/")),
    *(_API + each for each in ("groups/ID/take-over/", "groups/ID/hand-over/")),
}
CARERS_READ = {
    *("watch/", "groups/", _API + "groups/ID/duty/", _API + "shifts/ID/summary/"),
    _API + "overrides/ID/",
    *(_PAGE + each for each in ("", "where/", "history/")),
    *(_GROUP + each for each in ("", "shifts/", "shifts/<int:shift_id>/")),
    *(
        f"{_API}{kind}/{row}"
        for kind in (
            "patients",
            "medicines",
            "faults",
            "alerts",
            "groups",
            "staff",
            "rota",
            "shifts",
        )
        for row in ("", "ID/")
    ),
}
WRITE = re.compile(r'(INSERT INTO|UPDATE|DELETE FROM) "?+(?!patients_audit|django_session|axes_)')
ARGUMENT = re.compile(r"\(\?P<(\w+)>[^)]*\)|<(?:\w+:)?(\w+)>")


def routes(patterns=None, prefix=""):
    for each in get_resolver().url_patterns if patterns is None else patterns:
        route = prefix + str(each.pattern).lstrip("^").rstrip("$")
        if isinstance(each, URLResolver):
            yield from routes(each.url_patterns, route)
        else:
            yield route, each.callback


def rows_of(model, patient):
    if model is User:
        return User.objects.filter(memberships__patient=patient)
    if model is ApiToken:
        return ApiToken.objects.filter(user__memberships__patient=patient)
    model = model._meta.concrete_model
    path = OF_THE_GROUP.get(model._meta.label) or access.path_to_patient(model)
    return model._base_manager.filter(**{path: patient.pk})


def owned_models():
    return [model for model in apps.get_models() if access.path_to_patient(model)]


def a_row(model, patient):
    """One of the patient's rows of any model, made up if there is none."""
    if row := rows_of(model, patient).first():
        return row
    values = {}
    for field in model._meta.concrete_fields:
        if field.is_relation and not field.null:
            values[field.name] = a_row(field.related_model, patient)
        elif field.name in ("detector", "signal"):
            values[field.name] = {"detector": "osd", "signal": "hr"}[field.name]
        elif not (field.null or field.blank or field.has_default()):
            values[field.name] = a_value(field)
    return model._base_manager.create(**values)


def a_value(field):
    if field.choices:
        return field.choices[0][0]
    return {
        models.CharField: SECRET,
        models.TextField: SECRET,
        models.DateTimeField: timezone.now() + timedelta(minutes=5),
        models.DateField: timezone.now().date(),
        models.JSONField: {},
        models.BinaryField: b"",
    }.get(type(field), 1)


@pytest.fixture
def victim(db):
    """A patient who has had a seizure, with a row in every table that holds patients' data."""
    new = enrolment.enroll(SECRET, [(SECRET, "+12025550143")], device_name=SECRET)
    tokens.issue(member(f"{SECRET}-parent", new.patient), SECRET)
    recording = simulate("tonic-clonic", 50, onset=5)
    del recording.signals["emg"]
    for message in streaming.cut(recording, 25, round(time.time()) - 50):
        ingest.accept(new.device, message)
    loop.drain(120)
    LoggerLink.objects.update(used_at=timezone.now())  # so that the family's pages list it
    new.patient.episodes.update(source="diary")  # the one kind that may be deleted
    house = House(SECRET, phones={})
    new.patient.plans.update(name=SECRET)  # so that it is not dropped for the group's
    house.admit(patient=new.patient)
    house.works(staff := house.hire(SECRET, "+12025550145"), (NIGHTS[0], NIGHTS[0]), [0, 2, 4, 6])
    overrides.put_on_duty(staff.user, staff, [], timezone.now() + timedelta(hours=1))
    for model in owned_models():
        a_row(model, new.patient)
    return new.patient


def record_of(patient):
    tables = [*owned_models(), *map(apps.get_model, OF_THE_GROUP), User, ApiToken]
    found = {m._meta.label: rows_of(m, patient) for m in tables}
    found["the group's plans"] = patient.group.plans.all()
    return {label: list(rows.order_by("pk").values()) for label, rows in found.items()}


def own_model(route, view):
    if model_admin := getattr(view, "model_admin", None):
        return model_admin.model
    if route.startswith("admin/r/"):
        return Patient
    if named := re.match(r"admin/(\w+)/(\w+)/", route):
        return apps.get_model(*named.groups())
    if (queryset := getattr(getattr(view, "cls", None), "queryset", None)) is not None:
        return queryset.model
    named = re.match(r"api/v1/(patients|episodes)/", route)
    assert named, f"{route} is not covered: the model of its id is unknown"
    return apps.get_model(IDS[f"{named[1][:-1]}_id"])


def addresses(victim, own_patient=None):
    """(route, address, whether it names one of the victim's rows) for every route.

    A route that names a patient and one of their rows is also tried under `own_patient`, and
    likewise under their group.
    """
    for route, view in routes():
        names = [a or b for a, b in ARGUMENT.findall(route)]
        values = {}
        for name in names:
            if name in WORDS:
                values[name] = WORDS[name]
            elif name == "content_type_id":
                values[name] = ContentType.objects.get_for_model(Patient).pk
            elif name in ("pk", "plan_id") and "group" in route and "plans" in route:
                values[name] = victim.group.plans.get().pk
            elif name in ("pk", "id", "object_id"):
                values[name] = a_row(own_model(route, view), victim).pk
            else:
                assert name in IDS, f"{route} is not covered: say what {name} is"
                values[name] = a_row(apps.get_model(IDS[name]), victim).pk
        ids = [name for name in names if name not in WORDS]
        variants = [values]
        if own_patient and len(ids) > 1:
            variants.append(
                values
                | {ids[0]: own_patient.group_id or 0 if ids[0] == "group_id" else own_patient.pk}
            )
        for given in variants:
            path = ARGUMENT.sub(lambda found, given=given: str(given[found[1] or found[2]]), route)
            yield route, f"/{path}", bool(ids)


def pointing_at(victim):
    """Fields that any form or endpoint might accept, all of which name the victim."""
    now = timezone.now() - timedelta(hours=1)
    ids = {name[:-3]: a_row(apps.get_model(label), victim).pk for name, label in IDS.items()}
    return ids | {
        **{"name": "New", "phone": "+12025550177", "lat": 1, "lon": 1, "minutes": 5},
        **{"onset": now.isoformat(), "end": (now + timedelta(minutes=1)).isoformat()},
        **{"detector": "osd", "mode": "off", "verdict": "rejected", "answer": "closed"},
        **{"medicine": "New", "dose": "1 mg", "starts": now.date().isoformat(), "post": "yes"},
        **{"worn": "watch", "form": "weekly", "weekday": 1, "weekdays": [1], "role": "manager"},
        **{"ends": (now + timedelta(hours=2)).isoformat(), "to": ids["staff"]},
        **{"patients": [victim.pk], "household_of": victim.pk, "duty_hours": "never"},
    }


def ask(client, method, address, data=None):
    """The answer, once it is known to hold nothing of the victim's."""
    json = {"content_type": "application/json"} if address.startswith("/api/") else {}
    response = getattr(client, method)(address, data, **({} if method == "get" else json))
    body = b"".join(response.streaming_content) if response.streaming else response.content
    assert SECRET.encode() not in body, f"{method} {address} shows the record"
    return response


def methods_for(address):
    return ("get", "post", *(("put", "patch", "delete") if address.startswith("/api/") else ()))


def is_refused(client, response):
    if response.status_code != 302:
        return response.status_code in (401, 403, 404, 405)
    # The admin sends a visitor home from a row that is not theirs, perhaps by way of its page.
    to = response["Location"]
    ends = to == "/admin/" or to.startswith(("/login/", "/admin/login/"))
    return ends or (to.endswith("/change/") and is_refused(client, ask(client, "get", to)))


@pytest.mark.slow
def test_every_address_that_is_walked_really_leads_to_the_record(victim, administrator):
    client = Client(raise_request_exception=False)  # some of the made-up rows cannot be shown
    client.force_login(administrator)
    for route, address, names_a_row in addresses(victim):
        if names_a_row and not route.startswith(("account/tokens", "twilio/", "admin/r/")):
            with transaction.atomic():
                response = client.get(address)
                transaction.set_rollback(True)
            assert response.status_code != 404 and response.get("Location") != "/admin/", address


def test_an_anonymous_visitor_is_refused_everywhere(victim, client):
    fields, before = pointing_at(victim), record_of(victim)
    for route, address, _ in addresses(victim):
        for method in methods_for(address):
            response = ask(client, method, address, fields)
            assert route.rstrip("/") in PUBLIC or is_refused(client, response), (method, address)
    assert record_of(victim) == before


@pytest.mark.slow
@pytest.mark.parametrize("role", ["doctor", "family", "manager"])
def test_an_outsider_can_neither_see_nor_change_the_record(victim, client, role):
    own = enrolment.enroll("Other", [("Other", "+12025550144")]).patient
    if role == "manager":
        house = House("Other", phones={"Mo": "+12025550146"})
        outsider = house.mo.user
        house.admit(patient=own)
    else:
        outsider = member("outsider", own, role, is_staff=role == "doctor")
    fields, before = pointing_at(victim), record_of(victim)
    queries = [{}, {"patient": victim.pk}, {"patient__id__exact": victim.pk}]
    client.force_login(outsider)
    for route, address, names_a_row in addresses(victim, own):
        tries = [(method, fields) for method in methods_for(address)[1:]]
        for method, data in [*product(["get"], queries[: 1 if names_a_row else 3]), *tries]:
            response = ask(client, method, address, data)
            if names_a_row:
                assert is_refused(client, response), (method, address)
            elif method == "get" and "results" in (getattr(response, "data", None) or ()):
                # The outsider has only the rows of enrolments, so any other is the victim's.
                rows = response.data["results"]
                enrolled = {*Patient.objects.exclude(pk=victim.pk).values_list("pk", flat=True)}
                assert {r.get("patient") or own.pk for r in rows} <= enrolled, address
                assert victim.group_id not in {r.get("group") for r in rows}, address
        if "logout" in route:
            client.force_login(outsider)
    assert record_of(victim) == before


@pytest.mark.slow
@pytest.mark.parametrize("place", ["staff", "care team"])
def test_a_carer_can_do_what_their_role_lists_and_nothing_else(victim, place):
    client, fields = Client(raise_request_exception=False), pointing_at(victim)
    carer = (
        victim.group.members.get().user if place == "staff" else member("sitter", victim, "carer")
    )
    client.force_login(carer)
    before, opened = record_of(victim), set()
    for route, address, names_a_row in addresses(victim):
        route = route.replace("(?P<pk>[^/.]+)", "ID")
        if "logout" in route or route.startswith("account/tokens"):
            continue
        for method in methods_for(address):
            json = {"content_type": "application/json"} if method != "get" and _API in route else {}
            with transaction.atomic(), CaptureQueriesContext(connection) as queries:
                response = getattr(client, method)(
                    address, {} if method == "get" else fields, **json
                )
                assert response.status_code != 500, (method, address)
                wrote = any(WRITE.match(query["sql"]) for query in queries)
                transaction.set_rollback(True)
            client.cookies.pop("messages", None)  # They would show on the next page.
            is_own = route.startswith("account/")
            assert route in CARERS_CHANGE or is_own or not wrote, (method, address)
            is_shown = SECRET.encode() in response.getvalue() and not is_own
            if is_shown or (names_a_row and not is_refused(client, response)):
                opened.add(route)
                assert route in CARERS_CHANGE or (route in CARERS_READ and method == "get"), (
                    method,
                    address,
                )
    assert record_of(victim) == before
    assert {
        "watch/",
        _PAGE,
        _PAGE + "episodes/<int:episode_id>/",
        _API + "rescue-doses/ID/",
    } <= opened
    assert (_GROUP in opened) == (place == "staff")


@pytest.mark.slow
def test_the_admins_actions_searches_and_autocompletes_reach_only_ones_own(victim, outsider, rf):
    client, request, before = Client(), rf.get("/"), record_of(victim)
    client.force_login(outsider)
    request.user = outsider
    for model, model_admin in admin.site._registry.items():
        options, row = model._meta, a_row(model, victim)
        listing = f"/admin/{options.app_label}/{options.model_name}/"
        ask(client, "get", listing, {"q": SECRET[:4]})
        for action, across in product(model_admin.get_actions(request), "01"):
            chosen = {"action": action, "_selected_action": row.pk, "select_across": across}
            ask(client, "post", listing, chosen | {"post": "yes"})
    for model in apps.get_models():
        for field in filter(lambda field: field.is_relation, model._meta.concrete_fields):
            source = {"app_label": model._meta.app_label, "model_name": model._meta.model_name}
            ask(client, "get", "/admin/autocomplete/", source | {"field_name": field.name})
    ask(client, "get", "/admin/search/", {"s": SECRET[:4], "extended": "1"})
    assert record_of(victim) == before
    assert Patient.objects.count() == 2 and not AuditEntry.objects.filter(
        patient=victim, user=outsider
    )
