"""Episodes, the detections that make them, and the cues that they leave for the alerts app."""

from datetime import datetime, timedelta

from django.conf import settings
from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models
from django.utils import timezone

from biosignals.events import ALARM_LAG_SECONDS, MERGE_SECONDS, Event
from biosignals.seizure_types import CONVULSIVE, EVENT_TYPES, FALL, UNCLASSIFIED, urgency
from core.times import to_datetime

#: Alarms this close together belong to one episode. The margin is for rounding.
MERGE = timedelta(seconds=MERGE_SECONDS, microseconds=100)
#: A detector that alarms this long after a cancel or a review may only be lagging behind. That
#: holds for a cancel at the warning too: ``benchmarks/warning.py`` tries longer times.
ALARM_LAG = timedelta(seconds=ALARM_LAG_SECONDS)
#: Absences and spasms can come in hundreds a day.
MOST_IN_AN_ENTRY = 1000
#: The fields in which people describe an episode in their own words.
OBSERVATIONS = ("warning_signs", "injury", "recovery", "notes")


def type_choices() -> list[tuple[str, str]]:
    """A fall and the seizure types. This is a function so that adding one needs no migration."""
    return list(EVENT_TYPES.items())


class SuspectedSeizure(models.Model):
    """When a suspected seizure began, first alarmed and last alarmed, by the server's clock."""

    patient = models.ForeignKey("patients.Patient", models.CASCADE, db_index=False)
    device = models.ForeignKey("devices.Device", models.SET_NULL, null=True, blank=True)
    drill = models.BooleanField(default=False)
    onset = models.DateTimeField()
    alarm_at = models.DateTimeField("first alarm")
    end = models.DateTimeField(help_text="Moves on while the seizure lasts.")
    type = models.CharField(max_length=50, choices=type_choices, default=UNCLASSIFIED)
    reason = models.TextField(blank=True)
    detector = models.CharField(max_length=50, blank=True)
    model = models.ForeignKey("detection.TrainedModel", models.RESTRICT, null=True, blank=True)
    clock_offset = models.FloatField(
        default=0, help_text="Seconds by which the device's clock was taken to be ahead."
    )

    class Meta:
        abstract = True

    @property
    def seconds(self) -> float:
        """How long it has lasted."""
        return (self.end - self.onset).total_seconds()

    @property
    def event(self) -> Event:
        """Its times in Unix seconds, with its type and reason."""
        times = self.onset.timestamp(), self.alarm_at.timestamp(), self.end.timestamp()
        return Event(*times, self.type, self.reason)

    def update_from(self, event: Event) -> bool:
        """Take on the times, type and reason of ``event``, and say whether that is a change."""
        times = to_datetime(event.onset), to_datetime(event.alarm), to_datetime(event.end)
        before = self.onset, self.alarm_at, self.end
        if self.pk and self.type == event.type:
            shifts = (abs(new - old) for new, old in zip(times, before, strict=True))
            if max(shifts) < timedelta(milliseconds=1):
                return False
        self.onset, self.alarm_at, self.end = times
        self.type, self.reason = event.type, event.reason
        return True


class UnmergedEpisodes(models.Manager["Episode"]):
    """Episodes that have not turned out to be part of another."""

    def get_queryset(self) -> models.QuerySet["Episode"]:
        return super().get_queryset().filter(merged_into=None)


class Episode(SuspectedSeizure):
    """One seizure, suspected or confirmed, one fall, or one call for help."""

    class Source(models.TextChoices):
        DETECTOR = "detector"
        DEVICE = "device"
        HELP = "help"
        DIARY = "diary"
        UPLOAD = "upload"

    class Status(models.TextChoices):
        UNREVIEWED = "unreviewed"
        CONFIRMED = "confirmed"
        REJECTED = "rejected"
        UNSURE = "unsure"

    class Timing(models.TextChoices):
        """How much of ``onset`` is known."""

        TIME = "time", "Date and time"
        #: The onset is then that day's noon, so a corrected time zone leaves it on the same day.
        DAY = "day", "Only the day"
        #: An upload that has no date. Its episodes are in no count until it is given one.
        UNDATED = "undated", "No date"

    source = models.CharField(max_length=10, choices=Source, default=Source.DETECTOR)
    parameters = models.JSONField(default=dict, blank=True)
    resting = models.JSONField("resting levels", default=dict, blank=True)
    raised_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    upload = models.ForeignKey("detection.Upload", models.CASCADE, null=True, blank=True)
    lat = models.FloatField("latitude", null=True, blank=True)
    lon = models.FloatField("longitude", null=True, blank=True)
    located_at = models.DateTimeField(null=True, blank=True)
    place = models.CharField(max_length=200, blank=True)
    status = models.CharField(max_length=10, choices=Status, default=Status.UNREVIEWED)
    triggers = models.JSONField(default=list, blank=True)
    notes = models.TextField(blank=True)
    timing = models.CharField(
        max_length=10, choices=Timing, default=Timing.TIME, db_default=Timing.TIME
    )
    count = models.PositiveSmallIntegerField(
        default=1,
        db_default=1,
        validators=[MinValueValidator(1), MaxValueValidator(MOST_IN_AN_ENTRY)],
        help_text="How many seizures a diary entry stands for. Its length is that of one.",
    )
    warning_signs = models.TextField(max_length=500, blank=True, default="", db_default="")
    injury = models.TextField(max_length=500, blank=True, default="", db_default="")
    recovery = models.TextField(max_length=500, blank=True, default="", db_default="")
    diary_import = models.ForeignKey(
        "detection.DiaryImport", models.CASCADE, null=True, blank=True, editable=False
    )
    #: The type, onset and end that reviews have replaced, so that removing a review restores them.
    uncorrected = models.JSONField(default=dict, db_default={}, blank=True, editable=False)
    # Late data can show two episodes to be one. The row stays, since alerts point at it.
    merged_into = models.ForeignKey(
        "self", models.CASCADE, null=True, blank=True, editable=False, related_name="+"
    )
    created_at = models.DateTimeField(default=timezone.now, editable=False)

    objects = UnmergedEpisodes()

    class Meta:
        default_related_name = "episodes"
        ordering = ["-onset", "-id"]
        indexes = [
            models.Index(fields=["patient", "end"]),
            models.Index(fields=["patient", "onset"]),
            models.Index(fields=["onset"]),
            models.Index(fields=["end"], name="recent_episodes"),
        ]

    def __str__(self) -> str:
        return f"Episode {self.pk}"

    @property
    def possible_types(self) -> set[str]:
        """Its type, and any that a review has replaced.

        Alerts go by all of these, since a person who names a milder type may be mistaken.
        """
        return {self.type, *self._detected_types()}

    def _detected_types(self) -> set[str]:
        if "type" not in self.uncorrected:
            return {self.type}
        return {self.uncorrected["type"], *self.detections.values_list("type", flat=True)}

    @property
    def gravest_type(self) -> str:
        """The type that chooses an alert's plan, which is the most urgent of the possible ones."""
        detected = self._detected_types()
        # An unclassified alarm ranks low, yet may be a convulsion. Naming it must not quieten it.
        if detected - {FALL} == {UNCLASSIFIED} and self.type not in CONVULSIVE:
            return UNCLASSIFIED
        return max(self.type, *detected, key=urgency)

    @property
    def convulsive(self) -> bool:
        """Whether it may have been tonic-clonic."""
        return not CONVULSIVE.isdisjoint(self.possible_types)

    @property
    def is_fall(self) -> bool:
        """Whether a fall is all that was seen."""
        return self.type == FALL

    @property
    def timed(self) -> bool:
        """Whether the time of day of its onset is known."""
        return self.timing == self.Timing.TIME

    def ongoing(self, now: datetime) -> bool:
        """Whether an alarm at ``now`` would still extend it."""
        return self.source in LIVE_SOURCES and now <= self.end + MERGE


#: The sources of episodes that alert, and that further alarms extend.
LIVE_SOURCES = (Episode.Source.DETECTOR, Episode.Source.DEVICE, Episode.Source.HELP)


class Detection(SuspectedSeizure):
    """One detector's event on one device. Only those of alerting detectors have an episode."""

    silent = models.BooleanField(default=False)
    episode = models.ForeignKey(Episode, models.SET_NULL, null=True, blank=True)

    class Meta:
        default_related_name = "detections"
        ordering = ["-onset", "-id"]
        indexes = [models.Index(fields=["patient", "end"])]

    def __str__(self) -> str:
        return f"Detection {self.pk} by {self.detector}"


class Cue(models.Model):
    """Something that happened in an episode and may trigger, change or withdraw an alert.

    Detection cannot call the alerts app, which is a layer above it. It writes a cue instead, and
    ``alerts.escalation.triggers`` handles it.
    """

    class Kind(models.TextChoices):
        DETECTED = "detected"
        #: There is one for each fall, and it is dated at the impact.
        FALL = "fall"
        HELP = "help"
        PAST_HELP = "past_help"
        CANCEL = "cancel"
        STILL = "still"
        POOR_VITALS = "poor_vitals"

    episode = models.ForeignKey(Episode, models.CASCADE, related_name="cues")
    kind = models.CharField(max_length=20, choices=Kind)
    at = models.DateTimeField()
    reason = models.TextField(blank=True)
    user = models.ForeignKey(
        settings.AUTH_USER_MODEL,
        models.SET_NULL,
        null=True,
        blank=True,
        related_name="+",
        help_text="Who asked for help or withdrew it. Empty when it came from a device.",
    )
    #: A device reported this by itself, so no warning of Ictal's led up to it.
    by_device = models.BooleanField(default=False, db_default=False)
    created_at = models.DateTimeField(default=timezone.now)
    handled_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["id"]
        indexes = [
            models.Index(fields=["id"], condition=models.Q(handled_at=None), name="unhandled_cues")
        ]

    def __str__(self) -> str:
        return f"{self.kind} cue for episode {self.episode_id}"
