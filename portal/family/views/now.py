"""The "Now" page: whether the patient is being watched, and its buttons."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from django.views.decorators.gzip import gzip_page
from django.views.decorators.http import require_POST, require_safe

from biosignals import BadInput
from detection.episodes import lifecycle
from detection.tuning import resting
from devices.models import Device
from patients import away, liveness, monitoring, pauses
from patients.models import Fault, Patient
from patients.protection import State
from portal.double_taps import repeatable
from portal.family import gauges, overview
from portal.family.forms import AwayForm, QuickPauseForm
from portal.family.views.base import changed, of_patient, page
from portal.pages import posted


@of_patient("now", carers=True)
@require_safe
@gzip_page
def now(request: Any, patient: Patient) -> HttpResponse:
    shown = overview.of(Patient.objects.filter(pk=patient.pk), request)
    (tile,) = shown.tiles
    levels, at = dict(patient.resting_levels.values_list("signal", "level")), timezone.now()
    worn = patient.devices.filter(drill=False, revoked_at=None)
    emergencies = [each for each in shown.open_alerts if each.is_emergency]
    present = [fault for fault in tile.status.faults if not fault.clear_since]
    return page(
        request,
        "now",
        open_alerts=shown.open_alerts,
        cards=shown.cards,
        duties=shown.duties,
        emergency=bool(emergencies),
        only_falls=all(each.is_fall for each in emergencies),
        tile=tile,
        is_unfinished=tile.status.state == State.UNPROTECTED and _is_unfinished(patient, worn),
        faults=[fault for fault in present if fault.detail not in tile.reason],
        cures=[] if tile.status.away else list(dict.fromkeys(fault.cure for fault in present)),
        gaps=monitoring.long_gaps(patient.pk, at - timedelta(days=1), at),
        devices=[
            (device, gauges.recent(device, levels, at)) for device in worn if not patient.diary_only
        ],
    )


def _is_unfinished(patient: Patient, worn: Iterable[Device]) -> bool:
    has_somebody = patient.contacts.exists() or patient.sirens.exists()
    return not (has_somebody and any(device.last_seen for device in worn))


@repeatable
@of_patient("now", carers=True)
@require_POST
def call_for_help(request: Any, patient: Patient) -> HttpResponse:
    episode = lifecycle.call_for_help(patient, request.user)
    changed(request, f"called for help, episode {episode.pk}")
    blocked = patient.faults.filter(kind__in=Fault.SENDING_KINDS, clear_since=None, closed_at=None)
    blocked = blocked.exclude(kind=Fault.Kind.NO_DUTY)  # Everyone is rung then.
    if "watchdog" in liveness.stopped() or blocked.exists() or not patient.contacts.exists():
        messages.error(request, "Ictal may not reach anyone right now. Phone for help yourself.")
    else:
        messages.info(request, "Your call for help is recorded. See above who is reached.")
    return redirect("family-now", patient.pk)


@of_patient("now")
def pause(request: Any, patient: Patient) -> HttpResponse:
    form = QuickPauseForm(posted(request))
    if not form.is_valid():
        return page(request, "pause", form=form)
    begun = form.begin(patient, request.user)
    changed(request, f"paused for {form.cleaned_data['minutes']} minutes. {begun.silences}")
    return redirect("family-now", patient.pk)


@of_patient("now")
@require_POST
def resume(request: Any, patient: Patient) -> HttpResponse:
    changed(request, "ended the pause", "The pause has ended.", pauses.end(patient))
    return redirect("family-now", patient.pk)


@of_patient("now")
def leave(request: Any, patient: Patient) -> HttpResponse:
    form = AwayForm(posted(request), patient)
    if not form.is_valid():
        return page(request, "away", form=form)
    changed(request, str(form.begin(request.user)))
    return redirect("family-now", patient.pk)


@of_patient("now")
@require_POST
def come_back(request: Any, patient: Patient) -> HttpResponse:
    changed(request, "ended the time away", "Fault notices are on again.", away.end(patient))
    return redirect("family-now", patient.pk)


@of_patient("now")
@require_POST
def learn(request: Any, patient: Patient) -> HttpResponse:
    try:
        resting.learn(patient.pk)
    except BadInput as error:
        messages.warning(request, f"Not learned, because {error}")
    else:
        changed(request, "learned resting levels", "Learned. Each gauge marks its resting level.")
    return redirect("family-now", patient.pk)
