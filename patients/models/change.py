"""Which rows have changed. These tables hold only ids, and outlive the rows that they name."""

from django.db import models


class ChangedRow(models.Model):
    #: The row's path in the API, such as "episodes".
    kind = models.CharField(max_length=30)
    row_id = models.BigIntegerField()
    patient_id = models.BigIntegerField(null=True)
    group_id = models.BigIntegerField(null=True)

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return f"{self.kind} {self.row_id}"


class PendingChange(ChangedRow):
    """A trigger's note of a change. Triggers only add rows, so they never wait for one another."""

    #: None if only a part of the row has changed, which does not show that the row still exists.
    deleted = models.BooleanField(null=True)
    at = models.DateTimeField()


class Change(ChangedRow):
    """The latest change to a row. Only ``patients.changes`` writes these."""

    deleted = models.BooleanField()
    #: Each is later than all that were there before it, so a time is also a place in the list.
    at = models.DateTimeField(unique=True)

    class Meta:
        ordering = ["at"]
        indexes = [
            models.Index(fields=["row_id", "kind"], name="change_of_row"),
            models.Index(fields=["patient_id", "at"], name="change_of_patient"),
        ]
