"""Named places, and where the wearer last was."""

from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models

from patients.models.patient import Patient


class Place(models.Model):
    """A circle on the map with a name, such as home or school."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="places")
    name = models.CharField(max_length=60)
    lat = models.FloatField("latitude", validators=[MinValueValidator(-90), MaxValueValidator(90)])
    lon = models.FloatField(
        "longitude", validators=[MinValueValidator(-180), MaxValueValidator(180)]
    )
    radius = models.PositiveIntegerField(
        default=150,
        validators=[MinValueValidator(10), MaxValueValidator(50_000)],
        help_text="In metres.",
    )

    class Meta:
        ordering = ["name", "id"]

    def __str__(self) -> str:
        return self.name


class Location(models.Model):
    """The wearer's latest position. Ictal keeps no trail of earlier ones."""

    patient = models.OneToOneField(Patient, models.CASCADE, primary_key=True)
    at = models.DateTimeField()
    lat = models.FloatField()
    lon = models.FloatField()
    #: Metres per second, between the last two anchors.
    speed = models.FloatField(default=0)
    # An earlier fix, far enough back that the jitter of GPS does not read as speed.
    anchor_at = models.DateTimeField()
    anchor_lat = models.FloatField()
    anchor_lon = models.FloatField()

    def __str__(self) -> str:
        return f"location of patient {self.pk}"
