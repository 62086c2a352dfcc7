"""The patient, and the medicines that they take."""

import re
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from django.core.exceptions import ValidationError
from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models
from django.utils import timezone
from django.utils.translation import gettext as _

#: A filter for the devices that somebody may be relying on.
IN_USE = models.Q(drill=False, revoked_at=None, last_seen__isnull=False)


@cache
def time_zones() -> list[str]:
    """The IANA names, in order."""
    return sorted(available_timezones() - {"localtime", "Factory"})


def validate_time_zone(name: str) -> None:
    if name not in time_zones():
        raise ValidationError(
            "%(name)r is not a time zone. Use a name such as Europe/London.", params={"name": name}
        )


def validate_date_of_birth(day: date) -> None:
    # It may already be tomorrow where the patient lives.
    if not date(1900, 1, 1) <= day <= timezone.now().date() + timedelta(days=1):
        raise ValidationError("A date of birth lies between 1900 and today: check the year.")


class Patient(models.Model):
    """Someone who is watched for seizures."""

    name = models.CharField(max_length=100, help_text="As written and spoken in alerts.")
    time_zone = models.CharField(max_length=64, default="UTC", validators=[validate_time_zone])
    group = models.ForeignKey(
        "patients.Group",
        models.SET_NULL,
        null=True,
        blank=True,
        editable=False,
        related_name="patients",
    )
    room = models.CharField(
        max_length=40, blank=True, default="", db_default="", help_text="Alerts give it first."
    )
    date_of_birth = models.DateField(null=True, blank=True, validators=[validate_date_of_birth])
    record_number = models.CharField(
        max_length=50, blank=True, default="", db_default="", help_text="In the clinic's records."
    )
    diagnosis = models.CharField(max_length=300, blank=True, default="", db_default="")
    diary_only = models.BooleanField(
        "keeps only a diary",
        default=False,
        db_default=False,
        help_text="No device is worn, so nothing watches for seizures and that is not a fault.",
    )
    #: The ISO dates on which ``diary_only`` changed, so that earlier days keep their meaning.
    diary_only_changes = models.JSONField(default=list, db_default=[], blank=True, editable=False)
    rescue_plan = models.TextField(
        blank=True, max_length=4000, help_text="What a responder should do. Shown with each alert."
    )
    night_starts = models.TimeField(default=time(22))
    night_ends = models.TimeField(default=time(7))
    wear_from = models.TimeField(
        null=True,
        blank=True,
        help_text="Fault notices are sent only in wearing hours. Seizures alert at any hour.",
    )
    wear_until = models.TimeField(null=True, blank=True)
    call_when_lost_at_night = models.BooleanField(
        default=False, help_text="Call, and not only text, when watching stops at night."
    )
    #: Whether someone has chosen ``call_when_lost_at_night``, since "no" is also its default.
    night_call_chosen = models.BooleanField(default=False, editable=False)
    bedtime_message = models.BooleanField(
        default=False, help_text="When the night starts, tell the contacts if not protected."
    )
    morning_message = models.BooleanField(
        default=False, help_text="When the night ends, send its time watched and its events."
    )
    cluster_count = models.PositiveSmallIntegerField(
        default=3,
        validators=[MinValueValidator(2)],
        help_text="This many seizures within the cluster hours are a cluster.",
    )
    cluster_hours = models.PositiveSmallIntegerField(
        default=24, validators=[MinValueValidator(1), MaxValueValidator(168)]
    )
    simulated = models.BooleanField(default=False, help_text="Not a real person.")
    created_at = models.DateTimeField(default=timezone.now, editable=False)

    class Meta:
        ordering = ["name", "id"]

    def __str__(self) -> str:
        return self.name

    def save(self, *args: Any, **kwargs: Any) -> None:
        fields, also = kwargs.get("update_fields"), set()
        if self.call_when_lost_at_night and not self.night_call_chosen:
            self.night_call_chosen = True
            also.add("night_call_chosen")
        if self.pk and (fields is None or "diary_only" in fields):
            self._note_diary_only()
            also.add("diary_only_changes")
        if fields:
            kwargs["update_fields"] = {*fields, *also}
        super().save(*args, **kwargs)

    def _note_diary_only(self) -> None:
        """Take ``diary_only_changes`` as it is stored, with today if the stored mark differs."""
        stored = Patient.objects.filter(pk=self.pk).values_list("diary_only", "diary_only_changes")
        was, days = stored.first() or (self.diary_only, self.diary_only_changes)
        if was == self.diary_only:
            self.diary_only_changes = days
            return
        # Someone who has never been monitored has kept only a diary all along.
        all_along = self.diary_only and not self.watches.exists()
        today = self.local(timezone.now()).date().isoformat()
        # A second change in one day undoes the first.
        self.diary_only_changes = [] if all_along else sorted({*days} ^ {today})

    def is_diary_only_on(self, day: date) -> bool:
        later_changes = sum(changed > day.isoformat() for changed in self.diary_only_changes)
        return self.diary_only != bool(later_changes % 2)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone)

    @property
    def room_label(self) -> str:
        """Such as "Room 12". A room that has a name, such as "Attic", is given as it is."""
        is_number = re.fullmatch(r"[A-Za-z]?[-.]?\d\S*", self.room)
        return _("Room %s") % self.room if is_number else self.room

    def local(self, at: datetime) -> datetime:
        """``at`` on the patient's own clock."""
        return at.astimezone(self.zone)

    def last_time(self, clock: time, until: datetime) -> datetime:
        """When the patient's clock last showed ``clock``, in UTC so that differences are right."""
        today = self.local(until).date()
        days = (today - timedelta(days=back) for back in range(3))
        times = (datetime.combine(day, clock, self.zone).astimezone(UTC) for day in days)
        return next(at for at in times if at <= until)

    def is_night(self, at: datetime) -> bool:
        return _within(self.local(at).time(), self.night_starts, self.night_ends)

    def is_expected_to_wear(self, at: datetime) -> bool:
        if self.wear_from is None or self.wear_until is None:
            return True
        return _within(self.local(at).time(), self.wear_from, self.wear_until)

    def clean(self) -> None:
        if (self.wear_from is None) != (self.wear_until is None):
            raise ValidationError("Give both ends of the wearing hours, or neither.")
        if self.wear_from is not None and self.wear_from == self.wear_until:
            raise ValidationError("The wearing hours are empty. Clear both to mean all day.")
        if self.diary_only and self.pk and self.devices.filter(IN_USE).exists():
            raise ValidationError(
                "A device is in use, and nobody would be told if it stopped. "
                "Revoke it before choosing to keep only a diary."
            )


def _within(clock: time, start: time, end: time) -> bool:
    """Whether ``clock`` lies in a daily span, which may cross midnight."""
    return start <= clock < end if start <= end else clock >= start or clock < end


class Medicine(models.Model):
    """A medicine at one dose. A change of dose is a new row."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="medicines")
    name = models.CharField(max_length=100)
    dose = models.CharField(max_length=100, help_text="Such as: 500 mg twice a day.")
    starts = models.DateField()
    ends = models.DateField(null=True, blank=True)

    class Meta:
        ordering = ["starts", "id"]

    def __str__(self) -> str:
        return f"{self.name} {self.dose}"

    def clean(self) -> None:
        if self.starts and self.ends and self.ends < self.starts:
            raise ValidationError({"ends": "The end is before the start."})
