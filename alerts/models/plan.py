"""Response plans: whom to tell, by which channel, after how long."""

from django.core.exceptions import ValidationError
from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models

from alerts.models.contact import ChannelName, Contact
from detection.models.episodes import type_choices
from patients.models import Group, Patient, Place


class Plan(models.Model):
    """The steps to take for a patient, or for each in a group, and when to take them."""

    class Where(models.TextChoices):
        ANYWHERE = "anywhere", "Anywhere"
        PLACE = "place", "At a named place"
        TRAVELLING = "travelling", "Travelling at a vehicle's speed"
        ELSEWHERE = "elsewhere", "Away from every named place"

    class When(models.TextChoices):
        ALWAYS = "always", "Day and night"
        DAY = "day", "By day"
        NIGHT = "night", "At night"

    patient = models.ForeignKey(Patient, models.CASCADE, null=True, related_name="plans")
    group = models.ForeignKey(
        Group, models.CASCADE, null=True, blank=True, editable=False, related_name="plans"
    )
    name = models.CharField(max_length=100)
    where = models.CharField(max_length=12, choices=Where, default=Where.ANYWHERE)
    place = models.ForeignKey(Place, models.CASCADE, null=True, blank=True, related_name="plans")
    when = models.CharField(max_length=8, choices=When, default=When.ALWAYS)
    seizure_type = models.CharField(
        max_length=40, choices=type_choices, blank=True, help_text="Empty: any type, and help."
    )
    grace_seconds = models.PositiveSmallIntegerField(
        default=0,
        validators=[MaxValueValidator(120)],
        help_text="Sound the device's buzzer for this long first, so that the wearer can cancel.",
    )
    arrive_minutes = models.PositiveSmallIntegerField(
        default=5,
        validators=[MinValueValidator(1), MaxValueValidator(60)],
        help_text="Calls resume if nobody is with the patient this long after an answer.",
    )
    keep_trying_minutes = models.PositiveSmallIntegerField(
        default=60,
        validators=[MinValueValidator(30), MaxValueValidator(360)],
        help_text="How long to go round when nobody answers.",
    )

    class Meta:
        ordering = ["id"]
        constraints = [
            models.CheckConstraint(
                condition=models.Q(patient=None) ^ models.Q(group=None), name="plan_has_one_owner"
            )
        ]

    def __str__(self) -> str:
        return self.name

    @property
    def has_staff(self) -> bool:
        """Whether it is for patients in a group, so that someone can be on duty for it."""
        return bool(self.group_id or (self.patient and self.patient.group_id))

    def clean(self) -> None:
        if self.place and self.where == self.Where.ANYWHERE:
            self.where = self.Where.PLACE
        if (self.where == self.Where.PLACE) != (self.place is not None):
            raise ValidationError({"place": "Give a place for a plan at a named place, only."})
        if self.place and self.place.patient_id != self.patient_id:
            raise ValidationError({"place": "This place is another patient's."})


class Step(models.Model):
    """One line of a plan."""

    class Whom(models.TextChoices):
        EVERYONE = "everyone", "Everyone at once"
        IN_TURN = "in_turn", "Each in turn, 45 s apart"
        CONTACT = "contact", "One contact"
        ON_DUTY = "on_duty", "Whoever is on duty"

    plan = models.ForeignKey(Plan, models.CASCADE, related_name="steps")
    after_seconds = models.PositiveSmallIntegerField(
        default=0, validators=[MaxValueValidator(1800)], help_text="From the start of the alert."
    )
    channel = models.CharField(max_length=10, choices=ChannelName)
    whom = models.CharField(max_length=10, choices=Whom, default=Whom.EVERYONE)
    role = models.CharField(
        max_length=20, choices=Contact.Role, blank=True, help_text="Only contacts in this role."
    )
    contact = models.ForeignKey(Contact, models.CASCADE, null=True, blank=True, related_name="+")

    class Meta:
        ordering = ["after_seconds", "id"]

    def __str__(self) -> str:
        return f"{self.get_channel_display()} after {self.after_seconds} s"

    def clean(self) -> None:
        if self.channel == ChannelName.WEBHOOK and (self.contact or self.role):
            raise ValidationError("A webhook step goes to the patient's webhooks, not to contacts.")
        if self.whom == self.Whom.ON_DUTY and self.contact is None:
            self.role = ""
            if hasattr(self, "plan") and not self.plan.has_staff:
                raise ValidationError({"whom": "Only a patient in a group has someone on duty."})
        if self.contact is None:
            if self.whom == self.Whom.CONTACT:
                raise ValidationError({"contact": "Choose the contact."})
            return
        self.whom, self.role = self.Whom.CONTACT, ""
        if hasattr(self, "plan") and self.contact.patient_id != self.plan.patient_id:
            raise ValidationError({"contact": "This contact is another patient's."})
        if self.channel and self.channel not in self.contact.addresses:
            raise ValidationError({"channel": f"{self.contact} cannot be reached this way."})
