"""Set-up: the checklist, contacts and their tests, places, plans, and the patient's hours."""

from functools import partial
from secrets import token_hex
from typing import Any

from django.conf import settings
from django.contrib import messages
from django.core.exceptions import ValidationError
from django.db.models import prefetch_related_objects
from django.http import HttpResponse, HttpResponseBadRequest
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse
from django.utils import timezone
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.http import require_POST, require_safe

from alerts import people, reach, ways_to_answer
from alerts.duty import staffing
from alerts.escalation import notices, preview
from alerts.escalation.plans import of as plans_of
from alerts.models import Alert, Contact, Delivery, Plan
from alerts.modem import rows as modem
from core import addresses
from patients import access, audit, places
from patients.models import Patient, Place
from portal.family import checklist
from portal.family.forms import CareForm, ContactForm, NightForm, PlaceForm, PlanForm
from portal.family.views.base import changed, confirm_deletion, editing, of_patient, page
from portal.pages import posted
from portal.server.forms import PushForm
from portal.welcome import bookmark

SETUP = "family-setup"


@of_patient("set-up")
@require_safe
def overview(request: Any, patient: Patient) -> HttpResponse:
    if "live" not in request.GET:
        bookmark.remove(request)
    return page(request, "setup", **context_of(patient, request.user))


def context_of(patient: Patient, user: Any) -> dict[str, Any]:
    """What the Set-up page's cards need. The guide shows the same cards."""
    prefetch_related_objects([patient], "contacts__obstacles", "contacts__user", "webhooks")
    contacts = list(patient.contacts.all())
    plans = list(plans_of(patient).select_related("place").prefetch_related("steps"))
    items = checklist.of(patient, contacts, plans)
    tests = Delivery.objects.filter(alert__patient=patient, alert__kind=Alert.Kind.TEST)
    each_way = ("contact_id", "channel", "carrier")
    tests = tests.filter(topic=Delivery.Topic.ALERT).order_by(*each_way, "-pk")
    latest = list(tests.distinct(*each_way))
    topics = [each.person_id for each in contacts if each.ntfy_topic]
    with_topics = people.changeable_by(user).filter(pk__in=topics)
    return {
        "checklist": items,
        "missing": sum(item.needed and not item.done for item in items),
        "contacts": [(each, _results(each, latest), ways_to_answer.of(each)) for each in contacts],
        "plans": [(each, preview.describe(each)) for each in plans],
        "changeable": set(with_topics.values_list("pk", flat=True)),
        "manages_group": patient.group and access.manages(user, patient.group),
        "night": NightForm(None, patient),
        "sender": settings.TWILIO_FROM,
        "has_modem": bool(settings.ICTAL_MODEM),
        "modem_number": modem.own_number(),
        "push_server": PushForm.summary(),
        "has_links": bool(addresses.for_people()),
        "has_public_url": bool(settings.ICTAL_PUBLIC_URL),
    }


@of_patient("set-up")
@editing
def care(request: Any, patient: Patient) -> HttpResponse:
    # The form edits a copy, so that the page's header does not show values that were refused.
    form = CareForm(posted(request), instance=Patient.objects.get(pk=patient.pk))
    return _save(request, form) if form.is_valid() else page(request, "care", form=form)


@of_patient("set-up")
@require_POST
@editing
def night(request: Any, patient: Patient) -> HttpResponse:
    form = NightForm(request.POST, Patient.objects.get(pk=patient.pk))
    if form.has_error("rings", "clash"):
        return page(request, "night", night=form)
    if not form.is_valid():
        return HttpResponseBadRequest("Answer the question about calls with yes or no.")
    return _save(request, form)


@of_patient("set-up")
@editing
def contact(request: Any, patient: Patient, contact_id: int | None = None) -> HttpResponse:
    # A topic is also its password, so nobody is left to make one up.
    new = Contact(patient=patient, ntfy_topic=f"ictal-{token_hex(10)}" * ("push" in request.GET))
    row = new if contact_id is None else get_object_or_404(patient.contacts, pk=contact_id)
    may_change = people.may_change(request.user, row.person_id)
    form = ContactForm(posted(request), row, may_change)
    if form.is_valid():
        return _save(request, form)
    return page(
        request,
        "contact",
        form=form,
        fixed="" if may_change else people.SHARED,
        is_shared=row.pk and row.person.contacts.count() > 1,
        has_others=not row.pk and access.visible_patients(request.user).count() > 1,
    )


@of_patient("set-up")
@require_POST
def test(request: Any, patient: Patient, contact_id: int) -> HttpResponse:
    row = get_object_or_404(patient.contacts, pk=contact_id)
    try:
        notices.send_test(row, request.user)
    except ValidationError as error:
        messages.warning(request, error.message)
    else:
        changed(request, f"test alert to contact {row.pk}", f"Ask {row} to answer the test.")
    # The button is on more than one page, each of which expects itself in the answer.
    origin = request.headers.get("Referer", "")
    is_ours = url_has_allowed_host_and_scheme(origin, request.get_host())
    return redirect(origin if is_ours else reverse(SETUP, args=[patient.pk]))


@of_patient("set-up")
@editing
def place(request: Any, patient: Patient, place_id: int | None = None) -> HttpResponse:
    new = Place(patient=patient)
    row = new if place_id is None else get_object_or_404(patient.places, pk=place_id)
    if row is new and (here := places.whereabouts(patient, timezone.now())) and not here.stale:
        row.lat, row.lon = here.lat, here.lon
    form = PlaceForm(posted(request), row)
    return _save(request, form) if form.is_valid() else page(request, "place", form=form)


@of_patient("set-up")
@editing
def plan(request: Any, patient: Patient, plan_id: int | None = None) -> HttpResponse:
    row = Plan(patient=patient) if plan_id is None else get_object_or_404(patient.plans, pk=plan_id)
    form = PlanForm(posted(request), row)
    if not form.is_valid():
        words = preview.describe(row) if row.pk and not form.is_bound else ""
        return page(request, "plan", form=form, words=words)
    if "preview" in request.POST:
        return page(request, "plan", form=form, words=form.preview())
    return _save(request, form)


@of_patient("set-up")
def delete_contact(request: Any, patient: Patient, contact_id: int) -> HttpResponse:
    row = get_object_or_404(patient.contacts, pk=contact_id)
    if row.staff and people.is_kept_by_group(row):
        if access.manages(request.user, row.staff.group):
            return redirect("group-member-remove", row.staff.group_id, row.staff_id)
        messages.warning(request, people.ON_THE_STAFF)
        return redirect(SETUP, patient.pk)
    consequence = "They will get no more alerts, and any step that names them is dropped."
    if patient.contacts.count() == 1:
        consequence = "This is the only contact. Without them, nobody is told of a seizure."
    delete = partial(staffing.delete_contacts, request.user, [row])
    return confirm_deletion(request, patient, row, f"the contact {row}", consequence, SETUP, delete)


@of_patient("set-up")
def delete_place(request: Any, patient: Patient, place_id: int) -> HttpResponse:
    row = get_object_or_404(patient.places, pk=place_id)
    names = ", ".join(row.plans.values_list("name", flat=True))
    consequence = f"Its plans go with it: {names}." if names else "No plan uses it."
    return confirm_deletion(request, patient, row, f"the place {row}", consequence, SETUP)


@of_patient("set-up")
def delete_plan(request: Any, patient: Patient, plan_id: int) -> HttpResponse:
    row = get_object_or_404(patient.plans, pk=plan_id)
    consequence = "When no other plan fits, Ictal writes to everyone and calls each in turn."
    return confirm_deletion(request, patient, row, f"the plan {row}", consequence, SETUP)


def _results(contact: Contact, tests: list[Delivery]) -> list[tuple[Delivery, str]]:
    """What became of a contact's last tests. One to an earlier address says nothing of this one."""
    addresses, now = contact.addresses, timezone.now()
    own = [
        test
        for test in tests
        if test.contact_id == contact.pk and addresses.get(test.channel) == test.address
    ]
    newest = max((test.alert_id for test in own), default=None)
    return [(test, reach.describe(test, now)) for test in own if test.alert_id == newest]


def _save(request: Any, form: Any) -> HttpResponse:
    row = form.save()
    changed(request, f"saved {audit.name_of(row)}", f"Saved: {row}.", form.old)
    return redirect(bookmark.address(request) or reverse(SETUP, args=[request.patient.pk]))
