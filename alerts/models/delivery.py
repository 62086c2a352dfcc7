"""Each attempt to send a message, and what is known of the services that carry them."""

from django.db import models
from django.utils import timezone

from alerts.models.alert import Alert, Response
from alerts.models.contact import ChannelName, Contact, Webhook

#: The attempts of a message that its provider has not accepted in five tries, which take 15 s.
KEEPS_FAILING = models.Q(status="failed", sent_at=None, permanent=False, attempt__gte=5)
#: The deliveries that have a request of their own, and did not go inside another's message.
SENT_ITSELF = models.Q(sent_with=None) | models.Q(sent_with=models.F("pk"))


class Carrier(models.TextChoices):
    TWILIO = "twilio"
    MODEM = "modem"


class Delivery(models.Model):
    """One attempt to send one message to one address. It is stored before it is made."""

    class Status(models.TextChoices):
        """A status only ever moves down this list."""

        QUEUED = "queued"
        SENT = "sent"
        FAILED = "failed"
        DELIVERED = "delivered"
        ACKNOWLEDGED = "acknowledged"

    class Topic(models.TextChoices):
        ALERT = "alert"
        RESPONSE = "response"
        ALL_CLEAR = "all_clear"
        HANDOVER = "handover"

    alert = models.ForeignKey(Alert, models.CASCADE, related_name="deliveries")
    topic = models.CharField(max_length=10, choices=Topic, default=Topic.ALERT)
    response = models.ForeignKey(Response, models.CASCADE, null=True, blank=True, related_name="+")
    contact = models.ForeignKey(
        Contact, models.SET_NULL, null=True, blank=True, related_name="deliveries"
    )
    webhook = models.ForeignKey(Webhook, models.SET_NULL, null=True, blank=True, related_name="+")
    #: Copied, so that the record stays true when a contact is changed or removed.
    name = models.CharField(max_length=100)
    address = models.CharField(max_length=254)
    channel = models.CharField(max_length=10, choices=ChannelName)
    #: For a text or a call. One that is queued has none yet, unless it must go by that one.
    carrier = models.CharField(max_length=10, choices=Carrier, blank=True, db_default="")
    body = models.TextField(blank=True)
    #: The turn of calls that this one belongs to.
    turn = models.PositiveIntegerField(null=True, blank=True)
    attempt = models.PositiveSmallIntegerField(default=1)

    status = models.CharField(max_length=12, choices=Status, default=Status.QUEUED)
    #: The provider's id for the message, its latest status in words, and its error code.
    sid = models.CharField(max_length=64, blank=True)
    detail = models.CharField(max_length=300, blank=True)
    error_code = models.PositiveIntegerField(null=True, blank=True)
    permanent = models.BooleanField(default=False, help_text="Sending it again would not help.")
    #: Whether it failed, and the other carrier was given the next attempt.
    passed_on = models.BooleanField(default=False, db_default=False)
    #: Whether it may share a message with notices about other patients. If it did, they all have
    #: the id of the one that was sent. That is no foreign key, which would slow every deletion.
    gathers = models.BooleanField(default=False, db_default=False)
    sent_with = models.BigIntegerField(null=True, blank=True)

    created_at = models.DateTimeField(default=timezone.now)
    #: When a worker should next take it. While one is sending it, this is the end of its lease.
    due_at = models.DateTimeField(null=True, blank=True)
    attempted_at = models.DateTimeField(null=True, blank=True)
    sent_at = models.DateTimeField(null=True, blank=True)
    #: For a call: since when it has waited for a line, when to hang it up, and when it ended.
    waiting_since = models.DateTimeField(null=True, blank=True)
    hang_up_at = models.DateTimeField(null=True, blank=True)
    ended_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["id"]
        verbose_name_plural = "deliveries"
        indexes = [
            models.Index(fields=["due_at"], condition=~models.Q(due_at=None), name="delivery_due"),
            models.Index(fields=["attempted_at"], condition=KEEPS_FAILING, name="delivery_failing"),
            models.Index(
                fields=["attempted_at"],
                condition=models.Q(channel="voice", ended_at=None),
                name="delivery_live_call",
            ),
            models.Index(
                fields=["contact"],
                condition=models.Q(channel="voice", detail="failed"),
                name="delivery_not_connected",
            ),
            models.Index(
                fields=["hang_up_at"], condition=~models.Q(hang_up_at=None), name="delivery_hang_up"
            ),
            models.Index(
                fields=["sent_with"], condition=~models.Q(sent_with=None), name="delivery_gathered"
            ),
        ]

    def __str__(self) -> str:
        return f"{self.get_channel_display()} {self.pk}"

    @property
    def recipient(self) -> Contact | Webhook | None:
        return self.contact or self.webhook

    def in_same_message(self) -> list["Delivery"]:
        """This delivery and any that were gathered with it, those still ringing first."""
        if self.sent_with is None:
            return [self]
        together = Delivery.objects.filter(sent_with=self.sent_with)
        found = together.select_related("alert__patient", "alert__fault", "contact", "response")
        return sorted(found, key=lambda d: (not d.alert.due_at, not d.alert.is_open, d != self))

    @property
    def is_to_present_address(self) -> bool:
        """Whether its contact still exists, and has the address that it goes to."""
        to = self.contact
        return to is not None and self.address in (to.phone, to.email, to.ntfy_topic)

    @property
    def can_be_answered(self) -> bool:
        """Whether its link, its keys and replies to it still count in its contact's name."""
        left_at = self.contact.links_valid_from if self.contact else None
        if not self.is_to_present_address or (left_at and self.created_at <= left_at):
            return False
        if self.contact and (self.alert.kind, self.alert.acknowledged_at) == (
            Alert.Kind.TEST,
            None,
        ):
            # A test proves nothing about an address that was added or corrected after it.
            tested = set(self.alert.deliveries.values_list("address", flat=True))
            return tested.issuperset(self.contact.addresses.values())
        return True


class SeenReply(models.Model):
    """A text or a key press that was already acted on. Each may come more than once."""

    sid = models.CharField(max_length=64, primary_key=True)
    at = models.DateTimeField(default=timezone.now)
    #: A digest of its phone number, if it changed nothing and the sender was written back to.
    corrected = models.CharField(max_length=16, blank=True, db_default="")

    def __str__(self) -> str:
        return self.sid


class ProviderState(models.Model):
    """The latest evidence of whether Twilio, the modem, or the push or mail server works."""

    name = models.CharField(max_length=20, primary_key=True)
    #: A digest of the settings under which this was learned.
    fingerprint = models.CharField(max_length=16, blank=True)
    probed_at = models.DateTimeField(null=True, blank=True)
    #: When it last answered a probe, accepted a message, and came back after an outage.
    answered_at = models.DateTimeField(null=True, blank=True)
    carried_at = models.DateTimeField(null=True, blank=True)
    recovered_at = models.DateTimeField(null=True, blank=True)
    #: How many probes in a row have failed, why the last did, and whether it was refused outright.
    failed_probes = models.PositiveIntegerField(default=0)
    probe_failure = models.CharField(max_length=300, blank=True)
    probe_refused = models.BooleanField(default=False)
    #: Why it refused a message in a way that holds for every message.
    refusal = models.CharField(max_length=300, blank=True)

    def __str__(self) -> str:
        return self.name

    def replace(self) -> None:
        """Save this over any row of the same name, even one that is being created just now."""
        fields = [field.name for field in self._meta.concrete_fields if not field.primary_key]
        ProviderState.objects.bulk_create(
            [self], update_conflicts=True, unique_fields=["name"], update_fields=fields
        )
