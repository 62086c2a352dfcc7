"""One episode's page."""

from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect

from detection.episodes import clips, reviews
from detection.models import Clip, Episode
from patients.models import Patient
from portal import ending
from portal.diary.forms import NotesForm
from portal.family import gauges
from portal.family.forms import VerdictForm
from portal.family.views.base import changed, of_patient, page
from portal.review_forms import DoseForm


@of_patient("history")
def episode(request: Any, patient: Patient, episode_id: int) -> HttpResponse:
    shown = get_object_or_404(patient.episodes, pk=episode_id)
    sent = {request.POST.get("form"): request.POST}
    verdict, notes = VerdictForm(sent.get("verdict")), NotesForm(sent.get("notes"), shown)
    dose = DoseForm(shown, sent.get("dose"))
    if "end" in sent:
        if ending.end_as_false_alarm(shown, request.user):
            changed(request, f"ended the alert of episode {shown.pk}", "The alert has ended.")
        else:
            messages.info(request, "That alert was already over.")
    elif verdict.is_valid():
        review = verdict.record(shown, request.user)
        changed(request, f"reviewed episode {shown.pk}", "Thank you. Your answer is saved.")
        if shown.status != review.verdict:
            messages.warning(request, "A doctor has judged it otherwise, and that stands.")
    elif notes.is_valid():
        Episode.objects.filter(pk=shown.pk).update(**notes.cleaned_data)
        changed(request, f"notes on episode {shown.pk}", "The notes are saved.")
    elif dose.is_valid():
        dose.instance.recorded_by = request.user
        dose.save()
        changed(request, f"rescue dose on episode {shown.pk}", "The dose is saved.")
    else:
        return _episode_page(request, shown, verdict=verdict, notes=notes, dose=dose)
    return redirect("family-episode", patient.pk, shown.pk)


def _episode_page(request: Any, shown: Episode, **forms: Any) -> HttpResponse:
    context: dict[str, Any] = {"episode": shown, "causes": reviews.USUAL_CAUSES, **forms}
    context |= ending.context(shown, request.user)
    context["reviews"] = shown.reviews.select_related("user")
    if clip := Clip.objects.filter(episode=shown).first():
        scale = gauges.WIDTH / (clip.end - clip.start).total_seconds()
        left = (shown.onset - clip.start).total_seconds() * scale
        context["clip"] = clip
        context["band"] = f"M{left:.1f} 0v{gauges.HEIGHT}h{max(shown.seconds * scale, 1):.1f}V0z"
        context["lines"] = [
            line
            for signals in clips.signals_of(clip).values()
            for line in gauges.lines(signals, clip.start, clip.end)
        ]
    return page(request, "episode", **context)
