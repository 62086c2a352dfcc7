"""A speaker in the home that sounds for a patient's alerts."""

from django.db import models

from patients.models import Patient


class Siren(models.Model):
    """The server's own speaker, or that of a machine which runs the client."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="sirens")
    name = models.CharField(max_length=60)
    #: The ALSA device on the server. It is empty for a siren on another machine.
    device = models.CharField(max_length=60, blank=True, editable=False)
    #: The hash of the secret in the address of a siren on another machine.
    digest = models.CharField(max_length=64, blank=True, editable=False, db_index=True)

    #: When it last reported, what it had played to the end, and why it cannot play.
    seen_at = models.DateTimeField(null=True, blank=True, editable=False)
    played = models.CharField(max_length=12, blank=True, editable=False)
    problem = models.CharField(max_length=150, blank=True, editable=False)

    #: When a test was asked for, when it was played, and when someone said that they heard it.
    test_asked_at = models.DateTimeField(null=True, blank=True, editable=False)
    tested_at = models.DateTimeField(null=True, blank=True, editable=False)
    confirmed_at = models.DateTimeField(null=True, blank=True, editable=False)
    #: When someone last quieted it. For a while it then ignores the trouble that they knew of.
    hushed_at = models.DateTimeField(null=True, blank=True, editable=False)

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return self.name
