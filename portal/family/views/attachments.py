"""Adding, playing, lining up and deleting an episode's videos and photos."""

from datetime import timedelta
from typing import Any

from django import forms
from django.core.exceptions import BadRequest
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.urls import reverse
from django.views.decorators.csrf import csrf_exempt, csrf_protect
from django.views.decorators.http import require_POST, require_safe

from biosignals import BadInput
from detection.attachments import transfers
from detection.episodes.reviews import LONGEST
from detection.models import Attachment, Episode
from patients.access import name_of
from patients.models import Patient
from portal.family.views.base import changed, confirm_deletion, of_patient


class LineUpForm(forms.Form):
    onset_at = forms.FloatField(
        min_value=-LONGEST.total_seconds(), max_value=LONGEST.total_seconds()
    )


# The token is in the body, so it is checked only once the sender and the size have been.
@csrf_exempt
@of_patient("history")
@require_POST
def add(request: Any, patient: Patient, episode_id: int) -> HttpResponse:
    episode = get_object_or_404(patient.episodes, pk=episode_id)
    back = reverse("family-episode", args=[patient.pk, episode.pk])
    try:
        with transfers.receiving(request):
            return _store(request, episode, back)
    except BadInput as error:
        return transfers.outcome(request, back, error)


@csrf_protect
def _store(request: Any, episode: Episode, back: str) -> HttpResponse:
    transfers.store(request, episode, request.user, name_of(request.user))
    return transfers.outcome(request, back)


@of_patient("video or photo")
def content(request: Any, patient: Patient, attachment_id: int) -> Any:
    to_player = "download" not in request.GET
    return require_safe(transfers.send)(request, _find(patient, attachment_id), to_player)


@of_patient("video or photo")
def preview(request: Any, patient: Patient, attachment_id: int) -> HttpResponse:
    return require_safe(transfers.send_preview)(request, _find(patient, attachment_id))


@of_patient("history")
@require_POST
def line_up(request: Any, patient: Patient, attachment_id: int) -> HttpResponse:
    video, form = _find(patient, attachment_id), LineUpForm(request.POST)
    if not form.is_valid():
        raise BadRequest("Give the second of the video at which the onset is seen.")
    starts_at = video.episode.onset - timedelta(seconds=form.cleaned_data["onset_at"])
    Attachment.objects.filter(pk=video.pk).update(starts_at=starts_at)
    changed(request, f"attachment {video.pk} lined up", old={"starts_at": video.starts_at})
    return HttpResponse(status=204)


@of_patient("history")
def delete(request: Any, patient: Patient, attachment_id: int) -> HttpResponse:
    shown = _find(patient, attachment_id)
    title = f"this {'video' if shown.is_video else 'photo'}"
    consequence = "It cannot be brought back. Backups that were made earlier still hold it."
    return confirm_deletion(request, patient, shown, title, consequence, "family-history")


def _find(patient: Patient, attachment_id: int) -> Attachment:
    return get_object_or_404(Attachment, episode__patient=patient, pk=attachment_id)
