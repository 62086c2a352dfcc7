"""One episode's page."""

from typing import Any

from django.contrib import messages
from django.core.exceptions import PermissionDenied
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect

from core.transactions import brief_transaction
from detection.episodes import clips, diary, reviews
from detection.models import Clip, Episode
from patients import access, edits, rows
from patients.models import Patient
from portal import corrections, ending
from portal.diary.forms import NotesForm
from portal.family import gauges
from portal.family.forms import VerdictForm
from portal.family.views.base import changed, of_patient, page


@of_patient("history", carers=True)
def episode(request: Any, patient: Patient, episode_id: int) -> HttpResponse:
    shown = get_object_or_404(patient.episodes, pk=episode_id)
    doing = request.POST.get("form", "")
    if request.is_carer and doing == "verdict":
        raise PermissionDenied(access.NOT_FOR_CARERS)
    verdict = VerdictForm(request.POST if doing == "verdict" else None)
    if doing == "end":
        if ending.end_as_false_alarm(shown, request.user):
            changed(request, f"ended the alert of episode {shown.pk}", "The alert has ended.")
        else:
            messages.info(request, "That alert was already over.")
    elif verdict.is_valid():
        review = verdict.record(shown, request.user)
        thanks = "Thank you. Your answer is saved."
        changed(request, f"reviewed episode {shown.pk}", thanks, review.replaced)
        if shown.status != review.verdict:
            messages.warning(request, "A doctor has judged it otherwise, and that stands.")
    elif doing.startswith("take-back-"):
        messages.info(request, corrections.take_back(shown, request.user, doing))
    elif doing in ("notes", "dose") or doing.startswith("remove-"):
        if refused := _save_details(request, shown, doing):
            return _episode_page(request, shown, verdict=verdict, refused=True, **refused)
    else:
        notes, doses = NotesForm(None, shown), corrections.Doses(shown)
        return _episode_page(request, shown, verdict=verdict, notes=notes, doses=doses)
    return redirect("family-episode", patient.pk, shown.pk)


def _save_details(request: Any, shown: Episode, doing: str) -> dict[str, Any]:
    """Save the notes and the doses, which share a form. If one is refused, return both forms."""
    # Saving the notes locks the episodes, which a frozen process must not keep from detection.
    with brief_transaction(), rows.editing(shown.patient_id):
        shown.refresh_from_db()
        has_notes = doing == "notes" or edits.SHOWN in request.POST
        notes = NotesForm(request.POST if has_notes else None, shown)
        doses = corrections.Doses(shown, request.POST, doing)
        if notes.errors or not doses.is_valid():
            return {"notes": notes, "doses": doses}
        if notes.edited and (old := diary.correct(shown, request.user, notes.edits())):
            changed(request, f"notes on episode {shown.pk}", "The notes are saved.", old)
        elif doing == "notes":
            messages.info(request, "Saved.")
        for news in doses.save(request.user):
            messages.info(request, news)
    return {}


def _episode_page(request: Any, shown: Episode, **forms: Any) -> HttpResponse:
    context: dict[str, Any] = {"episode": shown, "causes": reviews.USUAL_CAUSES, **forms}
    context |= ending.context(shown, request.user)
    context["reviews"] = shown.reviews.select_related("user")
    context["removable"] = reviews.removable(shown, request.user, context["reviews"])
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
