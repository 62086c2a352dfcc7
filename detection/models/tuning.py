"""What makes detection a patient's own: settings, resting levels and trained models."""

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import models
from django.utils import timezone

from biosignals import BadInput, make_detector
from biosignals.units import SIGNALS
from patients.models import Patient


class PatientDetectors(Patient):
    """A patient, as the admin's entry to their detectors."""

    class Meta:
        proxy = True
        verbose_name = "patient's detectors"
        verbose_name_plural = "detectors"


class DetectorSetting(models.Model):
    """How one detector runs for one patient. Without a row it runs as the defaults say."""

    class Mode(models.TextChoices):
        ALERT = "alert", "Alerts"
        SILENT = "silent", "Runs silently"
        OFF = "off", "Off"

    patient = models.ForeignKey(
        "patients.Patient", models.CASCADE, related_name="detector_settings", db_index=False
    )
    detector = models.CharField(max_length=50)
    mode = models.CharField(max_length=10, choices=Mode, default=Mode.SILENT)
    parameters = models.JSONField(
        default=dict, blank=True, help_text="Those that differ from the detector's defaults."
    )

    class Meta:
        ordering = ["patient_id", "detector"]
        constraints = [
            models.UniqueConstraint(fields=["patient", "detector"], name="one_setting_a_detector")
        ]

    def __str__(self) -> str:
        return f"{self.detector}: {self.get_mode_display().lower()}"

    def clean(self) -> None:
        if not isinstance(self.parameters, dict):
            raise ValidationError("Parameters must be an object of names and values.")
        try:
            make_detector(self.detector, self.parameters)
        except BadInput as error:
            raise ValidationError(str(error)) from None


class SettingChange(models.Model):
    """Who changed a detector's mode, parameters or model, and from what to what."""

    patient = models.ForeignKey("patients.Patient", models.CASCADE, related_name="setting_changes")
    user = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    detector = models.CharField(max_length=50)
    before = models.JSONField()
    after = models.JSONField()
    at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ["-at", "-id"]

    def __str__(self) -> str:
        changed = (
            f"{key} from {self.before.get(key, 'none')} to {self.after.get(key, 'none')}"
            for key in self.before | self.after
            if self.before.get(key) != self.after.get(key)
        )
        return f"{self.detector}: {', '.join(changed)}"


class RestingLevel(models.Model):
    """A signal's level while the wearer was calm, in its default unit."""

    patient = models.ForeignKey(
        "patients.Patient", models.CASCADE, related_name="resting_levels", db_index=False
    )
    signal = models.CharField(max_length=20)
    level = models.FloatField()
    learned_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ["patient_id", "signal"]
        constraints = [
            models.UniqueConstraint(fields=["patient", "signal"], name="one_level_a_signal")
        ]

    def __str__(self) -> str:
        kind = SIGNALS.get(self.signal)
        return f"{kind.title} {self.level:.4g} {kind.unit}" if kind else self.signal


class TrainedModel(models.Model):
    """A detector's coefficients for one patient, as plain data that never changes."""

    class State(models.TextChoices):
        TRIAL = "trial", "Running silently"
        LIVE = "live", "Live"
        RETIRED = "retired", "Retired"

    patient = models.ForeignKey("patients.Patient", models.CASCADE, related_name="trained_models")
    detector = models.CharField(max_length=50)
    data = models.JSONField()
    state = models.CharField(max_length=10, choices=State, default=State.TRIAL)
    origin = models.CharField(max_length=300, blank=True, help_text="What it was made from.")
    trained_on = models.JSONField(default=list, blank=True, help_text="Episode ids.")
    created_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    created_at = models.DateTimeField(default=timezone.now)
    made_live_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["-id"]
        constraints = [
            models.UniqueConstraint(
                fields=["patient", "detector", "state"],
                condition=~models.Q(state="retired"),
                name="one_live_and_one_trial_model",
            )
        ]

    def __str__(self) -> str:
        return f"{self.detector} model {self.pk}"
