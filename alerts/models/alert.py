"""Alerts, and what people answered to them."""

from datetime import datetime, timedelta
from typing import Self

from django.conf import settings
from django.db import models
from django.utils import timezone

from alerts.models.contact import Contact
from alerts.models.plan import Plan
from biosignals.seizure_types import FALL
from detection.models import Cue
from patients.models import Fault, Patient

#: For how long an alert can be answered, and its link opened.
LIFETIME = timedelta(hours=12)


class AlertQuerySet(models.QuerySet["Alert"]):
    def open(self, now: datetime) -> Self:
        """The alerts that nobody has closed yet."""
        return self.filter(state__in=Alert.OPEN, created_at__gt=now - LIFETIME)


class Alert(models.Model):
    """One thing that a patient's contacts must be told, and how far that has come."""

    class Kind(models.TextChoices):
        SEIZURE = "seizure", "Seizure"
        HELP = "help", "Call for help"
        FALL = "fall", "Fall"
        PROLONGED = "prolonged", "Prolonged seizure"
        CLUSTER = "cluster", "Cluster of seizures"
        STILL = "still", "No movement after a seizure"
        POOR_VITALS = "poor_vitals", "Poor pulse or oxygen"
        PAST = "past", "Earlier seizure"
        PAST_HELP = "past_help", "Earlier call for help"
        PAST_FALL = "past_fall", "Earlier fall"
        STUCK_BUTTON = "stuck_button", "The help button may be stuck"
        FAULT = "fault", "Fault notice"
        OPTED_OUT = "opted_out", "A contact opted out"
        LOCATION = "location", "Location"
        TEST = "test", "Test"
        BEDTIME = "bedtime", "Not protected at bedtime"
        MORNING = "morning", "Summary of the night"
        DIARY_ONLY = "diary_only", "No longer monitored"
        ON_DUTY = "on_duty", "Put on duty"

    class State(models.TextChoices):
        GRACE = "grace", "Waiting for the wearer to cancel"
        ESCALATING = "escalating", "Waiting for an answer"
        ACKNOWLEDGED = "acknowledged", "Someone is on the way"
        ATTENDED = "attended", "Someone is there"
        UNANSWERED = "unanswered", "Nobody answered"
        CLOSED = "closed", "Closed"
        FALSE_ALARM = "false_alarm", "False alarm"
        CANCELLED = "cancelled", "Withdrawn"
        REPLACED = "replaced", "Replaced by a newer alert"
        SILENCED = "silenced", "Silenced by a pause"
        NOTICE = "notice", "Notice"

    OPEN = (State.GRACE, State.ESCALATING, State.ACKNOWLEDGED, State.ATTENDED, State.UNANSWERED)
    #: These go to everyone at once, whatever the plan says.
    URGENT = (Kind.PROLONGED, Kind.CLUSTER, Kind.STILL, Kind.POOR_VITALS)
    #: These ask that someone go to the patient.
    EMERGENCIES = (Kind.SEIZURE, Kind.HELP, Kind.FALL, *URGENT)
    #: These tell of something that is long over.
    EARLIER = (Kind.PAST, Kind.PAST_HELP, Kind.PAST_FALL)

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="alerts")
    episode = models.ForeignKey(
        "detection.Episode", models.CASCADE, null=True, blank=True, related_name="alerts"
    )
    fault = models.ForeignKey(Fault, models.SET_NULL, null=True, blank=True, related_name="alerts")
    plan = models.ForeignKey(Plan, models.SET_NULL, null=True, blank=True, related_name="+")
    kind = models.CharField(max_length=12, choices=Kind)
    state = models.CharField(max_length=12, choices=State)
    drill = models.BooleanField(default=False)
    reason = models.CharField(max_length=300, blank=True)
    #: What the episode was suspected to be when this alert was raised, and its plan chosen.
    seizure_type = models.CharField(max_length=50, blank=True)
    #: The person behind a call for help, a test, a location, an opt-out or a handover.
    sender = models.CharField(max_length=150, blank=True)
    #: The first user who called for help. That they are with the patient does not stop the calls.
    asked_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    replaced_by = models.ForeignKey(
        "self", models.SET_NULL, null=True, blank=True, related_name="+"
    )
    #: The number by which a reply names this alert, among the others that reach the same phone.
    code = models.PositiveSmallIntegerField(null=True, blank=True)
    #: When the thing itself began, such as a seizure's onset.
    happened_at = models.DateTimeField(default=timezone.now)
    created_at = models.DateTimeField(default=timezone.now)
    acknowledged_at = models.DateTimeField(null=True, blank=True)
    closed_at = models.DateTimeField(null=True, blank=True)

    #: The time that a message looks back on: a gap in watching, or a night.
    period_starts = models.DateTimeField(null=True, blank=True)
    period_ends = models.DateTimeField(null=True, blank=True)

    # The episode's alarms up to this time belong to this alert, and raise no new one.
    covers_until = models.DateTimeField(null=True, blank=True)
    started_at = models.DateTimeField(null=True, blank=True)
    gives_up_at = models.DateTimeField(null=True, blank=True)
    #: The plan's written messages have been queued up to this many seconds after the start.
    written_until = models.FloatField(default=-1)
    #: How many turns of calls have passed.
    turn = models.PositiveIntegerField(default=0)
    next_call_at = models.DateTimeField(null=True, blank=True)
    #: When those on duty will have had their round of calls, and whether it has gone to everyone.
    widens_at = models.DateTimeField(null=True, blank=True)
    widened = models.BooleanField(default=False, db_default=False)
    #: When escalation next has something to do, and when Twilio is next to be asked for news.
    due_at = models.DateTimeField(null=True, blank=True)
    poll_at = models.DateTimeField(null=True, blank=True)

    objects = AlertQuerySet.as_manager()

    class Meta:
        ordering = ["-created_at", "-id"]
        indexes = [
            models.Index(fields=["patient", "-created_at"], name="alert_history"),
            models.Index(fields=["due_at"], condition=~models.Q(due_at=None), name="alert_due"),
            models.Index(fields=["poll_at"], condition=~models.Q(poll_at=None), name="alert_poll"),
        ]

    def __str__(self) -> str:
        return f"{self.get_kind_display()}{' (drill)' if self.drill else ''}"

    @property
    def is_emergency(self) -> bool:
        return self.kind in self.EMERGENCIES

    @property
    def is_fall(self) -> bool:
        """Whether it is about a fall, or is a call for help after one with no seizure seen."""
        after_fall = self.kind == self.Kind.HELP and self.seizure_type == FALL
        return after_fall or self.kind in (self.Kind.FALL, self.Kind.PAST_FALL)

    @property
    def is_open(self) -> bool:
        return self.state in self.OPEN and not self.has_expired

    @property
    def has_expired(self) -> bool:
        return timezone.now() >= self.created_at + LIFETIME

    @property
    def takes_answers(self) -> bool:
        """Whether it is open, or is a test that has yet to be confirmed."""
        untested = (self.kind, self.state) == (self.Kind.TEST, self.State.NOTICE)
        return self.is_open or (untested and not self.has_expired)

    def askers(self) -> set[int]:
        """The ids of the users who have called for help, and wait for another contact to come.

        There are none unless this alert is their call, or if there is no other contact.
        """
        if not (self.asked_by_id and self.episode):
            return set()
        calls = self.episode.cues.filter(kind=Cue.Kind.HELP, user__isnull=False)
        users = {self.asked_by_id, *calls.values_list("user", flat=True)}
        has_others = any(each.user_id not in users for each in self.patient.contacts.all())
        return users if has_others else set()

    def same_episode(self) -> "AlertQuerySet":
        """This alert and the others about its episode, newest first."""
        scope = {"episode": self.episode_id} if self.episode_id else {"pk": self.pk}
        return Alert.objects.filter(**scope)

    def current(self) -> "Alert":
        """This alert as it is now stored, or the one that has taken its place."""
        alert = Alert.objects.select_related("patient", "episode", "plan").get(pk=self.pk)
        while alert.replaced_by:
            alert = alert.replaced_by
        return alert


class DailyMessage(models.Model):
    """When a patient's bedtime or morning message was last dealt with, even if none was needed."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="daily_messages")
    kind = models.CharField(max_length=12)
    done_at = models.DateTimeField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["patient", "kind"], name="one_daily_each")]

    def __str__(self) -> str:
        return self.kind


class Response(models.Model):
    """What a person said about an alert, or that the time to arrive ran out."""

    class Answer(models.TextChoices):
        ON_MY_WAY = "on_my_way", "On the way"
        WITH_THEM = "with_them", "With the patient"
        CANNOT_GO = "cannot_go", "Cannot go"
        FALSE_ALARM = "false_alarm", "False alarm"
        CLOSE = "close", "Closed the alert"
        CANCEL = "cancel", "Withdrew the alert"
        NOT_ARRIVED = "not_arrived", "Nobody arrived in time"

    alert = models.ForeignKey(Alert, models.CASCADE, related_name="responses")
    answer = models.CharField(max_length=12, choices=Answer)
    name = models.CharField(max_length=150, blank=True)
    contact = models.ForeignKey(Contact, models.SET_NULL, null=True, blank=True, related_name="+")
    user = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return self.get_answer_display()

    @property
    def who(self) -> tuple[str, int | str]:
        """A key that is equal for all the responses of one person."""
        return (
            ("contact", self.contact_id) if self.contact_id else ("user", self.user_id or self.name)
        )
