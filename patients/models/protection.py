"""What decides whether a patient is being watched."""

from django.conf import settings
from django.db import models
from django.utils import timezone

from patients.models.patient import Patient


class Fault(models.Model):
    """Something that weakens a patient's protection, from when it began until it was fixed."""

    class Kind(models.TextChoices):
        NO_DATA = "no_data", "No data"
        NOT_WORN = "not_worn", "Not worn"
        LOW_BATTERY = "low_battery", "Low battery"
        SENSOR_STUCK = "sensor_stuck", "Unreliable sensor"
        SENSOR_MISSING = "sensor_missing", "Missing sensor"
        SAMPLE_RATE = "sample_rate", "Wrong sample rate"
        CLOCK = "clock", "Wrong clock"
        DEVICE = "device", "Fault reported by the device"
        BEHIND = "behind", "Detection is falling behind"
        NO_DETECTOR = "no_detector", "No alerting detector can run"
        NO_CONTACT = "no_contact", "No reachable contact"
        TWILIO = "twilio", "Twilio is not sending"
        CHANNEL = "channel", "Push or e-mail is not sending"
        REFUSED = "refused", "Data is being refused"
        NO_VERDICTS = "no_verdicts", "Too little usable signal"
        LINK = "link", "Unreliable link"
        SERVER = "server", "The server is not watching"

    class Severity(models.TextChoices):
        DEGRADED = "degraded"
        UNPROTECTED = "unprotected"

    #: These mean that a message may not get out. The other kinds are about devices and detection.
    SENDING_KINDS = (Kind.TWILIO, Kind.CHANNEL, Kind.NO_CONTACT)

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="faults")
    kind = models.CharField(max_length=20, choices=Kind)
    #: Tells apart faults of one kind, such as those of two devices.
    source = models.CharField(max_length=60, blank=True)
    severity = models.CharField(max_length=12, choices=Severity)
    detail = models.CharField(max_length=300)
    #: When the trouble began, which may be well before it was certain.
    since = models.DateTimeField()
    opened_at = models.DateTimeField()
    #: When the trouble was last seen to end. The fault closes once that has lasted.
    clear_since = models.DateTimeField(null=True, blank=True)
    closed_at = models.DateTimeField(null=True, blank=True)
    noticed_at = models.DateTimeField(null=True, blank=True)
    all_clear_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["-opened_at", "-id"]
        constraints = [
            models.UniqueConstraint(
                fields=["patient", "kind", "source"],
                condition=models.Q(closed_at=None),
                name="one_open_fault",
            )
        ]
        indexes = [
            models.Index(
                fields=["closed_at"],
                condition=models.Q(noticed_at__isnull=False, all_clear_at=None),
                name="fault_awaits_all_clear",
            )
        ]

    def __str__(self) -> str:
        return self.get_kind_display()


class Pause(models.Model):
    """A short time in which notices, and perhaps detected seizures, are not sent."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="pauses")
    starts = models.DateTimeField()
    ends = models.DateTimeField(db_index=True)
    reason = models.CharField(max_length=100, blank=True)
    silences_alerts = models.BooleanField(default=False)
    user = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )

    class Meta:
        ordering = ["-starts", "-id"]

    def __str__(self) -> str:
        return self.reason or "pause"

    @property
    def silences(self) -> str:
        """What the pause holds back, in words."""
        if self.silences_alerts:
            return "Seizure alerts and fault notices are silenced. The help button still works."
        return "Fault notices are silenced. Seizures and the help button still alert."


class Watch(models.Model):
    """A monitored period, in which a patient's data arrived and was analysed without a break."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="watches")
    starts = models.DateTimeField()
    ends = models.DateTimeField(db_index=True)

    def __str__(self) -> str:
        return f"watch {self.pk}"


class Beat(models.Model):
    """When one of Ictal's own processes last showed that it works."""

    name = models.CharField(max_length=40, primary_key=True)
    at = models.DateTimeField()
    #: When it began to work after its last break.
    since = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return self.name
