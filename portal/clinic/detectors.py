"""The admin pages for a patient's detectors: settings, models, resting levels and uploads."""

from typing import Any

from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.template.response import TemplateResponse
from django.urls import URLPattern
from django.views.decorators.http import require_POST

from biosignals import BadInput
from biosignals.detectors import detector_classes
from detection.jobs import proposals, training, uploads, what_if
from detection.models import Job, PatientDetectors
from detection.tuning import changes, resting
from detection.tuning.setups import Choices, Mode, choices_of
from patients import audit
from patients.admin_base import PatientScopedAdmin, ReadOnly
from patients.models import Patient
from portal.clinic import stored_signals
from portal.clinic.detector_forms import RecordingForm, SettingForm
from portal.clinic.navigation import patient_url

_RECENT = 8


class DetectionPages(ReadOnly, PatientScopedAdmin):
    """An admin with pages of its own, whose templates are in ``admin/detection/``."""

    def page(self, request: HttpRequest, template: str, /, **context: Any) -> TemplateResponse:
        # With `opts`, the header would show the model's name in place of the page's title.
        return super().page(request, f"detection/{template}", opts=None, **context)


@admin.register(PatientDetectors)
class PatientDetectorsAdmin(DetectionPages):
    patient_path = "pk"
    list_display = ["name", "alerting", "silent"]
    search_fields = ["name"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return super().get_queryset(request).prefetch_related("detector_settings")

    def alerting(self, patient: Patient) -> str:
        return _in_mode(patient, Mode.ALERT)

    @admin.display(description="Running silently")
    def silent(self, patient: Patient) -> str:
        return _in_mode(patient, Mode.SILENT)

    def get_urls(self) -> list[URLPattern]:
        views: dict[str, tuple[str, Any]] = {
            "setting": ("detector/<slug:name>/", self.setting_view),
            "model": ("model/<int:model_id>/", require_POST(self.model_view)),
            "learn": ("learn/", require_POST(self.learn_view)),
            "upload": ("upload/", self.upload_view),
            "signals": ("signals/<int:onset>/<int:end>/", self.signals_view),
        }
        own = [
            self.route(f"<int:object_id>/{pattern}", view, name)
            for name, (pattern, view) in views.items()
        ]
        return own + super().get_urls()

    def change_view(self, request: HttpRequest, object_id: str, *args: Any, **kwargs: Any) -> Any:
        patient = self.row_or_404(request, object_id)
        choices, modes = choices_of(patient.pk), list(Mode.values)
        sent = changes.signals_sent(patient.pk)
        detectors = [
            _overview(choices, name, sent)
            for name in sorted(detector_classes(), key=lambda name: modes.index(choices.mode(name)))
        ]
        return self.page(
            request,
            "detectors",
            title=f"Detectors of {patient.name}",
            patient=patient,
            detectors=detectors,
            warnings=changes.warnings(patient.pk),
            jobs=patient.jobs.all()[:_RECENT],
            changes=patient.setting_changes.select_related("user")[:_RECENT],
        )

    def setting_view(self, request: HttpRequest, object_id: int, name: str) -> HttpResponse:
        patient = self.row_or_404(request, object_id)
        if name not in detector_classes():
            raise Http404
        choices, action = choices_of(patient.pk), request.POST.get("action")
        form = SettingForm(name, choices, request.POST if action in ("save", "try") else None)
        if request.method == "POST" and not form.errors:
            try:
                return _audit_and_redirect(request, patient, name, _act(request, patient, form))
            except BadInput as error:
                messages.error(request, _not_done(error))
        return self.page(
            request,
            "setting",
            title=f"{name} for {patient.name}",
            patient=patient,
            detector=_overview(choices, name, changes.signals_sent(patient.pk)),
            form=form,
            warnings=changes.warnings(patient.pk),
            models=patient.trained_models.filter(detector=name)[:20],
        )

    def model_view(self, request: HttpRequest, object_id: int, model_id: int) -> HttpResponse:
        patient = self.row_or_404(request, object_id)
        model, job = get_object_or_404(patient.trained_models, pk=model_id), None
        try:
            match request.POST.get("action"):
                case "try":
                    job = what_if.start(patient.pk, model.detector, request.user, model=model)
                case "live":
                    changes.make_live(model, request.user)
                    messages.success(request, f"{model} is live, and raises alerts.")
                case "retire":
                    changes.retire(model, request.user)
                    messages.success(request, f"{model} no longer runs.")
        except BadInput as error:
            messages.error(request, _not_done(error))
        return _audit_and_redirect(request, patient, model.detector, job)

    def learn_view(self, request: HttpRequest, object_id: int) -> HttpResponse:
        patient = self.row_or_404(request, object_id)
        try:
            levels = resting.learn(patient.pk)
            audit.record(request.user, patient.pk, "change", "resting levels")
            messages.success(request, f"Learned: {', '.join(map(str, levels))}.")
        except BadInput as error:
            messages.error(request, f"Nothing was learned: {error}")
        return redirect(patient_url("change", patient.pk))

    def upload_view(self, request: HttpRequest, object_id: int) -> HttpResponse:
        patient = self.row_or_404(request, object_id)
        posted = request.method == "POST"
        form = RecordingForm(request.POST, request.FILES) if posted else RecordingForm()
        if form.is_valid():
            try:
                job = uploads.add(patient.pk, request.user, **form.cleaned_data)
                return _audit_and_redirect(request, patient, "uploaded recordings", job)
            except BadInput as error:
                form.add_error(None, _not_done(error))
        title = f"Upload a recording of {patient.name}"
        return self.page(request, "upload", title=title, patient=patient, form=form)

    def signals_view(self, request: HttpRequest, object_id: int, onset: int, end: int) -> Any:
        patient = self.row_or_404(request, object_id)
        shown = stored_signals.around(patient.pk, onset, end)
        return self.page(
            request,
            "signals",
            title=f"Signals of {patient.name}",
            patient=patient,
            **shown,
        )


def _act(request: HttpRequest, patient: Patient, form: SettingForm) -> Job | None:
    """Do what a button on a detector's page asks, and return any job that it starts."""
    name, user = form.name, request.user
    match request.POST.get("action"):
        case "save":
            changes.change(patient.pk, name, user, form.cleaned_data["mode"], form.parameters)
            messages.success(request, f"Saved {name}.")
        case "try":
            mode, days = form.cleaned_data["mode"], form.cleaned_data["days"] or what_if.DAYS
            return what_if.start(patient.pk, name, user, mode, form.parameters, days=days)
        case "train":
            return training.start(patient.pk, name, user)
        case "propose":
            return proposals.start(patient.pk, name, user)
        case "model":
            if not (files := request.FILES.getlist("file")):
                raise BadInput("choose a model file first")
            model = changes.add_model_file(patient.pk, files[0], user)
            messages.success(request, f"Added {model}. It runs silently until it is made live.")
    return None


def _audit_and_redirect(
    request: HttpRequest, patient: Patient, subject: str, job: Job | None
) -> HttpResponse:
    audit.record(request.user, patient.pk, "change", f"{subject}: {job or 'settings'}")
    if job:
        return redirect("admin:detection_job_change", job.pk)
    return redirect(patient_url("setting", patient.pk, subject))


def _overview(choices: Choices, name: str, sent: set[str]) -> dict[str, Any]:
    return {
        "kind": detector_classes()[name],
        "name": name,
        "mode": Mode(choices.mode(name)),
        "changed": choices.parameters.get(name, {}),
        "on_trial": name in choices.trials,
        "obstacle": choices.obstacle(name, sent or None),
        "adaptable": name == proposals.ADAPTABLE,
    }


def _in_mode(patient: Patient, mode: str) -> str:
    choices = Choices({row.detector: row.mode for row in patient.detector_settings.all()})
    return ", ".join(name for name in detector_classes() if choices.mode(name) == mode) or "none"


def _not_done(error: BadInput) -> str:
    return f"Not done: {error}."
