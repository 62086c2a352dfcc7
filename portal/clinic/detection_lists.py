"""The admin pages for background jobs, detections and setting changes."""

from datetime import datetime
from typing import Any, ClassVar

from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import redirect
from django.urls import reverse
from django.utils.html import format_html

from biosignals import BadInput
from detection.jobs import what_if
from detection.models import Detection, Episode, Job, SettingChange
from detection.tuning.changes import warnings
from patients import audit
from patients.admin_base import PatientListFilter, local_time
from portal.clinic.detectors import DetectionPages
from portal.clinic.navigation import patient_url


def _event_url(patient_id: int, episode_id: int | None, onset: datetime, end: datetime) -> str:
    """The address of an event's episode or, if it has none, of the stored signals around it."""
    if episode_id:
        return reverse("admin:detection_episode_change", args=[episode_id])
    return patient_url("signals", patient_id, *(max(0, int(at.timestamp())) for at in (onset, end)))


class PatientList(DetectionPages):
    list_filter: ClassVar[Any] = [("patient", PatientListFilter)]
    list_select_related = ["patient"]


@admin.register(Job)
class JobAdmin(PatientList):
    list_display = ["__str__", "patient", "started", "state", "summary"]

    def started(self, job: Job) -> str:
        return local_time(job.patient, job.created_at)

    @admin.display(description="outcome")
    def summary(self, job: Job) -> str:
        return job.result.get("summary") or job.error or f"{job.progress:.0%}"

    def change_view(self, request: HttpRequest, object_id: str, *args: Any, **kwargs: Any) -> Any:
        job = self.row_or_404(request, object_id)
        if request.method == "POST":
            return self._apply(request, job)
        changes = []
        for change in job.result.get("changes", []):
            onset, end = (datetime.fromisoformat(change[key]) for key in ("onset", "end"))
            url = _event_url(job.patient_id, change["episode"], onset, end)
            if change.get("upload") and not change["episode"]:
                url = reverse("admin:detection_upload_change", args=[change["upload"]])
            changes.append(
                change | {"what": what_if.CHANGES[change["change"]], "at": onset, "url": url}
            )
        found = Episode.objects.filter(pk__in=job.result.get("episodes", [])).order_by("onset")
        episodes = [(e, _event_url(e.patient_id, e.pk, e.onset, e.end)) for e in found]
        title = f"{job.get_kind_display()} for {job.patient.name}"
        shown = {"job": job, "patient": job.patient, "changes": changes, "episodes": episodes}
        shown["upload"] = job.patient.uploads.filter(pk=job.arguments.get("upload")).values("pk")
        if change := job.result.get("change"):
            shown["if_applied"] = warnings(job.patient_id, change)
        response = self.page(request, "job", title=title, **shown)
        if not job.finished:
            response["Refresh"] = "2"
        return response

    def _apply(self, request: HttpRequest, job: Job) -> Any:
        try:
            what_if.apply(job, request.user)
            audit.record(request.user, job.patient_id, "change", f"applied {job}")
            messages.success(request, "The change is live.")
        except BadInput as error:
            messages.error(request, f"Not done: {error}.")
        return redirect(patient_url("change", job.patient_id))


@admin.register(Detection)
class DetectionAdmin(PatientList):
    list_display = ["began", "patient", "detector", "model", "silent", "drill", "reason"]
    list_display_links = None
    list_filter = [("patient", PatientListFilter), "silent", "drill"]
    list_select_related = ["patient", "model"]
    search_fields = ["=detector"]
    show_full_result_count = False

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return super().get_queryset(request).defer("model__data")

    @admin.display(ordering="onset")
    def began(self, row: Detection) -> str:
        url = _event_url(row.patient_id, row.episode_id, row.onset, row.end)
        return format_html('<a href="{}">{}</a>', url, local_time(row.patient, row.onset))


@admin.register(SettingChange)
class SettingChangeAdmin(PatientList):
    list_display = ["when", "patient", "user", "change"]
    list_display_links = None
    list_select_related = ["patient", "user"]

    @admin.display(ordering="at")
    def when(self, row: SettingChange) -> str:
        return local_time(row.patient, row.at)

    def change(self, row: SettingChange) -> str:
        return str(row)
