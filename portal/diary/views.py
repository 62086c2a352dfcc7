"""Adding to the diary, correcting it, and deleting from it."""

from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse

from core.locks import Part, patient_lock
from detection.episodes import reviews
from detection.models import DayNote, Episode
from patients import access
from patients.models import Patient
from portal import history
from portal.diary.forms import CorrectionForm, DayNoteForm, DiaryForm
from portal.family.views.base import changed, confirm_deletion, editing, of_patient, render_page
from portal.pages import posted
from portal.templatetags.formatting import began


@of_patient("diary", carers=True)
def diary(request: Any, patient: Patient) -> HttpResponse:
    form = DiaryForm(posted(request))
    if not (recorded := form.record(patient, request.user)):
        return render_page(request, "diary/entry.html", form=form)
    entry, is_new = recorded
    changed(request, f"diary entry, episode {entry.pk}", _outcome(entry, is_new))
    if form.ended_just_now:
        messages.info(request, "It would have ended in the future, so it is saved as ending now.")
    if entry.status != Episode.Status.CONFIRMED:
        messages.warning(request, "A doctor has judged it otherwise, and that stands.")
    return redirect("family-episode", patient.pk, entry.pk)


def _outcome(entry: Episode, is_new: bool) -> str:
    if is_new:
        return "Added to the diary."
    if entry.source == Episode.Source.DIARY:
        return "The diary had this one, so it counts once. If there were more, correct its count."
    return "Ictal had recorded this one, so your entry was added to it."


@of_patient("history", carers=True)
def correct(request: Any, patient: Patient, episode_id: int) -> HttpResponse:
    with patient_lock(patient.pk, Part.EPISODES):
        entry = get_object_or_404(patient.episodes, pk=episode_id, source=Episode.Source.DIARY)
        access.require_own_entry(request.user, patient.pk, entry.raised_by_id)
        form = CorrectionForm(posted(request), entry)
        old = form.correct(request.user)
    if old is None:
        return render_page(request, "diary/correct.html", form=form, episode=entry)
    changed(request, f"corrected diary entry, episode {entry.pk}", "The entry is corrected.", old)
    return redirect("family-episode", patient.pk, entry.pk)


@of_patient("history")
def delete(request: Any, patient: Patient, episode_id: int) -> HttpResponse:
    entry = get_object_or_404(patient.episodes, pk=episode_id, source=Episode.Source.DIARY)
    if reason := reviews.why_undeletable(entry, request.user):
        messages.warning(request, reason)
        return redirect("family-episode", patient.pk, entry.pk)
    title = f"the diary entry of {began(entry)}"
    consequence = "Its notes, reviews, rescue doses, videos and signals go with it."
    return confirm_deletion(request, patient, entry, title, consequence, "family-history")


@of_patient("diary", carers=True)
@editing
def day_note(request: Any, patient: Patient, note_id: int | None = None) -> HttpResponse:
    new = DayNote(patient=patient, day=history.today(patient), recorded_by=request.user)
    note = new if note_id is None else get_object_or_404(patient.day_notes, pk=note_id)
    if request.method == "POST":
        access.require_own_entry(request.user, patient.pk, note.recorded_by_id)
    form = DayNoteForm(posted(request), instance=note)
    if not form.is_valid():
        return render_page(request, "diary/day.html", form=form, note=note)
    form.save()
    changed(request, f"day note {note.pk}", f"Noted for {note.day:%d %b}: {note}.", form.old)
    return redirect(f"{reverse('family-history', args=[patient.pk])}?month={note.day:%Y-%m}")


@of_patient("diary")
def delete_day_note(request: Any, patient: Patient, note_id: int) -> HttpResponse:
    note = get_object_or_404(patient.day_notes, pk=note_id)
    title = f"the note of {note.day:%d %b %Y}"
    return confirm_deletion(request, patient, note, title, f"It says: {note}.", "family-history")
