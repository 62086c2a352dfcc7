"""The pipeline's own bookkeeping. All of it can be rebuilt from the windows."""

from django.db import models
from django.utils import timezone


class Lane(models.Model):
    """Which worker analyses one lane's pending batches, and until when."""

    number = models.SmallIntegerField(primary_key=True)
    worker = models.IntegerField(help_text="The id of its Postgres process.")
    until = models.DateTimeField()
    attempts = models.IntegerField(help_text="Claims since the last one that was committed.")
    kept = models.BooleanField(help_text="Its worker keeps it from one claim to the next.")

    def __str__(self) -> str:
        return f"Lane {self.number}"


class Lease(models.Model):
    """Which worker is analysing a patient's pending windows or backlog, and until when."""

    pk = models.CompositePrimaryKey("patient_id", "backlog")
    patient = models.ForeignKey(
        "patients.Patient", models.CASCADE, related_name="+", db_index=False, db_constraint=False
    )
    backlog = models.BooleanField()
    token = models.BigIntegerField(help_text="0 or less when nobody holds it.")
    until = models.DateTimeField()
    attempts = models.IntegerField(help_text="Claims since the last one that was committed.")

    def __str__(self) -> str:
        return f"Lease on patient {self.patient_id}"


class SavedState(models.Model):
    """A wearer's detector state. It is not part of the lease's row, which is rewritten often."""

    pk = models.CompositePrimaryKey("patient_id", "drill")
    patient = models.ForeignKey(
        "patients.Patient", models.CASCADE, related_name="+", db_index=False
    )
    drill = models.BooleanField()
    data = models.BinaryField()
    #: The time on which alerting detectors gave verdicts, as ``pipeline.proof`` packs it.
    proof = models.BinaryField(default=b"")
    #: Each save adds one, so that a worker can tell whether its own copy has been overtaken.
    version = models.BigIntegerField(default=0, db_default=0)

    def __str__(self) -> str:
        return f"State of patient {self.patient_id}"


class DetectorFailure(models.Model):
    """The last time that a detector raised an error on a patient's data."""

    patient = models.ForeignKey("patients.Patient", models.CASCADE, related_name="+")
    detector = models.CharField(max_length=50, blank=True, help_text="Empty for all of them.")
    error = models.TextField()
    at = models.DateTimeField(default=timezone.now)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["patient", "detector"], name="last_failure_only")
        ]

    def __str__(self) -> str:
        return f"{self.detector or 'detection'} failed for patient {self.patient_id}"


class Buzzer(models.Model):
    """A reason for a patient's devices to sound. It lapses, so that none sounds for ever."""

    patient = models.ForeignKey("patients.Patient", models.CASCADE, related_name="+")
    drill = models.BooleanField()
    from_event = models.BooleanField(help_text="For help or a device's own detection.")
    level = models.SmallIntegerField()
    reason = models.TextField()
    until = models.DateTimeField()

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["patient", "drill", "from_event"], name="one_buzzer_a_cause"
            )
        ]

    def __str__(self) -> str:
        return f"Buzzer of patient {self.patient_id}"
