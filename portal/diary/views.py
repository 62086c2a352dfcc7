"""Adding to the diary, and deleting from it."""

from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect

from detection.episodes import reviews
from detection.models import Episode
from patients.models import Patient
from portal.diary.forms import DiaryForm
from portal.family.views.base import changed, confirm_deletion, of_patient, render_page
from portal.pages import posted


@of_patient("diary")
def diary(request: Any, patient: Patient) -> HttpResponse:
    form = DiaryForm(posted(request))
    if not (entry := form.record(patient, request.user)):
        return render_page(request, "diary/entry.html", form=form)
    known = "Ictal had recorded this one, so your entry was added to it."
    message = "Added to the diary." if entry.source == Episode.Source.DIARY else known
    changed(request, f"diary entry, episode {entry.pk}", message)
    return redirect("family-episode", patient.pk, entry.pk)


@of_patient("history")
def delete(request: Any, patient: Patient, episode_id: int) -> HttpResponse:
    entry = get_object_or_404(patient.episodes, pk=episode_id, source=Episode.Source.DIARY)
    if reason := reviews.why_undeletable(entry, request.user):
        messages.warning(request, reason)
        return redirect("family-episode", patient.pk, entry.pk)
    title = f"the diary entry of {patient.local(entry.onset):%d %b %Y, %H:%M}"
    consequence = "Its notes, reviews, rescue doses and signals go with it."
    return confirm_deletion(request, patient, entry, title, consequence, "family-history")
