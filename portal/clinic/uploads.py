"""The admin pages for uploaded recordings, on which one is dated and its seizures are marked."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from unfold.widgets import UnfoldAdminTextInputWidget

from biosignals import BadInput
from detection.jobs import dating, marks
from detection.models import Episode, Upload
from patients import audit
from patients.admin_base import local_time
from patients.edits import SavesEdits
from portal.clinic.detection_lists import PatientList
from portal.clinic.detector_forms import start_field


class _OffsetField(forms.CharField):
    widget = UnfoldAdminTextInputWidget

    def clean(self, value: Any) -> float:
        try:
            return marks.seconds_of(super().clean(value))
        except BadInput as error:
            raise forms.ValidationError(f"{str(error).capitalize()}.") from None


class MarkForm(forms.Form):
    onset = _OffsetField(help_text="From the start of the recording, as in 95 or 1:35.")
    end = _OffsetField()


class DateForm(SavesEdits, forms.Form):
    started_at = start_field(help_text="On the patient's clock.")


@admin.register(Upload)
class UploadAdmin(PatientList):
    list_display = ["name", "patient", "began", "minutes", "holds"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return super().get_queryset(request).defer("content")

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return self.has_view_permission(request)

    def get_deleted_objects(self, objs: Any, request: HttpRequest) -> Any:
        # An upload's episodes go with it. Django would refuse, as nobody may delete an episode.
        episodes = Episode.objects.filter(upload__in=objs).count()
        counts = {"uploaded recordings": len(objs), "episodes, with their clips": episodes}
        return [str(upload) for upload in objs], counts, set(), []

    def change_view(self, request: HttpRequest, object_id: str, *args: Any, **kwargs: Any) -> Any:
        upload = self.row_or_404(request, object_id)
        sent = {request.POST.get("form"): request.POST}
        mark = MarkForm(sent.get("mark"))
        known = {"started_at": upload.started_at} if upload.dated else {}
        date = DateForm(sent.get("date"), initial=known)
        for form, save in ((mark, _mark), (date, _date)):
            try:
                if form.is_valid():
                    return save(request, upload, **form.cleaned_data)
            except BadInput as error:
                form.add_error(None, f"Not done: {error}.")
        episodes = [
            (each, (each.onset - upload.started_at).total_seconds())
            for each in upload.episodes.order_by("onset")
        ]
        shown = {"upload": upload, "episodes": episodes, "mark": mark, "date": date}
        return self.page(request, "recording", title=upload.name, patient=upload.patient, **shown)

    def began(self, upload: Upload) -> str:
        if not upload.seconds:
            return "not read yet"
        return local_time(upload.patient, upload.started_at) if upload.dated else "no date"

    def minutes(self, upload: Upload) -> str:
        return f"{(upload.seconds or 0) / 60:.1f}"

    def holds(self, upload: Upload) -> str:
        return ", ".join(upload.signals)


def _mark(request: HttpRequest, upload: Upload, onset: float, end: float) -> HttpResponse:
    job = marks.start(upload, request.user, onset, end)
    audit.record(
        request.user, upload.patient_id, "change", f"uploaded recording {upload.pk}: {job}"
    )
    return redirect("admin:detection_job_change", job.pk)


def _date(request: HttpRequest, upload: Upload, started_at: Any) -> HttpResponse:
    old = {"started_at": dating.set_start(upload, started_at)}
    subject = f"uploaded recording {upload.pk}: dated"
    audit.record(request.user, upload.patient_id, "change", subject, old)
    messages.success(request, f"It now begins on {timezone.localtime(started_at):%d %b %Y}.")
    return redirect(request.path)
