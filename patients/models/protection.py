"""What decides whether a patient is being watched."""

from typing import TYPE_CHECKING

from django.conf import settings
from django.db import models
from django.utils import dateformat, timezone
from django.utils.translation import gettext_lazy as _

from patients.models.patient import Patient

if TYPE_CHECKING:
    from django_stubs_ext import StrOrPromise

#: The faults whose end the contacts have yet to be told of.
AWAITS_ALL_CLEAR = models.Q(
    models.Q(noticed_at__isnull=False) | models.Q(tell_end=True), all_clear_at=None
)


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
        NO_DUTY = "no_duty", "Nobody on duty"
        TWILIO = "twilio", "Twilio is not sending"
        CHANNEL = "channel", "Push or e-mail is not sending"
        MODEM = "modem", "The modem is not sending"
        SIREN = "siren", "A siren cannot sound"
        BACKUP = "backup", "Backups are failing"
        REFUSED = "refused", "Data is being refused"
        NO_VERDICTS = "no_verdicts", "Too little usable signal"
        LINK = "link", "Unreliable link"
        SERVER = "server", "The server is not watching"

    class Severity(models.TextChoices):
        DEGRADED = "degraded"
        UNPROTECTED = "unprotected"

    #: These are about reaching people. The other kinds are about devices and detection.
    SENDING_KINDS = (
        *(Kind.TWILIO, Kind.CHANNEL, Kind.MODEM, Kind.SIREN),
        *(Kind.NO_CONTACT, Kind.NO_DUTY),
    )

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
    #: Only a brief loss that keeps recurring has this. It gets a notice if it lasts until then.
    notice_after = models.DateTimeField(null=True, blank=True)
    #: The contacts are to be told of its end, although they had no notice of it.
    tell_end = models.BooleanField(default=False)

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
                condition=AWAITS_ALL_CLEAR,
                name="fault_awaits_all_clear",
            ),
            models.Index(fields=["patient", "-opened_at"], name="fault_history"),
        ]

    def __str__(self) -> str:
        return self.get_kind_display()

    @property
    def stops_monitoring(self) -> bool:
        """Whether a seizure would go unseen, and not only unreported."""
        return self.severity == self.Severity.UNPROTECTED and self.kind not in self.SENDING_KINDS

    @property
    def cure(self) -> str:
        """What to do about it, in a sentence for a parent."""
        if self.kind == self.Kind.NO_CONTACT and self.source:
            return ""  # The contacts are in order, and the detail says what to do.
        # An unreliable link names as its source the kind of fault that keeps recurring.
        recurring = self.kind == self.Kind.LINK and self.source != self.Kind.NO_DATA
        return str(CURES.get(self.source if recurring else self.kind, CURES[self.Kind.LINK]))


CURES: dict[str, "StrOrPromise"] = {
    Fault.Kind.NO_DATA: _("Check that the device is on, charged and in range."),
    Fault.Kind.NOT_WORN: _("Put the device back on."),
    Fault.Kind.LOW_BATTERY: _("Charge the device."),
    Fault.Kind.SENSOR_STUCK: _("Check that the device sits snugly, then restart it."),
    Fault.Kind.SENSOR_MISSING: _("Check that the sensor touches the skin and is connected."),
    Fault.Kind.SAMPLE_RATE: _("Correct the sample rate that the device states."),
    Fault.Kind.CLOCK: _("Set the device's clock."),
    Fault.Kind.DEVICE: _("Check the device, and restart it."),
    Fault.Kind.BEHIND: _("Have the server checked: it may be overloaded."),
    Fault.Kind.NO_DETECTOR: _("Restart the device, and check the detector settings."),
    Fault.Kind.NO_CONTACT: _("Check the contacts on the Set-up page, and send a test."),
    Fault.Kind.NO_DUTY: _("Take over on the watch board, or fill the gap in the rota."),
    Fault.Kind.TWILIO: _("Have the server's internet link and Twilio account checked."),
    Fault.Kind.CHANNEL: _("Have the server's push and e-mail settings checked."),
    Fault.Kind.MODEM: _("Check the modem's power, antenna and SIM card."),
    Fault.Kind.SIREN: _("Check the siren's power, network and speaker, then test it."),
    Fault.Kind.BACKUP: _("Have the server's disk and backup folder checked."),
    Fault.Kind.REFUSED: _("Correct what the device sends: see its Connect page."),
    Fault.Kind.NO_VERDICTS: _("Move the device nearer to its phone or Wi-Fi, or restart it."),
    Fault.Kind.LINK: _("Move the device nearer to its phone or Wi-Fi."),
    Fault.Kind.SERVER: _("Keep watch yourself, and have the server checked."),
}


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


class Away(models.Model):
    """Days without the device, in which fault notices are not sent. Seizures still alert."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="aways")
    starts = models.DateTimeField()
    ends = models.DateTimeField(db_index=True)
    #: When the patient was first seen to be unmonitored. Data after this has returned.
    left_at = models.DateTimeField(null=True, blank=True, editable=False)
    user = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )

    class Meta:
        ordering = ["-starts", "-id"]
        verbose_name = "time away"
        verbose_name_plural = "times away"

    def __str__(self) -> str:
        return f"Away until {dateformat.format(self.patient.local(self.ends), 'D j M, H:i')}"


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


class Uptime(models.Model):
    """The latest period in which every part of the server worked. There is at most one row.

    A restarted process overwrites its beat at once, so only this row says when a gap began.
    """

    starts = models.DateTimeField()
    ends = models.DateTimeField()
    #: Whether a part has been seen to be stopped since ``ends``.
    interrupted = models.BooleanField(default=False)

    def __str__(self) -> str:
        return f"up since {self.starts}"
